"""Extended XYZ: the keys on the comment line, and the columns that `Properties` names."""

import math
import re
from collections.abc import Sequence

from relpauli.errors import InputError
from relpauli.system.formats.geometry.labels import with_mass
from relpauli.system.formats.geometry.records import FROZEN_ATOMS, Geometry, Site, Unread
from relpauli.system.formats.geometry.xyz_columns import is_whole_sum, read_rows
from relpauli.system.formats.text import Line, is_number, parse_integer, parse_number

Columns = dict[str, slice]

_KEY_AND_VALUE = re.compile(r"""\b(\w+)\s*=\s*("[^"]*"|'[^']*'|\[[^=]*\]|[^\s,;]+)""")
_CHARGE_KEYS = ("charge", "total_charge", "net_charge", "molecular_charge", "chrg")
_MULTIPLICITY_KEYS = ("multiplicity", "spin_multiplicity", "molecular_multiplicity", "mult")
_UNPAIRED_KEYS = ("unpaired", "unpaired_electrons", "uhf")
_CHARGE_COLUMNS = ("initial_charges", "charges", "charge")
_MOMENT_COLUMNS = ("initial_magmoms", "magmoms", "magmom")
# Logical columns that freeze an atom or one of its coordinates, and the value that means frozen.
_MASK_COLUMNS = {"move_mask": False, "selective_dynamics": False, "fixed": True, "frozen": True}


def read_frame(comment: Line, rows: Sequence[Line]) -> Geometry:
    """One frame of an XYZ file. A plain file is one with no keys."""
    with comment.located():
        keys = _keys(comment.text)
        columns = _named_columns(keys)
        geometry = Geometry([_site(row, columns) for row in rows]) if columns else read_rows(rows)
        _apply_keys(geometry, keys)
    for name in (*_CHARGE_COLUMNS, *_MOMENT_COLUMNS):
        if name in columns:
            _apply_sum(geometry, name, [_numbers(row, columns[name]) for row in rows])

    held = [key for key in ("constraint", "constraints") if keys.get(key, "").strip("[]")]
    geometry.constraints += [f"the key {key}" for key in held]
    # ASE writes FixAtoms and FixCartesian as move_mask.
    for name, holds in _MASK_COLUMNS.items():
        flags = [flag for row in rows if name in columns for flag in row.words[columns[name]]]
        if any((flag[0] in "Tt1") == holds for flag in flags):
            geometry.constraints.append(f"{FROZEN_ATOMS} in the column {name}")
    return geometry


def _keys(comment: str) -> dict[str, str]:
    """The key=value pairs of a comment line. A periodic structure is refused."""
    plain = comment.translate(str.maketrans("“”„‘’", '"""\'\''))
    keys = {key.lower(): x.strip("\"'").strip() for key, x in _KEY_AND_VALUE.findall(plain)}
    if re.search("[t1]", keys.get("pbc", ""), re.I):
        raise InputError(Unread.PERIODIC)
    if "lattice" in keys and "pbc" not in keys:
        raise InputError(f'{Unread.PERIODIC} If the Lattice is only a box, add pbc="F F F".')
    return keys


def _named_columns(keys: dict[str, str]) -> Columns:
    """Where each of the `Properties` stands. It is empty for a plain XYZ file."""
    columns = {}
    start = 0
    for name, width in re.findall(
        r"\b(\w+):[sril]:([0-9]{1,4})", keys.get("properties", "").lower()
    ):
        columns[name] = slice(start, start + int(width))
        start += int(width)
    if "z" in columns:
        columns.setdefault("species", columns["z"])
    if columns and not {"species", "pos"} <= columns.keys():
        raise InputError("Properties must name the columns 'species' and 'pos'.")
    return columns


def _site(row: Line, columns: Columns) -> Site:
    words = row.words
    label, position = Site.read(row, "".join(words[columns["species"]]), words[columns["pos"]])
    for name in columns.keys() & {"masses", "mass"}:
        with row.located():
            label = with_mass(label, "".join(words[columns[name]]))
    return Site(label, position)


def _numbers(row: Line, column: slice) -> list[float]:
    if len(row.words) < column.stop:
        raise row.error(f"Properties names at least {column.stop} columns.")
    with row.located():
        return [parse_number(word) for word in row.words[column]]


def _apply_keys(geometry: Geometry, keys: dict[str, str]) -> None:
    """Take the charge and the multiplicity from the comment line."""
    numbers = {}
    for key in (*_CHARGE_KEYS, *_MULTIPLICITY_KEYS, *_UNPAIRED_KEYS, "spin"):
        if key in keys and is_number(keys[key]):
            numbers[key] = keys[key]
        elif key in keys and key in _CHARGE_KEYS:
            geometry.charge_doubt = f"{key}={keys[key][:40]} is no number, but"
        elif key in keys and key in _MULTIPLICITY_KEYS:
            raise InputError(f"{key}={keys[key][:40]} is no number. Write 2S + 1.")
        elif key in keys:
            geometry.warnings.append(f"has {key}={keys[key][:40]}, which is no number: not used.")

    charges = {parse_integer(x, numbers[x]) for x in _CHARGE_KEYS if x in numbers}
    states = {parse_integer(x, numbers[x], 1) for x in _MULTIPLICITY_KEYS if x in numbers}
    states |= {parse_integer(x, numbers[x], 0) + 1 for x in _UNPAIRED_KEYS if x in numbers}
    if len(charges) > 1 or len(states) > 1:
        raise InputError("the keys give two different charges or multiplicities.")
    geometry.charge = min(charges, default=None)
    geometry.multiplicity = min(states, default=None)
    if "spin" in numbers and not states:
        geometry.multiplicity = _multiplicity_of_spin(numbers["spin"], geometry.electrons)
        geometry.warnings.append(
            f"has spin={numbers['spin']}, which programs define differently; it is read as "
            f"multiplicity {geometry.multiplicity}. Write multiplicity=N to be sure."
        )


def _apply_sum(geometry: Geometry, name: str, values: list[list[float]]) -> None:
    """Take the charge from the atoms' charges, or the multiplicity from their magnetic moments."""
    if not any(map(any, values)):
        return
    sums = [sum(component) for component in zip(*values, strict=True)]
    total = sum(sums) if name in _CHARGE_COLUMNS else math.hypot(*sums)
    if is_whole_sum(total):
        whole = round(total)
        if name in _CHARGE_COLUMNS and geometry.charge in (None, whole):
            geometry.charge = whole
            return
        # Moments that cancel ask for a broken symmetry, which no multiplicity describes.
        fits = whole > 0 and whole % 2 == geometry.electrons % 2
        if name in _MOMENT_COLUMNS and fits and geometry.multiplicity in (None, whole + 1):
            geometry.multiplicity = whole + 1
            return
    geometry.warnings.append(f"has a column {name} that sums to {total:g}: not used.")


def _multiplicity_of_spin(word: str, electrons: int) -> int:
    """`spin` may be S, 2S or 2S + 1. The number of electrons leaves one likely reading."""
    spin = parse_number(word)
    if spin % 1 == 0.5:
        return round(2 * spin) + 1
    whole = parse_integer("spin", word, 0)
    return whole + 1 if whole % 2 == electrons % 2 else whole
