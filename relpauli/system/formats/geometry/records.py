"""What every reader of geometries takes and returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice
from typing import NamedTuple

from relpauli.system.constraints import Constraint
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.formats.geometry.labels import Label, parse_label
from relpauli.system.formats.text import Line, parse_number

MAX_ATOMS = 5000
FROZEN_ATOMS = "frozen atoms"
# An input for another program is read whole. It may hold a basis set, but never a trajectory.
_MOST_INPUT_LINES = 20 * MAX_ATOMS


class Unread(StrEnum):
    """Why a part of a file that changes the system is refused. {} stands for its keyword."""

    PERIODIC = "the structure is periodic, and relpauli computes molecules."
    CHARGES = "{} places point charges, which are not read here. Use --point-charges."
    CHARGE = "{} is a point charge, which is not read here. Use --point-charges."
    FIELD = "{} applies a field, which is not read. Remove it, and give the field as an option."
    ISOTOPES = "{} lists isotopes, which are not read. Remove it, and use --mass-numbers."


class Site(NamedTuple):
    label: Label
    position: tuple[float, float, float]

    @classmethod
    def read(cls, line: Line, label: str | Label, coordinates: Sequence[str]) -> "Site":
        """From the words of `line` that hold the label and x, y and z."""
        if len(coordinates) != 3:
            raise line.error(f"expected three coordinates, found {' '.join(coordinates)[:60]!r}.")
        with line.located():
            x, y, z = map(parse_number, coordinates)
            return cls(parse_label(label) if isinstance(label, str) else label, (x, y, z))


@dataclass
class Geometry:
    """The atoms, and what else the file states. None stands for what it does not state."""

    sites: list[Site]
    unit: str | None = None
    charge: int | None = None
    multiplicity: int | None = None
    comment: str = ""
    """An XYZ file's second line, which may seem to state a charge, a multiplicity or a unit."""
    notes: list[str] = field(default_factory=list)
    """Its other free text, which may seem to do the same."""
    charge_doubt: str = ""
    """What suggests a charge that cannot be read for certain. The user must then give one."""
    warnings: list[str] = field(default_factory=list)
    """Each is a sentence that follows the file's name."""
    constraints: list[Constraint | str] = field(default_factory=list)
    """The constraints for an optimisation. A string names an unsupported one, such as a scan."""

    @property
    def electrons(self) -> int:
        real = [site.label.symbol for site in self.sites if not site.label.ghost]
        return sum(ATOMIC_NUMBERS[symbol] for symbol in real) - (self.charge or 0)

    def distrust_values(self, kinds: Sequence[str], unit: str) -> None:
        """Mark these constraints' values as unsupported: they may or may not be in this unit."""
        for k, x in enumerate(self.constraints):
            if isinstance(x, Constraint) and x.kind in kinds and x.value is not None:
                self.constraints[k] = f"{x}, whose unit is unclear in a file in {unit}"

    def note_last_frame(self, frames: int) -> None:
        if frames > 1:
            self.warnings.append(f"has {frames} frames; using the last, frame {frames}.")


def check_atom_limit(rows: Sequence[Line]) -> None:
    if len(rows) > MAX_ATOMS:
        raise rows[MAX_ATOMS].error(f"one atom too many; the limit is {MAX_ATOMS}.")


def whole_input(lines: Iterable[Line]) -> list[Line]:
    kept = list(islice(lines, _MOST_INPUT_LINES + 1))
    if len(kept) > _MOST_INPUT_LINES:
        raise kept[-1].error(f"one molecule's input may have at most {_MOST_INPUT_LINES} lines.")
    return kept
