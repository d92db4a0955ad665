"""Sets of a result's spinors, chosen by number, by energy or by name."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import Array, IndexArray
from relpauli.errors import InputError, checked_integer, checked_number
from relpauli.reference.reference import Reference
from relpauli.scf.result import Result, checked_result
from relpauli.states.guess import atomic_shell
from relpauli.states.subshell_name import parse_subshell_name
from relpauli.system.configurations import Subshell, parse_configuration
from relpauli.system.molecule import Molecule

SpinorChoice: TypeAlias = range | list[int] | IndexArray | str
"""Spinor numbers counted from 0, or a name: "valence", "Dy 4f", "S2 2p3/2"."""

# Spinors this close in energy are degenerate: in Eh, and relative to the energy.
# The convergence error of an SCF splits a level by less.
_SAME_LEVEL = 1e-5
_RELATIVE_SAME_LEVEL = 1e-9
# A spinor belongs to a subshell if its weight there is over a half, and exceeds that of every
# spinor left out by the margin.
_LEAST_WEIGHT = 0.5
_WEIGHT_MARGIN = 0.2
# The atomic number from which each subshell is core. These are ORCA's defaults (manual 7.0,
# "Frozen Core Options"): 2, 10, 18, 28, 36, 46, 68 and 100 electrons.
_CORE_FROM = {
    5: "1s",
    13: "2s 2p",
    31: "3s 3p",
    39: "3d",
    49: "4s 4p",
    71: "4d",
    81: "4f 5s 5p",
    104: "5d 5f 6s 6p",
}


class SpinorSpace(NamedTuple):
    """The spinors of a correlated method, as sorted indices into those of the result."""

    frozen: IndexArray
    """Full, and not correlated."""
    occupied: IndexArray
    """Correlated, and full or in an averaged open shell."""
    virtual: IndexArray
    """Correlated, and empty."""
    is_paired: bool
    """Whether each set consists of whole Kramers pairs."""

    @classmethod
    def of(cls, result: Result, active: IndexArray) -> "SpinorSpace":
        """Outside `active`, the full spinors are frozen and the empty ones are dropped."""
        occupations = result.occupations
        frozen = np.setdiff1d(np.flatnonzero(occupations), active)
        if partly_filled := frozen[occupations[frozen] != 1].tolist():
            raise InputError(
                f"The spinors {partly_filled} (counted from 0) are partly filled, and so must be "
                "active: those outside must be full or empty."
            )
        is_paired = result.kramers_restricted and are_whole_pairs(active)
        is_empty = occupations[active] == 0
        return cls(frozen, active[~is_empty], active[is_empty], is_paired)

    @property
    def active(self) -> IndexArray:
        return np.union1d(self.occupied, self.virtual)


def are_whole_pairs(spinors: IndexArray) -> bool:
    """Whether each has its Kramers partner among them. Spinors 2k and 2k + 1 are partners."""
    return bool(np.isin(spinors ^ 1, spinors).all())


def chosen_spinors(
    result: Result, choice: SpinorChoice, keyword: str, threads: int | None = None
) -> IndexArray:
    """The sorted indices of a user's choice. `keyword` names the argument in messages."""
    count = len(checked_result(result).occupations)
    if isinstance(choice, str):
        reference = Reference(result, threads)
        if choice.strip().lower() == "valence":
            return np.setdiff1d(np.arange(count), _core(reference))
        return _subshell(reference, choice, keyword)
    numbers = choice.tolist() if isinstance(choice, np.ndarray) else choice
    # A tuple is refused, since (2, 8) may mean two spinors or the ends of a range.
    if not isinstance(numbers, range | list) or not numbers:
        raise InputError(
            f"{keyword} must be a range or a list of spinors that is not empty, or a name such as "
            f'"valence" or "Dy 4f", not {choice!r:.80}.'
        )
    is_chosen = np.zeros(count, bool)
    for number in numbers:
        spinor = checked_integer(f"A spinor in {keyword}", number)
        if not 0 <= spinor < count:
            raise InputError(
                f"{keyword} has {spinor}, and there is no such spinor among the {count}, "
                "which are counted from 0."
            )
        if is_chosen[spinor]:
            raise InputError(f"{keyword} has spinor {spinor} twice.")
        is_chosen[spinor] = True
    return np.flatnonzero(is_chosen)


def spinors_between(result: Result, lowest: float, highest: float) -> range:
    """The spinors with energies from `lowest` to `highest`, in Eh.

    A degenerate level is never cut: it is taken whole if its mean energy lies between the two.
    """
    energies = _level_means(checked_result(result), result.orbital_energies)
    lowest, highest = checked_energy_limits((lowest, highest))
    (inside,) = np.nonzero((lowest <= energies) & (energies <= highest))
    if not len(inside):
        raise InputError(f"No spinor has an energy from {lowest:g} to {highest:g} Eh.")
    return range(inside[0], inside[-1] + 1)


def checked_energy_limits(limits: Any) -> tuple[float, float]:
    """The lowest and the highest energy of a window. Either may be infinite."""
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise InputError(f"A range of energies is two numbers, not {limits!r}.")
    lowest, highest = (
        x if x in (-np.inf, np.inf) else checked_number("A spinor's energy", x) for x in limits
    )
    if lowest >= highest:
        raise InputError(f"A range of energies must rise, and {lowest:g} to {highest:g} does not.")
    return lowest, highest


def cut_level_warnings(result: Result, spinors: Sequence[int] | IndexArray) -> tuple[str, ...]:
    """A warning for each degenerate level of which `spinors` has only a part."""
    levels = _levels(result)
    cut = np.intersect1d(levels[spinors], np.delete(levels, spinors))
    return tuple(
        f"The choice of spinors cuts the degenerate level at {energy:.5f} Eh, "
        "so the result depends on how that level's spinors happen to be mixed."
        for energy in result.orbital_energies[np.searchsorted(levels, cut)]
    )


def core_electrons(molecule: Molecule) -> int:
    """The number of electrons that the choice "valence" freezes."""
    return sum(4 * subshell.l + 2 for _, subshell in _core_subshells(molecule))


def _core_subshells(molecule: Molecule) -> list[tuple[int, Subshell]]:
    """The subshells of the frozen core, each with the index of its atom."""
    return [
        (index, subshell)
        for index, atom in enumerate(molecule.atoms)
        for first, subshells in _CORE_FROM.items()
        if atom.nuclear_charge >= first
        for subshell in parse_configuration(subshells)
    ]


def _core(reference: Reference) -> IndexArray:
    """The core spinors, found by overlap: one atom's core may lie above another's valence."""
    result = reference.result
    subshells = _core_subshells(result.molecule)
    columns = [atomic_shell(reference.mean_field, *x).columns for x in subshells]
    if not columns:
        return np.zeros(0, int)
    core = _most_like(reference, np.hstack(columns), "the atoms' core")
    if np.any(result.occupations[core] != 1) or len(core) == len(result.occupations):
        raise InputError(
            f'"valence" freezes a core of {len(core)} electrons, and this state does not have a '
            "full core with spinors outside it. Choose the spinors by number."
        )
    return core


def _subshell(reference: Reference, name: str, keyword: str) -> IndexArray:
    """The spinors of a subshell: "S 2p" on every sulfur atom, and "S2 2p" on atom 2 alone."""
    if not (named := parse_subshell_name(name)):
        raise InputError(
            f'Cannot read {keyword}={name[:40]!r}: expected "valence", or a subshell such as '
            '"Dy 4f" or "S2 2p3/2".'
        )
    symbol, number = named.symbol, named.number
    if not (atoms := named.atoms(reference.result.molecule)):
        missing = f"atom {number} of the molecule is not" if number else "the molecule has no"
        raise InputError(f"{keyword} is {name!r}, and {missing} {symbol} (a ghost does not count).")
    columns = [named.spinors(reference.mean_field, atom) for atom in atoms]
    return _most_like(reference, np.hstack(columns), repr(name))


def _most_like(reference: Reference, atomic: Array, name: str) -> IndexArray:
    """As many spinors as `atomic` has columns: those with the most weight in their span."""
    builder, result = reference.builder, reference.result
    bras = (builder.metric @ atomic).conj().T
    overlaps = bras @ builder.from_standard(result.coefficients)
    weights = np.sum(overlaps.conj() * np.linalg.solve(bras @ atomic, overlaps), axis=0).real
    # A degenerate level has one weight, however its spinors are mixed, and so is never cut.
    weights = _level_means(result, weights)
    count = atomic.shape[1]
    last_in, first_out = np.pad(np.sort(weights)[::-1], (0, count))[[count - 1, count]]
    if last_in <= _LEAST_WEIGHT or last_in - first_out < _WEIGHT_MARGIN:
        raise InputError(
            f"The overlaps with the free atom do not single out the {count} spinors of {name}: the "
            f"last of them has a weight of {last_in:.2f} there, and the next spinor has "
            f"{first_out:.2f}. They are mixed or degenerate with others, as in a bond or among "
            "equivalent atoms. Name the whole element and subshell, or choose by number."
        )
    return np.flatnonzero(weights >= last_in)


def _levels(result: Result) -> IndexArray:
    """The number of each spinor's degenerate level."""
    energies = result.orbital_energies
    gaps = np.diff(energies, prepend=energies[:1])
    return np.cumsum(gaps > _SAME_LEVEL + _RELATIVE_SAME_LEVEL * np.abs(energies))


def _level_means(result: Result, values: Array) -> Array:
    """For each spinor, the mean of `values` over its degenerate level."""
    levels = _levels(result)
    return (np.bincount(levels, values) / np.bincount(levels))[levels]
