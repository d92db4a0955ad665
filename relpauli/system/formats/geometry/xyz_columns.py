"""Plain XYZ rows, in which nothing says what each column is.

Most have x, y and z right after the label, and perhaps charges or forces after them. Some have a
nuclear charge or a freeze code first, and some are Z-matrices. The choice is made for all rows
together. If the numbers leave it open, the file is refused.
"""

import re
from collections.abc import Sequence
from itertools import takewhile

from relpauli.errors import InputError
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.formats.geometry import zmatrix
from relpauli.system.formats.geometry.labels import Label, parse_label
from relpauli.system.formats.geometry.records import FROZEN_ATOMS, Geometry, Site
from relpauli.system.formats.text import Line, is_integer, is_number, parse_number
from relpauli.system.masses import atomic_weight

Column = tuple[str, ...]

SHORT_ROW = "expected an element and three coordinates, found {!r}."

# Further columns are left alone, unless they may change the atom.
_MEANINGFUL_WORD = re.compile(r"(m|z|iso|mass)=.*|=.*|:|gh|ghost|bq|bohrs?", re.I)
_REMEDY = "Remove it, or name the columns with Properties=... on the comment line."
# A number this near to the atomic weight, as a fraction, is taken for the atom's mass.
_MASS_TOLERANCE = 0.005
# Partial charges are printed to a few digits, so their sum is whole only to about this.
_SUM_TOLERANCE = 0.01


def read_rows(rows: Sequence[Line]) -> Geometry:
    table = [row.words for row in rows]
    if table and len(table[0]) == 1:
        return Geometry(zmatrix.read_zmatrix(rows), constraints=[*zmatrix.constants_of(rows)])
    # Only the columns in which every row has a number can be coordinates.
    columns = list(zip(*(takewhile(is_number, words[1:]) for words in table), strict=False))
    if _are_internal_coordinates(columns):
        return Geometry(zmatrix.read_internal_coordinates(rows))

    labels = []
    for row, words in zip(rows, table, strict=True):
        if len(words) < 4:
            raise row.error(SHORT_ROW.format(row.text[:60]))
        with row.located():
            labels.append(parse_label(words[0]))

    geometry = Geometry([])
    start = 1
    if len(columns) > 3:
        with rows[0].located():
            start += _has_column_before_x(labels, columns, geometry)
    for row, label, words in zip(rows, labels, table, strict=True):
        geometry.sites.append(Site.read(row, label, words[start : start + 3]))
        if word := next(filter(_MEANINGFUL_WORD.fullmatch, words[start + 3 :]), None):
            raise row.error(
                f"{word[:40]!r} after the coordinates is not read. Write a ghost as @H, an isotope "
                "as H(Iso=2), and a unit after the count."
            )
        if len(columns) == 3 and _may_have_column_before_x(label, words):
            raise row.error(f"this atom alone seems to have a column before x. {_REMEDY}")
    return geometry


def is_whole_sum(total: float) -> bool:
    return min(total % 1, -total % 1) < _SUM_TOLERANCE


def _may_have_column_before_x(label: Label, words: Sequence[str]) -> bool:
    if len(words) != 5 or not is_number(words[4]):
        return False
    if words[1] == "0":
        return _same_decimals([tuple(words[2:])])
    return words[1] == "-1" or parse_number(words[1]) == ATOMIC_NUMBERS[label.symbol]


def _are_internal_coordinates(columns: list[Column]) -> bool:
    """Whether the rows start as ORCA's do: "0 0 0 0.0 0.0 0.0", then "1 0 0 R 0.0 0.0"."""
    if len(columns) != 6 or not all(map(_all_integers, columns[:3])):
        return False
    references = list(zip(*columns[:3], strict=True))
    if references[:2] != [("0", "0", "0"), ("1", "0", "0")]:
        return False
    if len(references) > 2:
        return references[2] in (("1", "2", "0"), ("2", "1", "0"))
    return all(parse_number(column[0]) == 0 for column in columns[3:])


def _has_column_before_x(labels: list[Label], columns: list[Column], geometry: Geometry) -> bool:
    warnings = geometry.warnings
    first = [parse_number(word) for word in columns[0]]
    atomic_numbers = [ATOMIC_NUMBERS[label.symbol] for label in labels]
    is_charge = [
        value == z or (label.ghost and value == 0)
        for value, z, label in zip(first, atomic_numbers, labels, strict=True)
    ]
    # Six or nine numbers are most likely a position and vectors such as a force.
    one_over = len(columns) % 3 != 0
    if all(is_charge) and any(first) and (one_over or len(set(first)) > 1):
        if len(set(first)) == 1 and len(first) > 1:
            warnings.append("has Z after each label; it is read as the nuclear charge, not as x.")
        return True
    has_flags = len(columns) >= 6 and all(set(x) <= {"0", "1", "-1"} for x in columns[1:6:2])
    if has_flags and all(map(_all_decimals, columns[0:6:2])):
        raise InputError("the columns look like MOPAC's values and flags. Give x, y and z.")
    if not one_over:
        return False

    if len(columns) == 4 and set(columns[0]) <= {"0", "-1"}:
        if "-1" in columns[0]:
            geometry.constraints.append(FROZEN_ATOMS)
            return True
        if _same_decimals(columns[1:]):
            warnings.append("has 0 after each label; it is read as a freeze code, not as x.")
            return True
        if not _is_like_charges(columns[3]):
            raise InputError(f"the 0 after each label may be x or a freeze code. {_REMEDY}")
        warnings.append("has 0 and three more numbers after each label; the 0 is read as x.")
        return False

    integers = len(list(takewhile(_all_integers, columns)))
    after_integers = columns[integers : integers + 3]
    if integers and any(first) and sum(map(_all_decimals, after_integers)) == 3:
        raise InputError(f"a column of whole numbers seems to stand before x. {_REMEDY}")
    weights = [atomic_weight(label.symbol) for label in labels]
    if all(
        abs(x - weight) < _MASS_TOLERANCE * weight for x, weight in zip(first, weights, strict=True)
    ):
        raise InputError(f"a column of masses seems to stand before x. {_REMEDY}")
    if any(first) and all(value.is_integer() for value in first):
        if any(value == z > 2 for value, z in zip(first, atomic_numbers, strict=True)):
            raise InputError(f"a column before x fits only some nuclear charges. {_REMEDY}")
        if first == list(range(1, len(first) + 1)) or not _is_like_charges(columns[3]):
            raise InputError(f"a column of whole numbers may stand before x. {_REMEDY}")
        warnings.append("has a whole number and three more after each label; it is read as x.")
    return False


def _is_like_charges(column: Column) -> bool:
    """Whether it looks like charges, not z: all equal, or fractions whose sum is whole."""
    values = [parse_number(word) for word in column]
    has_whole_sum = is_whole_sum(sum(values))
    return len(set(values)) == 1 or (has_whole_sum and not all(x.is_integer() for x in values))


def _all_integers(column: Column) -> bool:
    return all(map(is_integer, column))


def _all_decimals(column: Column) -> bool:
    return not any(map(is_integer, column))


def _same_decimals(columns: list[Column]) -> bool:
    """Whether a program printed these columns, all with the same digits after the point."""
    digits = {len(word.partition(".")[2]) for column in columns for word in column}
    return len(digits) == 1 and 0 not in digits
