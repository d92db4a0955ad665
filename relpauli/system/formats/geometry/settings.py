"""The charge, multiplicity and unit that a file states, against those that the user gives."""

import re

from relpauli.errors import InputError
from relpauli.system.formats.geometry.records import Geometry

# Comment lines such as "-1 1", "* xyz -1 1" or "charge: -1".
_LIKE_A_STATE = re.compile(
    r"(?:\*\s*xyz\s+)?[+-]?[0-9]{1,2}[\s,;]+(?P<multiplicity>[1-9][0-9]?)(?:\s+[^\s0-9+.-].*)?",
    re.I,
)
_LIKE_A_CHARGE = re.compile(r"\bcharge[\s:]+[+-]?[1-9]", re.I)
_LIKE_A_MULTIPLICITY = re.compile(r"\bmult(?:iplicity)?[\s:]+(?:[3-9]|[1-9][0-9])", re.I)


def reconcile(geometry: Geometry, charge: int | None, unit: str | None, state_given: bool) -> None:
    """Put the user's `charge` and `unit`, where they are given, into `geometry`.

    `state_given` says that the user has chosen a multiplicity or a configuration.
    """
    _note_doubtful_comment(geometry, charge is not None, unit is not None, state_given)
    if unit is not None:
        if geometry.unit not in (None, unit):
            raise InputError(
                f"it says that it is in {geometry.unit}, but the unit given is {unit}."
            )
        geometry.unit = unit
    if charge is not None:
        _override_charge(geometry, charge)
    if not _multiplicity_fits(geometry):
        raise InputError(
            f"{geometry.electrons} electrons cannot have multiplicity {geometry.multiplicity}."
        )


def _note_doubtful_comment(
    geometry: Geometry, charge_given: bool, unit_given: bool, state_given: bool
) -> None:
    """Free text is never taken as a setting, but text that looks like one brings a warning."""
    comment = geometry.comment
    needs_charge = not charge_given and geometry.charge is None
    needs_state = not state_given and geometry.multiplicity is None
    state = _LIKE_A_STATE.fullmatch(comment)
    seems = []
    # The charge alone tells a singlet from a doublet.
    if state and (needs_charge or (needs_state and int(state["multiplicity"]) > 2)):
        seems.append("a charge and a multiplicity")
    if needs_charge and _LIKE_A_CHARGE.search(comment):
        seems.append("a charge")
    if needs_state and _LIKE_A_MULTIPLICITY.search(comment):
        seems.append("a multiplicity")
    if not unit_given and geometry.unit is None and re.search(r"\bbohrs?\b", comment, re.I):
        seems.append("a unit")
    if seems:
        geometry.warnings.append(
            f"has the comment {comment[:60]!r}, which looks like {' and '.join(seems)} but is not "
            "used. Give it as an option, or write charge=Q multiplicity=N, or bohr after the count."
        )


def _override_charge(geometry: Geometry, charge: int) -> None:
    """The file's multiplicity belongs to the file's charge, and goes with it."""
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
