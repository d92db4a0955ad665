"""Z-matrices: each atom by a distance, an angle and a dihedral angle to earlier atoms."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.system.formats.geometry.labels import parse_label
from relpauli.system.formats.geometry.records import Site, check_atom_limit
from relpauli.system.formats.text import Line, is_integer, is_number, parse_number

DUMMY = re.compile(r"(x|xx|da)[0-9]*", re.I)
"""A point that only helps to place atoms."""
VARIABLES_HEADING = re.compile(r"(variables|constants)\s*:?", re.I)

_DEFINITION = re.compile(r"([a-z]\w*)(?:\s*[=,]\s*|\s+)([^\s=,]+(?:,[0-9]+)?)", re.I)
_DECIMAL_COMMA = r"(?<!\S)([+-]?[0-9]+),([0-9]+)(?!\S)"
_ROW_PARTS = ("a label", "an atom and a distance", "an atom and an angle", "an atom and a torsion")
# A sine or a length below this defines no direction.
_NEGLIGIBLE = 1e-8


def read_zmatrix(lines: Sequence[Line], radians: bool = False) -> list[Site]:
    """Gaussian's form: rows such as "H 1 0.96 2 angle", and lines such as "angle = 104.5".

    A row may also be Cartesian: "H x y z" or "H 0 x y z".
    """
    rows = []
    variables: dict[str, float] = {}
    for line in lines:
        if match := _DEFINITION.fullmatch(line.text.split("#")[0].strip()):
            with line.located():
                value = parse_number(match[2].replace(",", "."))
                if variables.setdefault(match[1].lower(), value) != value:
                    raise InputError(f"{match[1][:40]} is given two values.")
        elif line.words and not VARIABLES_HEADING.fullmatch(line.text):
            rows.append(line.sub(_DECIMAL_COMMA, r"\1.\2"))
    check_atom_limit(rows)

    sites = []
    names: list[str] = []
    points: list[RealArray] = []
    for row in rows:
        name, *words = row.words
        with row.located():
            label = None if DUMMY.fullmatch(name) else parse_label(name)
            points.append(_point(words, names, points, variables, radians))
        names.append(name.lower())
        if label is not None:
            sites.append(Site(label, tuple(points[-1].tolist())))
    return sites


def constants_of(lines: Sequence[Line]) -> list[str]:
    """A constraint for each value under the heading "Constants:"."""
    found = []
    is_constant = False
    for _, text in lines:
        if heading := VARIABLES_HEADING.fullmatch(text):
            is_constant = heading[1].lower() == "constants"
        elif is_constant and (definition := _DEFINITION.match(text)):
            found.append(f"the constant {definition[1][:40]}")
    return found


def read_internal_coordinates(rows: Sequence[Line]) -> list[Site]:
    """ORCA's form, "H 1 2 0 0.96 104.5 0.0": three atoms, then their three values."""
    reordered = []
    for index, row in enumerate(rows):
        words = row.words
        if len(words) != 7:
            raise row.error(f"expected three atoms and three values, found {row.text[:60]!r}.")
        pairs = [f"{words[1 + k]} {words[4 + k]}" for k in range(min(index, 3))]
        reordered.append(Line(row.number, " ".join([words[0], *pairs])))
    return read_zmatrix(reordered)


def _point(
    words: list[str],
    names: list[str],
    points: list[RealArray],
    variables: Mapping[str, float],
    radians: bool,
) -> RealArray:
    """The position that the words after a row's label give."""
    if len(words) == 3 or (len(words) == 4 and words[0] in ("0", "-1")):
        return np.array([_value(word, variables) for word in words[-3:]])
    # Gaussian may end a row with 0 for a dihedral angle, or with ±1 for a second bond angle.
    # Only the first form is read.
    if len(words) == 7 and words[6] == "0":
        words = words[:6]
    needed = min(len(points), 3)
    if len(words) != 2 * needed:
        raise InputError(f"this row of a Z-matrix must hold {', '.join(_ROW_PARTS[: needed + 1])}.")
    if not points:
        return np.zeros(3)

    indices = [_reference(word, names) for word in words[::2]]
    if len(set(indices)) < needed:
        raise InputError("a row of a Z-matrix names one atom twice.")
    distance, *angles = (_value(word, variables) for word in words[1::2])
    if not radians:
        angles = [math.radians(angle) for angle in angles]
    if distance <= 0:
        raise InputError(f"a distance in a Z-matrix must be positive, not {distance:g}.")
    return _placed([points[index] for index in indices], distance, angles)


def _value(word: str, variables: Mapping[str, float]) -> float:
    if is_number(word):
        return parse_number(word)
    name = word.lstrip("+-").lower()
    if name not in variables:
        raise InputError(f"{word[:40]!r} is not a finite number, nor a variable with a value.")
    return -variables[name] if word.startswith("-") else variables[name]


def _reference(word: str, names: list[str]) -> int:
    if is_integer(word) and 1 <= int(word) <= len(names):
        return int(word) - 1
    if not is_integer(word) and names.count(word.lower()) == 1:
        return names.index(word.lower())
    raise InputError(f"{word[:40]!r} does not name one earlier atom of the Z-matrix.")


def _placed(references: list[RealArray], distance: float, angles: list[float]) -> RealArray:
    """The second atom goes on the z axis, and the third in the xz plane."""
    bonded = references[0]
    if not angles:
        return bonded + np.array([0.0, 0.0, distance])

    axis = _direction(references[1] - bonded)
    along = distance * math.cos(angles[0]) * axis
    if abs(math.sin(angles[0])) < _NEGLIGIBLE:
        return bonded + along

    if len(angles) == 2:
        towards = references[2] - references[1]
        torsion = angles[1]
    else:
        towards = np.eye(3)[np.argmin(np.abs(axis))]
        torsion = 0.0
    in_plane = _direction(towards - (towards @ axis) * axis)
    across = math.cos(torsion) * in_plane + math.sin(torsion) * np.cross(in_plane, axis)
    return bonded + along + distance * math.sin(angles[0]) * across


def _direction(vector: RealArray) -> RealArray:
    length = math.hypot(*vector)
    if length < _NEGLIGIBLE:
        raise InputError("the atoms that this row names lie on one line, so they fix no angle.")
    return vector / length
