"""Geometries: XYZ files, and the one-line form "H 0 0 0; Br 0 0 1.4"."""

import re
import warnings
from typing import NamedTuple

from relpauli.elements import element_symbol
from relpauli.errors import InputError
from relpauli.formats.text import is_number, parse_number, plain_lines

Site = tuple[str, tuple[float, float, float]]
"""A label and a position."""

_LABEL = re.compile(
    r"(?P<ghost>@|ghost[-_:])?(?:(?P<number>[0-9]+)|(?P<symbol>[a-z]+)(?P<suffix>[0-9_(:'*-].*)?)",
    re.I,
)
_COUNT_LINE = re.compile(r"(?P<count>[0-9]{1,9})(?:[\s,;]+(?P<unit>[^\W\d][\w.]*))?[\s,;]*")
_UNITS = {"bohr": "bohr", "au": "bohr", "a.u.": "bohr", "ang": "angstrom", "angstrom": "angstrom"}


class Geometry(NamedTuple):
    sites: list[Site]
    unit: str | None
    """The unit that the file states, if it states one."""


class _Columns(NamedTuple):
    label: int = 0
    position: int = 1


def parse_label(label: object) -> tuple[str, bool, str]:
    """The element in a label such as "o1", "H_b", "8" or "@Ne", whether it is a ghost, its name."""
    match = _LABEL.fullmatch(str(label).strip())
    if match is None:
        return element_symbol(label), False, ""
    symbol = element_symbol(match["number"] or match["symbol"])
    name = symbol + match["suffix"] if match["suffix"] else ""
    return symbol, match["ghost"] is not None, name


def parse_sites(text: str) -> list[Site]:
    """Atoms separated by semicolons or line ends. A lone symbol stands at the origin."""
    entries = [part for line in plain_lines(text) for part in line.split(";") if part.strip()]
    if len(entries) == 1 and len(words := _words(entries[0])) == 1:
        return [(words[0], (0.0, 0.0, 0.0))]
    return [
        _parse_site(entry, _Columns(), f"Atom {number}", whole_line=True)
        for number, entry in enumerate(entries, start=1)
    ]


def parse_xyz(text: str, source: str) -> Geometry:
    """The last frame of an XYZ file, plain or extended. The two header lines may be missing."""
    lines = plain_lines(text)
    starts = [index for index, line in enumerate(lines) if line and not line.startswith("#")]
    if not starts:
        raise InputError(f"{source} holds no atoms.")
    if not _COUNT_LINE.fullmatch(lines[starts[0]]):
        sites = [_parse_site(lines[i], _Columns(), f"{source}, line {i + 1}") for i in starts]
        return Geometry(sites, None)
    frames, start = 0, starts[0]
    while start < len(lines):
        geometry, start = _parse_frame(lines, start, source)
        frames += 1
    if frames > 1:
        warnings.warn(
            f"{source} has {frames} frames; using the last, frame {frames}.", stacklevel=3
        )
    return geometry


def _parse_frame(lines: list[str], start: int, source: str) -> tuple[Geometry, int]:
    """The frame whose count stands on line `start`, and the line on which the next one starts."""
    header = _COUNT_LINE.fullmatch(lines[start])
    assert header is not None
    count, where = int(header["count"]), f"{source}, line {start + 1}"
    columns = _columns("".join(lines[start + 1 : start + 2]), f"{source}, line {start + 2}")
    rows: list[int] = []
    end = start + 2
    while end < len(lines) and not _COUNT_LINE.fullmatch(lines[end]):
        # What follows the atoms (frequencies, notes) is left alone unless it is one more atom.
        line = lines[end]
        if line and not line.startswith("#") and (len(rows) < count or _is_atom(line, columns)):
            rows.append(end)
        end += 1
    if len(rows) != count:
        raise InputError(f"{where}: the count is {count}, but {len(rows)} atom lines follow.")
    sites = [_parse_site(lines[row], columns, f"{source}, line {row + 1}") for row in rows]
    return Geometry(sites, _stated_unit(header["unit"], where)), end


def _stated_unit(word: str | None, where: str) -> str | None:
    if word is None or word.lower() in ("atom", "atoms"):
        return None
    if word.lower() not in _UNITS:
        raise InputError(f"{where}: unknown unit {word[:40]!r}; use bohr or angstrom.")
    return _UNITS[word.lower()]


def _columns(comment: str, where: str) -> _Columns:
    """Where the label and position stand, from an extended XYZ comment."""
    if re.search(r"""\bpbc\s*=\s*["'\[][^"'\]]*T""", comment, re.I):
        raise InputError(f"{where}: the structure is periodic, and relpauli computes molecules.")
    match = re.search(r"""\bProperties\s*=\s*["']?((?:\w+:[SRIL]:[0-9]{1,4}:?)+)""", comment, re.I)
    if match is None:
        return _Columns()
    first_column, column = {}, 0
    for name, width in re.findall(r"(\w+):\w:([0-9]+)", match[1].lower()):
        first_column[name] = column
        column += int(width)
    label = first_column.get("species", first_column.get("z"))
    if label is None or "pos" not in first_column:
        raise InputError(f"{where}: Properties must name the columns 'species' and 'pos'.")
    return _Columns(label, first_column["pos"])


def _words(line: str) -> list[str]:
    """The fields of a line. A comma between digits is a decimal mark if blanks also separate."""
    words = [word.strip("\"',") for word in re.split(r"[\s;]+", line.split("#")[0].strip())]
    if len(words := [word for word in words if word]) >= 4:
        return [re.sub(r"^([+-]?[0-9]+),(?=[0-9])", r"\1.", word) for word in words]
    return [part.strip("\"'") for word in words for part in word.split(",") if part]


def _is_atom(line: str, columns: _Columns) -> bool:
    words = _words(line)
    position = words[columns.position : columns.position + 3]
    return (
        len(position) == 3
        and all(map(is_number, position))
        and _LABEL.fullmatch("".join(words[columns.label : columns.label + 1])) is not None
    )


def _parse_site(line: str, columns: _Columns, where: str, whole_line: bool = False) -> Site:
    """Further columns are ignored, unless the site must be the `whole_line`."""
    words, needed = _words(line), max(columns.label + 1, columns.position + 3)
    try:
        if len(words) < needed or (whole_line and len(words) > needed):
            raise InputError(f"expected an element and three coordinates, found {line[:60]!r}.")
        parse_label(words[columns.label])
        x, y, z = map(parse_number, words[columns.position : columns.position + 3])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return words[columns.label], (x, y, z)
