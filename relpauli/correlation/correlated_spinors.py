"""The spinors that MP2 and coupled cluster correlate, and the checks on their reference."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.errors import InputError
from relpauli.reference.spinor_space import (
    SpinorChoice,
    SpinorSpace,
    chosen_spinors,
    cut_level_warnings,
)
from relpauli.scf.result import Result, checked_result

# In Eh. A HOMO–LUMO gap below the first is refused, and one below the second is warned of.
_NO_GAP = 1e-4
_SMALL_GAP = 0.05


class CorrelatedSpinors(NamedTuple):
    space: SpinorSpace
    shown: range | list[int]
    """The active spinors as a result shows them: a range if one was given or they have no gap."""
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, result: Result, active: SpinorChoice | None, method: str, threads: int | None
    ) -> Self:
        """By default, all positive-energy spinors. `method` names the caller in messages."""
        check_reference(method, bool(checked_result(result).open_shells), result.functional)
        choice = range(len(result.occupations)) if active is None else active
        spinors = chosen_spinors(result, choice, "active", threads)
        shown = choice if isinstance(choice, range) else _range_if_contiguous(spinors)
        found = cls(SpinorSpace.of(result, spinors), shown, cut_level_warnings(result, spinors))
        more: tuple[str, ...] = ()
        if found.can_be_correlated:
            more = _gap_warnings(method, result.orbital_energies, found.space)
        elif result.molecule.electrons > 1 and len(spinors) < len(result.occupations):
            more = (
                "Fewer than two occupied or two virtual spinors are active, so nothing is "
                "correlated.",
            )
        return found._replace(warnings=found.warnings + more)

    @property
    def can_be_correlated(self) -> bool:
        return len(self.space.occupied) > 1 and len(self.space.virtual) > 1

    @property
    def label(self) -> str:
        return spinor_label(self.space.active, " to ")


def check_reference(method: str, is_average: bool, functional: str | None) -> None:
    if functional is not None:
        raise InputError(
            f"{method} needs a Hartree–Fock state, and this is a Kohn–Sham one ({functional})."
        )
    if is_average:
        raise InputError(f"{method} needs one determinant, and not the average of a configuration.")


def spinor_label(spinors: Sequence[int] | Array, separator: str) -> str:
    """The first and the last, counted from 1. A set with gaps adds a checksum of its members."""
    label = f"{spinors[0] + 1}{separator}{spinors[-1] + 1}"
    if isinstance(_range_if_contiguous(spinors), range):
        return label
    return f"{label}-{zlib.crc32(np.array(spinors, '<i8').tobytes()):08x}"


def _gap_warnings(method: str, energies: RealArray, space: SpinorSpace) -> tuple[str, ...]:
    homo, lumo = energies[space.occupied].max(), energies[space.virtual].min()
    if (gap := lumo - homo) < _NO_GAP:
        raise InputError(
            f"{method} can have a vanishing denominator here: a virtual spinor at {lumo:.5f} Eh "
            f"is not above an occupied one at {homo:.5f} Eh."
        )
    return (f"{method} is in doubt: the gap is only {gap:.3f} Eh.",) if gap < _SMALL_GAP else ()


def _range_if_contiguous(spinors: Sequence[int] | Array) -> range | list[int]:
    span = range(spinors[0], spinors[-1] + 1)
    return span if len(span) == len(spinors) else list(map(int, spinors))
