"""A geometry file, read in the format that its content shows.

The charge, multiplicity and unit that it states are then reconciled with those that the user gives.
"""

import os
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from relpauli.errors import InputError
from relpauli.system.formats.geometry import dirac, gaussian, orca, pdb, sdf, turbomole, xyz
from relpauli.system.formats.geometry.records import MAX_ATOMS, Geometry, whole_input
from relpauli.system.formats.text import Line, open_lines, refuse_matches

# Enough to get past the largest molecule, or the remarks of a PDB file, and see the format.
_HEAD_LINES = 2 * MAX_ATOMS
_OUTPUT_BANNER = r"^(?:entering gaussian system|\*\s+o\s+r\s+c\s+a\s+\*)"
_OUTPUT = "this is a program's output. Give its input, or an XYZ file."

# Comment lines such as "-1 1" or "* xyz -1 1".
_LIKE_A_STATE = re.compile(
    r"""(?:\*\s*xyz\s+)?(?P<charge>[+-]?[0-9]{1,2})[\s,;]+(?P<multiplicity>[1-9][0-9]?)
        (?:\s+[^\s0-9+.-].*)?""",
    re.I | re.X,
)
_LIKE_A_CHARGE = re.compile(r"\b(?:charge|chrg)(?:\s+(?:is|of))?[\s:]+[+-]?[1-9]", re.I)
_NAMED_MULTIPLICITY = re.compile(r"\bmult(?:iplicity)?[\s:]+([1-9][0-9]?)(?![0-9]|\.[0-9])", re.I)
# "Eh/bohr" and "bohr^3" are the units of something else, and "a.u." alone is that of an energy.
_LIKE_A_UNIT = re.compile(
    r"""(?<![/a-z])(?<!/\ )(?<!per\ )bohrs?\b(?!\^|\*\*|-[0-9])
        | (?:^|\b(?:coord\w*|geometry|positions|distances|lengths|xyz|units?)\W+(?:are\W+)?)
          \W*(?:in\W+)?(?:a\.u\b|(?-i:au|AU)\W*$|atomic\ units|(?-i:nm|pm)\b|nanomet|picomet)""",
    re.I | re.X,
)


def read_geometry(path: str | os.PathLike[str]) -> Geometry:
    with open_lines(path) as lines:
        geometry = _read(lines, path)
    if not geometry.sites:
        raise InputError(f"{path} holds no atoms.")
    return geometry


def _read(lines: Iterator[Line], path: str | os.PathLike[str]) -> Geometry:
    head = list(islice(lines, _HEAD_LINES))
    lines = chain(head, lines)
    texts = [text for _, text in head if text]

    def has(pattern: str) -> bool:
        return any(map(re.compile(pattern, re.I).match, texts))

    # A title is free text, and may look like a line of any other format.
    if gaussian.starts_as_gaussian(head):
        return gaussian.read_gaussian(whole_input(lines))
    # These two start with free text, which may look like the count of an XYZ file.
    if has(sdf.COUNTS_LINE) or has(sdf.END_LINE):
        return sdf.read_sdf(lines)
    if has(dirac.BASIS_LINE) and has(r"[+-]?[0-9]+[.,]?[0-9]*\s+[0-9]+(\s+\S+)?$"):
        return dirac.read_dirac(whole_input(lines))
    if has(r"charge\s*=\s*[0-9.]+\s+atoms\s*=") and has(r".*\batomtypes\s*="):
        raise InputError(f"{path} is in Dalton's keyword form. Give DIRAC's form, or an XYZ file.")
    if xyz.COUNT_LINE.fullmatch(next(filter(xyz.is_content, texts), "")):
        return xyz.read_xyz(lines)

    refuse_matches(head, {_OUTPUT_BANNER: _OUTPUT})
    if has(r"\$coord\b"):
        return turbomole.read_turbomole(whole_input(lines))
    if has(orca.STAR_LINE) or has(r"%\s*coords\b"):
        return orca.read_orca(whole_input(lines), Path(path).expanduser().parent)
    if has(pdb.ATOM_RECORD):
        return pdb.read_pdb(lines)
    if has("#") and gaussian.has_molecule_section(head):
        return gaussian.read_gaussian(whole_input(lines))
    return xyz.read_xyz(lines)


def reconcile(geometry: Geometry, charge: int | None, unit: str | None, state_given: bool) -> None:
    """Put the user's `charge` and `unit`, where they are given, into `geometry`.

    Free text that seems to give a charge or a unit may mean something else, so the file is refused
    until the user gives it. `state_given` says that the user has chosen a multiplicity or a
    configuration.
    """
    if unit is not None:
        if geometry.unit not in (None, unit):
            raise InputError(
                f"it says that it is in {geometry.unit}, but the unit given is {unit}."
            )
        geometry.unit = unit
    elif geometry.unit is None and (text := _free_text_with(_LIKE_A_UNIT, geometry)):
        raise InputError(
            f"the text {text[:60]!r} seems to name a unit. Give the unit, bohr or angstrom, as an "
            "option (--unit), or write it after the count of atoms."
        )
    if geometry.unit == "bohr":
        geometry.distrust_values(["bond"], "bohr")
    if charge is not None:
        _override_charge(geometry, charge)
    elif geometry.charge is None and (doubt := _charge_doubt(geometry)):
        raise InputError(f"{doubt} may mean a charge. Give the charge as an option (--charge).")
    if geometry.multiplicity is None and not state_given:
        _take_multiplicity_from_comment(geometry)
    if not _multiplicity_fits(geometry):
        raise InputError(
            f"{geometry.electrons} electrons cannot have multiplicity {geometry.multiplicity}."
        )


def _free_text_with(pattern: re.Pattern[str], geometry: Geometry) -> str:
    return next(filter(pattern.search, [geometry.comment, *geometry.notes]), "")


def _charge_doubt(geometry: Geometry) -> str:
    state = _LIKE_A_STATE.fullmatch(geometry.comment)
    if state and int(state["charge"]):
        return f"the comment {geometry.comment[:60]!r}"
    if text := _free_text_with(_LIKE_A_CHARGE, geometry):
        return f"the text {text[:60]!r}"
    return geometry.charge_doubt


def _take_multiplicity_from_comment(geometry: Geometry) -> None:
    """From "multiplicity: 3", or from "0 3" if 0 is the charge, provided that it fits."""
    state = _LIKE_A_STATE.fullmatch(geometry.comment)
    if state and int(state["charge"]) == (geometry.charge or 0):
        geometry.multiplicity = int(state["multiplicity"])
    elif named := _NAMED_MULTIPLICITY.search(geometry.comment):
        geometry.multiplicity = int(named[1])
    else:
        return
    comment = f"has the comment {geometry.comment[:60]!r}"
    if not _multiplicity_fits(geometry):
        geometry.warnings.append(f"{comment}, which is no multiplicity of these electrons.")
        geometry.multiplicity = None
    elif geometry.multiplicity > 2:
        geometry.warnings.append(f"{comment}, read as multiplicity {geometry.multiplicity}.")


def _override_charge(geometry: Geometry, charge: int) -> None:
    """Use the user's charge. The file's multiplicity is dropped if it was for another charge."""
    stated = geometry.charge
    geometry.charge = charge
    if stated not in (None, charge):
        message = f"states a charge of {stated}; using the charge given, {charge}."
    elif stated is None and not _multiplicity_fits(geometry):
        message = f"does not fit the charge given, {charge}."
    else:
        return
    if geometry.multiplicity is not None:
        message += f" Its multiplicity, {geometry.multiplicity}, is not used."
        geometry.multiplicity = None
    geometry.warnings.append(message)


def _multiplicity_fits(geometry: Geometry) -> bool:
    if geometry.multiplicity is None:
        return True
    unpaired = geometry.multiplicity - 1
    return 0 <= unpaired <= geometry.electrons and (geometry.electrons - unpaired) % 2 == 0
