"""A file of point charges: rows of x y z q, or ORCA's count line and rows of q x y z."""

import os
import re

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.energy.point_charges import LARGEST_NUMBER, charges_on_nuclei
from relpauli.errors import InputError
from relpauli.system.formats.text import Line, is_number, open_lines, parse_number
from relpauli.system.molecule import Molecule

# No ion of a crystal or a force field has a larger charge.
_LARGEST_ION = 8
# A spreadsheet's error value, such as #N/A or #VALUE!, must not be taken for a comment.
_COMMENT = re.compile(r"!|#(?!N/A|NAME\?|[A-Z/0]+!)")


def read_point_charges(
    path: str | os.PathLike[str], molecule: Molecule, unit: str | None
) -> RealArray:
    """Rows of x, y, z in bohr and a charge.

    A line such as "q x y z" may name the columns. Without one, a count line marks ORCA's form,
    which is always in ångström. Any other file is in `unit`, and is refused if that is None.
    """
    with open_lines(path) as lines:
        rows = [line for line in lines if _words(line)]
        has_count = rows and re.fullmatch("[0-9]{1,9}", " ".join(_words(rows[0])))
        count_line = rows.pop(0) if has_count else None
        columns = [x.lower().replace("charge", "q") for row in rows[:1] for x in _words(row)]
        is_named = sorted(columns) == list("qxyz")
        if is_named:
            del rows[0]
        if not rows and not count_line:
            raise InputError(f"{path} has no point charges.")
        values = np.reshape([_numbers(row) for row in rows], (-1, 4))
        if count_line and (count := int(_words(count_line)[0])) != len(rows):
            raise count_line.error(f"the count is {count}, but {len(rows)} rows follow.")
        if is_named:
            values = values[:, [columns.index(x) for x in "xyzq"]]
        elif count_line:
            _check_charge_is_first(values, count_line)
            values, unit = values[:, [1, 2, 3, 0]], "angstrom"
        if unit is None:
            raise InputError(
                f"The geometry's file is in bohr, and {path} may be in bohr or angstrom. "
                "Write the charges in bohr, and confirm that with --unit bohr."
            )
        if unit == "angstrom":
            values[:, :3] /= ANGSTROM_PER_BOHR
        for row, atom in charges_on_nuclei(values, molecule):
            raise rows[row].error(f"the charge lies on the nucleus of {atom}.")
    return values


def _words(line: Line) -> list[str]:
    """The words before any comment. Spaces, commas or semicolons separate them."""
    text = _COMMENT.split(line.text)[0].replace('"', "").strip(",; \t")
    return re.split(r"\s*[,;]\s*|\s+", text) if text else []


def _numbers(row: Line) -> list[float]:
    words = _words(row)
    if len(words) != 4 or not all(map(is_number, words)):
        raise row.error(
            "expected three coordinates and a charge, with decimal points, but found "
            f"{' '.join(words)[:60]!r}. A comment starts with #."
        )
    with row.located():
        numbers = [parse_number(x) for x in words]
    # Half the limit in bohr, which then holds in either unit.
    if max(map(abs, numbers)) > LARGEST_NUMBER / 2:
        raise row.error(f"a number is larger than {LARGEST_NUMBER / 2:g}.")
    return numbers


def _check_charge_is_first(values: RealArray, count_line: Line) -> None:
    """Other programs write x y z q after a count. Refuse a file that plainly does."""
    first, *_, last = np.abs(values).max(axis=0, initial=0)
    if 0 < last <= _LARGEST_ION and not 0 < first <= _LARGEST_ION:
        raise count_line.error(
            "a count marks ORCA's order, q x y z, but the last column looks like the "
            'charges. Name the columns in a line after the count: "x y z q" or "q x y z".'
        )
