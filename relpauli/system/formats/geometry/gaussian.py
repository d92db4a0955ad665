"""Gaussian's input: a route, a title, the charge and multiplicity, and the atoms."""

import re
from collections.abc import Sequence
from itertools import groupby, takewhile

from relpauli.system.formats.geometry.records import (
    FROZEN_ATOMS,
    PERIODIC,
    Geometry,
    Line,
    LineError,
    is_integer,
    split_words,
)
from relpauli.system.formats.geometry.zmatrix import VARIABLES_HEADING, read_zmatrix
from relpauli.system.formats.text import is_number

# Further pairs are those of fragments or layers.
_STATE_LINE = re.compile(r"([+-]?[0-9]{1,4})[\s,]+([1-9][0-9]{0,3})(?:[\s,]+[+-]?[0-9]+)*")

_UNITS = re.compile(r"\bunits?\s*(?:=?\s*\(([^)]*)\)|=\s*(\w+))")
_NOT_READ = re.compile(r"(?<![\w=(,])(field|charge|massage)\b|\b(readiso\w*)")
# The type and partial charge that a force field would use, as in "C-CT--0.12".
_ATOM_TYPE = re.compile(r"^(\w+)-(?!bq\b)[a-z][\w*#]*(?:-[+-]?[0-9.]+)?", re.I)
_LAYER = re.compile(r"(?<=[0-9.])\s+[hml](?:\s+[a-z].*)?$", re.I)


def has_molecule_section(lines: Sequence[Line]) -> bool:
    """Whether a charge and a multiplicity follow a blank line, as they do after the title."""
    return any(_STATE_LINE.fullmatch(section[0][1]) for section in _sections(lines)[1:])


def read_gaussian(lines: Sequence[Line]) -> Geometry:
    job = list(takewhile(lambda line: line[1].lower() != "--link1--", lines))
    sections = _sections(job)
    start = _molecule_section(sections)
    (_, state), *rows = sections[start]
    for number, text in rows:
        if re.match(r"tv\b", text, re.I):
            raise LineError(number, PERIODIC)

    route = _route(sections)
    units = {x for found in _UNITS.findall(route) for x in re.findall(r"\w+", " ".join(found))}
    rows = [(number, _without_method(text)) for number, text in rows]
    variables = _variables(rows, sections[start + 1 : start + 3])
    sites = read_zmatrix(rows + variables, radians=any(x.startswith("rad") for x in units))

    charge, multiplicity = map(int, re.split(r"[\s,]+", state)[:2])
    unit = "bohr" if units & {"au", "bohr", "bohrs"} else "angstrom"
    geometry = Geometry(sites, unit, charge, multiplicity)
    if any(len(words := split_words(text)) == 5 and words[1] == "-1" for _, text in rows):
        geometry.warnings.append(FROZEN_ATOMS)
    for match in _NOT_READ.finditer(route):
        geometry.warnings.append(f"has the keyword {match[0]}, whose input is not used.")
    if len(job) < len(lines):
        geometry.warnings.append("holds several jobs; using the first.")
    return geometry


def _sections(lines: Sequence[Line]) -> list[list[Line]]:
    """The runs of lines between blank ones, without comments."""
    kept = [(number, x.split("!")[0].strip()) for number, x in lines if not x.startswith("!")]
    return [list(run) for filled, run in groupby(kept, lambda line: line[1] != "") if filled]


def _route(sections: list[list[Line]]) -> str:
    for section in sections:
        if any(text.startswith("#") for _, text in section):
            return " ".join(text for _, text in section if not text.startswith("%")).lower()
    return ""


def _molecule_section(sections: list[list[Line]]) -> int:
    for index, section in enumerate(sections):
        if len(section) > 1 and _STATE_LINE.fullmatch(section[0][1]):
            return index
    last = sections[-1][-1][0] if sections else 1
    raise LineError(last, "this Gaussian input has no atoms right after a charge and multiplicity.")


def _without_method(text: str) -> str:
    """A row without its force-field type and ONIOM layer."""
    return _LAYER.sub("", _ATOM_TYPE.sub(r"\1", text)) if len(split_words(text)) > 3 else text


def _variables(rows: list[Line], following: list[list[Line]]) -> list[Line]:
    """The lines after the atoms that define a variable of theirs."""
    used = {word.lstrip("+-").lower() for _, text in rows for word in split_words(text)[1:]}
    variables = []
    for section in following:
        first = next((text for _, text in section if not VARIABLES_HEADING.fullmatch(text)), "")
        name = re.split(r"[\s=,]", first)[0].lower()
        if name in used and not is_number(name):
            variables += section
        elif section is following[0] and _is_atom(first):
            raise LineError(section[0][0], "an atom follows the blank line that ends the atoms.")
        else:
            break
    return variables


def _is_atom(text: str) -> bool:
    """Tell an atom from a constraint such as "B 1 2 F" or a bond such as "1 2 1.0"."""
    words = split_words(text)
    if len(words) < 3 or not all(map(is_number, words[1:3])):
        return False
    if is_integer(words[0]):
        return len(words) == 4
    return not all(is_integer(word) and int(word) > 0 for word in words[1:3])
