"""An atom's label: its element, and the marks for a ghost, an isotope and a name."""

import re
from typing import NamedTuple

from relpauli.errors import InputError
from relpauli.system.elements import element_symbol
from relpauli.system.formats.text import parse_number
from relpauli.system.masses import mass_number_of

HYDROGEN_ISOTOPES = {"D": 2, "T": 3}

_GHOST_FORMS = tuple(
    re.compile(pattern, re.I)
    for pattern in (
        r"gh\((.+)\)()",  # Gh(He)
        r"(?:@|x[-_:]|(?:ghost|gh|bq)[-_:.])(.+)()",  # @He, X-He, ghost-He
        r"(?:ghost|bq)(?=[a-z])(.+)()",  # ghostHe, bqHe
        r"(.+?)(?::|-bq|\.gh|\(gh\))(\(.*\))?",  # He:, He-Bq, He(Gh), He-Bq(Fragment=2)
    )
)
_LABEL = re.compile(
    r"""(?P<element>[a-z]+|[0-9]+(?![a-z0-9]))
        (?P<suffix>(?:[0-9_]\w*\*?)?'*(?:\([0-9]+[a-z]?\))?)
        (?:@(?P<mass>[0-9]+\.[0-9]+)|\((?P<parameters>[^()]*=[^()]*)\))?""",
    re.I | re.X,
)
# To Psi4, H_ghost is a real atom. To most who write it, it is not.
_DOUBTFUL_SUFFIX = re.compile(r"(?<![a-z])(gh|ghost|bq|dummy|iso)(?![a-z])", re.I)
# Gaussian's parameters that only sort atoms into groups.
_GROUPINGS = ("fragment", "frag", "pdbname", "resname", "resnum")
_LONGEST_LABEL = 200


class Label(NamedTuple):
    symbol: str
    ghost: bool = False
    name: str = ""
    mass_number: int | None = None
    """Only if the label gives one."""


def parse_label(label: object) -> Label:
    """Read a label such as "o1", "H_b", "8", "@Ne" or "H(Iso=2)". Other marks are refused."""
    text = str(label).strip()
    if len(text) > _LONGEST_LABEL:
        raise _unreadable(text)
    bare = _without_ghost_mark(text)
    match = _LABEL.fullmatch(bare)
    if match is None or _DOUBTFUL_SUFFIX.search(match["suffix"]):
        raise _unreadable(text)

    stem = match["element"].upper()
    if stem in HYDROGEN_ISOTOPES:
        symbol = "H"
    else:
        symbol = element_symbol(match["element"])
        stem = symbol
    name = stem + match["suffix"] if match["suffix"] else ""
    result = Label(symbol, bare != text, name, HYDROGEN_ISOTOPES.get(stem))

    if match["mass"]:
        return with_mass(result, match["mass"])
    if match["parameters"]:
        return _with_parameters(result, match["parameters"])
    return result


def with_mass(label: Label, mass: str) -> Label:
    """The label of the isotope that has this mass number, or this mass in daltons."""
    mass_number = mass_number_of(label.symbol, parse_number(mass), strict=True)
    if mass_number is None:
        return label
    if label.mass_number not in (None, mass_number):
        raise InputError(
            f"{label.symbol} is given two mass numbers, {label.mass_number} and {mass_number}."
        )
    return label._replace(mass_number=mass_number)


def _without_ghost_mark(text: str) -> str:
    for form in _GHOST_FORMS:
        if match := form.fullmatch(text):
            return "".join(match.groups(""))
    return text


def _with_parameters(label: Label, parameters: str) -> Label:
    """Apply Gaussian's list of parameters, such as "Iso=2, Fragment=1"."""
    for parameter in re.split(r"[\s,]+", re.sub(r"\s*=\s*", "=", parameters.strip())):
        key, _, value = parameter.partition("=")
        if key.lower() == "iso":
            label = with_mass(label, value)
        elif key.lower() not in _GROUPINGS:
            raise InputError(f"{label.symbol} has the parameter {parameter!r}; only Iso is read.")
    return label


def _unreadable(text: str) -> InputError:
    return InputError(
        f"Unknown element or unclear label {text[:40]!r}: write a name as H1 or H_b, a ghost as "
        "@H, and an isotope as H(Iso=2)."
    )
