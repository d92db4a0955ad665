"""DIRAC's mol file: three lines of text, a line of settings, and a block for each type of atom."""

import re
from collections.abc import Sequence
from itertools import pairwise

from relpauli.errors import InputError
from relpauli.system.elements import element_symbol
from relpauli.system.formats.geometry.labels import Label, parse_label, with_mass
from relpauli.system.formats.geometry.records import Geometry, Site, Unread
from relpauli.system.formats.text import Line, LineError, is_integer, parse_integer, parse_number

# The line that starts an atom type's basis. For an explicit basis, LARGE may be followed by numbers
# alone: how many l values there are, and how many blocks each has.
BASIS_LINE = r"large\s+(?:\w*basis|explicit|\w+temp|\w*family|molf|geom|point|\d+(?:\s+\d+)+$)"

_SETTINGS_LINE = re.compile(
    r"""[cs]?\s*(?P<types>[0-9]{1,4})(?P<numbers>(?:(?:\s+|\s*[+-])[0-9]{1,3}){0,2})
        (?P<generators>[\sxyz]*)(?P<angstrom>a)?(?:\s*[0-9]*\.[0-9]*(?:[de][+-]?[0-9]+)?)?""",
    re.I | re.X,
)
_TYPE_LINE = re.compile(r"(?P<charge>[+-]?[0-9]+(?:[.,][0-9]*)?)\s+(?P<count>[0-9]{1,5})(\s+\S+)?")
_ISOTOPE = r"\s+isotope\s*=\s*(\S+)"
# A ghost has the nuclear charge 0, and takes the functions of the element with Z = Q.
_GHOST_ELEMENT = re.compile(r"\bq\s*=\s*(\S+)", re.I)
# In the fixed format, each generator has three of these columns.
_GENERATOR_COLUMNS = (slice(10, 13), slice(13, 16), slice(16, 19))


def read_dirac(lines: Sequence[Line]) -> Geometry:
    lines = [line.sub("#.*") for line in lines if line.text and line.text[0] not in "#!$"]
    # A basis set may be typed out in many forms, so each block is found from its end.
    ends = [i for i, x in enumerate(lines) if x.number > 3 and re.match(BASIS_LINE, x.text, re.I)]
    # The settings stand right before the first type of atom, wherever the title ends.
    starts = [i - 1 for i in range(1, min(ends, default=0)) if _TYPE_LINE.fullmatch(lines[i].text)]
    if not starts:
        raise LineError(5, "expected a nuclear charge and a number of atoms.")
    line = lines[starts[-1]]
    settings = _SETTINGS_LINE.fullmatch(line.text)
    if settings is None:
        raise line.error(f"cannot read DIRAC's line of settings, {line.text[:60]!r}.")
    with line.located():
        charge, generators = _charge_and_generators(settings)
    if len(ends) != int(settings["types"]):
        raise line.error(f"{settings['types']} types of atom, but {len(ends)} LARGE lines.")

    geometry = Geometry([], "angstrom" if settings["angstrom"] else "bohr", charge)
    for previous, end in pairwise([starts[-1], *ends]):
        for site in _block(lines[previous + 1 : end + 1], geometry.warnings):
            geometry.sites += _images(site, generators)
    return geometry


def _charge_and_generators(settings: re.Match[str]) -> tuple[int | None, list[str]]:
    """A generator, such as "xy", names the axes that it reverses."""
    numbers = [int(word) for word in re.findall(r"[+-]?[0-9]+", settings["numbers"])]
    generators = settings["generators"].lower().split()
    count = 0
    if numbers and (generators or len(numbers) == 2):
        count = numbers.pop()
    if len(generators) != count:
        generators = [settings.string[where].strip().lower() for where in _GENERATOR_COLUMNS]
        generators = [generator for generator in generators if re.fullmatch("[xyz]+", generator)]
    if len(generators) != count or count > 3:
        raise InputError(f"expected {count} symmetry generators, found {len(generators)}.")
    # A lone 0 may be the charge or the number of generators.
    return (numbers[0] or None) if numbers else None, generators


def _block(lines: Sequence[Line], warnings: list[str]) -> list[Site]:
    """The atoms of one type. `lines` ends with their basis, and may start with the previous one."""
    headers = [i for i, (_, text) in enumerate(lines) if _TYPE_LINE.fullmatch(text)]
    if not headers:
        raise lines[0].error("expected a nuclear charge and a number of atoms.")
    header, *rows, (_, basis) = lines[headers[-1] :]
    words = header.text.replace(",", ".").split()
    with header.located():
        charge = parse_number(words[0])
        if len(rows) != int(words[1]):
            raise InputError(f"the count is {words[1]}, but {len(rows)} atom lines follow.")
        has_functions = re.search("nobasis|pointcharge", basis, re.I) is None
        if charge == 0 and not has_functions:
            return []
        if not has_functions or not charge.is_integer() or charge < 0:
            raise InputError(Unread.CHARGE.format("this"))
        element = int(charge)
        if charge == 0 and (of_ghost := _GHOST_ELEMENT.search(basis)):
            element = parse_integer("Q", of_ghost[1].replace(",", "."))
        symbol = element_symbol(element) if element else None
    if len(words) > 2:
        warnings.append(f"sets a nuclear exponent on line {header.number}, which is not used.")

    sites = []
    for row in rows:
        words = row.sub(_ISOTOPE).words
        # A name has four columns, and may hold a blank, as in "H  1".
        has_blank = len(words) == 5 and words[1].isdecimal() and not is_integer(words[4])
        if len(words) != 4 and not has_blank:
            raise row.error(f"expected a name and three coordinates, found {row.text[:60]!r}.")
        with row.located():
            label = _label("".join(words[:-3]), symbol)._replace(ghost=charge == 0)
            for mass in re.findall(_ISOTOPE, row.text, re.I):
                label = with_mass(label, mass)
        sites.append(Site.read(row, label, words[-3:]))
    return sites


def _label(name: str, symbol: str | None) -> Label:
    """The nuclear charge or Q decides the element. Only a ghost without Q needs its name."""
    if symbol is None:
        return parse_label(name)
    try:
        label = parse_label(name)
    except InputError:
        return Label(symbol)
    return label if label.symbol == symbol else Label(symbol)


def _images(site: Site, generators: list[str]) -> list[Site]:
    """The atom and its copies under the group. The file lists only one of them."""
    positions = [site.position]
    for generator in generators:
        sign_x, sign_y, sign_z = (-1 if axis in generator else 1 for axis in "xyz")
        images = [(sign_x * x, sign_y * y, sign_z * z) for x, y, z in positions]
        positions += [image for image in images if image not in positions]
    return [Site(site.label, position) for position in positions]
