"""Quasi-degenerate NEVPT2, with Dyall's H₀: the whole interaction among the active spinors, and
spinor energies for the core (i, j) and the virtual ones (a, b).

An excitation x is a set of holes in the core and of electrons in virtual spinors, with the energy
Δ_x. It takes a state I to a vector |x I⟩ over the active spinors (t, u, v). With the eigenstates k
of the active Hamiltonian, the effective Hamiltonian is

    H_JI = E_I δ_JI − Σ_xk ⟨x J|k⟩ ⟨k|x I⟩ / (Δ_x + E_k − E_I).

The Hermitian part of H is diagonalised. The k are sought within the span of the vectors of all the
states together (internal contraction), which is often the whole space. No choice among the members
of a degenerate level enters anywhere, so a level stays degenerate.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.errors import InputError, checked_integer
from relpauli.multiplets.casci import converged
from relpauli.multiplets.ci import CiStates, levels_of, lowest_level, whole_levels
from relpauli.multiplets.model import Model
from relpauli.multiplets.perturbers import Perturbers, Sources
from relpauli.multiplets.states import Multiplets, raised_count_warnings
from relpauli.numerics.reciprocal import SeparatedReciprocal
from relpauli.reference.spinor_space import checked_energy_limits
from relpauli.runtime.mpi import first_rank_leads
from relpauli.runtime.progress import reported
from relpauli.runtime.resources import require_memory
from relpauli.runtime.threads import blas_threads, thread_count
from relpauli.scf.eigensolver import eigenpairs

# By default no more states are corrected: the cost grows with their number.
_MOST_STATES = 200
# In Eh. A smaller denominator means an intruder state.
_LEAST_DENOMINATOR = 0.05
# The relative error allowed in the separated form of 1 / (Δ_x + E_k − E_I).
_TOLERANCE = 1e-8
# In Eh. An excitation whose integrals are all smaller is skipped. In an atom, most are by symmetry.
_NEGLIGIBLE = 1e-7
# A direction with less than this share of the largest weight is not in the span.
_NO_WEIGHT = 1e-12
# The numbers in one batch of vectors.
_BATCH = 2**24


@first_rank_leads
def nevpt2(
    states: Multiplets,
    count: int | None = None,
    *,
    active_energies: tuple[float, float] | None = None,
    threads: int | None = None,
    comm: Any = None,
) -> Multiplets:
    """Add the dynamic correlation, in second order, and let the states mix under it.

    Args:
        states: From `casci` or `casscf`.
        count: How many of the lowest states to correct. By default, all that lie at least 0.05 Eh
            below every state outside the active space. If those are over 200, it stops at the
            widest gap from state 51 to 201. `warnings` says if any are left out.
        active_energies: Only the core and virtual spinors between these energies are correlated.
            By default, all of positive energy.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. They share the integrals.
    """
    if not isinstance(states, Multiplets) or "NEVPT2" in states.method:
        what = (
            getattr(states, "method", None)
            if isinstance(states, Multiplets)
            else type(states).__name__
        )
        raise InputError(f"Expected what casci or casscf returns, not {what}.")
    limits = checked_energy_limits(
        (-np.inf, np.inf) if active_energies is None else active_energies
    )
    if count is not None and checked_integer("count", count, 1) > len(states.energies):
        raise InputError(f"{count} states are asked for, and there are {len(states.energies)}.")
    model, energies = states._model, states.energies - states._model.core_energy
    perturbers = Perturbers(model, limits, threads, comm)
    sectors = _Sectors(model, thread_count(threads))
    with blas_threads(sectors.threads):
        _require_memory(perturbers, 1)
        kept, notes = _states_to_correct(energies, count, perturbers, sectors)
        _require_memory(perturbers, kept)
        hamiltonian = np.diag(energies[:kept] + 0j)
        for kind in reported("NEVPT2", [(1, x) for x in perturbers.kinds(model.vectors[:kept])]):
            hamiltonian -= _second_order(kind(), sectors, energies[:kept])
        hamiltonian += perturbers.doubles_energy * np.eye(kept)
        energies, mixing = eigenpairs((hamiltonian + hamiltonian.conj().T) / 2)
    mixed = replace(model, vectors=mixing.T @ model.vectors[:kept], weights=lowest_level(energies))
    method, warnings = f"{states.method}/NEVPT2", states.warnings + notes
    return Multiplets(
        method, model.core_energy + energies, states.accuracy, warnings, mixed, threads
    )


class _Sectors:
    """The eigenstates of the active Hamiltonian, with up to two electrons more or fewer."""

    def __init__(self, model: Model, threads: int) -> None:
        self._model, self.threads = model, threads
        self.whole: Callable[[int], CiStates] = cache(
            lambda x: model.hamiltonian(x).all_states(threads)
        )

    def lowest_energy(self, more_electrons: int) -> float:
        hamiltonian = self._model.hamiltonian(more_electrons)
        return converged(hamiltonian.lowest_states(1, self.threads), self._model.scf).energies[0]

    def within(self, more_electrons: int, vectors: ComplexArray) -> CiStates:
        """The eigenstates within the span of these rows."""
        weights, mixing = eigenpairs(vectors.conj() @ vectors.T)
        kept = weights > _NO_WEIGHT * weights[-1]
        basis = (mixing[:, kept] / np.sqrt(weights[kept])).T @ vectors
        basis = np.linalg.qr(basis.T)[0].T  # The small weights have left rounding errors.
        images = self._model.hamiltonian(more_electrons).times(basis, self.threads)
        energies, mixing = eigenpairs(basis.conj() @ images.T)
        return CiStates(energies, mixing.T @ basis)


def _second_order(sources: Sources, sectors: _Sectors, energies: RealArray) -> ComplexArray:
    """[J, I]: Σ_xk ⟨x J|k⟩ ⟨k|x I⟩ / (Δ_x + E_k − E_I), for one class of excitations x."""
    count, found = len(energies), np.zeros((len(energies),) * 2, complex)
    step = sources.width if sources.coefficients else max(_BATCH // (sources.size * count), 1)
    if sources.width * count < sources.size:
        step, rows = sources.width, sources.vectors(slice(None)).reshape(sources.size, -1).T
        eigenstates = sectors.within(sources.more_electrons, rows)
    else:
        eigenstates = sectors.whole(sources.more_electrons)
    gaps = eigenstates.energies[:, None] - energies
    for first in range(0, sources.width * bool(gaps.size), step):
        batch = slice(first, first + step)
        overlaps = np.tensordot(eigenstates.vectors.conj(), sources.vectors(batch), 1)
        if sources.coefficients is None:
            amplitudes = overlaps / (sources.costs[batch, None] + gaps[:, None])
        else:
            amplitudes = _summed_over_x(sources.costs, sources.coefficients(), gaps, overlaps)
        found += overlaps.reshape(-1, count).conj().T @ amplitudes.reshape(-1, count)
    return found


def _summed_over_x(
    costs: RealArray, coefficients: Iterable[ComplexArray], gaps: RealArray, overlaps: ComplexArray
) -> ComplexArray:
    """Σ_xν c*_xμ c_xν overlaps[k, ν, I] / (Δ_x + gaps[k, I]), where the c come in batches of x."""
    reciprocal = SeparatedReciprocal(costs, gaps, _TOLERANCE)
    sums, first = np.zeros((reciprocal.terms, *2 * overlaps.shape[1:2]), complex), 0
    for batch in coefficients:
        (rows,) = np.nonzero(np.abs(batch).max(axis=1) > _NEGLIGIBLE)
        kept, weights = batch[rows], reciprocal.of_x(costs[first + rows])
        adjoint, first = np.ascontiguousarray(kept.conj().T), first + len(batch)
        sums += [adjoint * x @ kept for x in weights]
    of_gaps = reciprocal.of_y(gaps.ravel())
    amplitudes = np.zeros_like(overlaps)
    for total, weights in zip(sums, of_gaps.reshape(-1, *gaps.shape), strict=True):
        amplitudes += total @ (overlaps * weights[:, None])
    return amplitudes


def _states_to_correct(
    energies: RealArray, count: int | None, perturbers: Perturbers, sectors: _Sectors
) -> tuple[int, tuple[str, ...]]:
    """How many states to correct, and any warnings."""
    outside = [cost + sectors.lowest_energy(x) for x, cost in perturbers.least_costs().items()]
    levels = levels_of(energies)
    too_high = levels[energies > min(outside, default=np.inf) - _LEAST_DENOMINATOR]
    safe = int(np.sum(levels < too_high.min(initial=len(levels))))
    if safe < (count or 1):
        raise InputError(
            f"State {safe + 1} lies within {_LEAST_DENOMINATOR} Eh of a state outside the active "
            f"space, or above it, so NEVPT2 would diverge. Make more spinors active"
            + (f", or correct only {safe} states." if safe else ".")
        )
    if count is not None:
        return (kept := whole_levels(energies, count)), raised_count_warnings(count, kept)
    kept, reason = safe, "the next lies near a state outside the active space"
    if safe > _MOST_STATES:
        upper = np.diff(energies[_MOST_STATES // 4 : _MOST_STATES + 1])
        kept, reason = _MOST_STATES // 4 + 1 + int(upper.argmax()), "more would take long"
    note = f"NEVPT2 corrects the lowest {kept} of the {len(energies)} states: {reason}."
    return kept, (note,) * (kept < len(energies))


def _require_memory(perturbers: Perturbers, count: int) -> None:
    strings = perturbers.model.partition.strings
    size = max(strings.with_more(x).size for x in range(-2, 3))
    span = min(size, count * max(strings.spinors**2, len(perturbers.virtual), len(perturbers.core)))
    numbers = 3 * size * count * strings.spinors**2 + (8 * size + 3 * span) * span
    require_memory(
        16.0 * numbers + perturbers.bytes_needed(),
        f"NEVPT2 of {count} states, with {len(perturbers.core)} core and {len(perturbers.virtual)} "
        "virtual spinors,",
        "Correlate fewer spinors with active_energies, or correct fewer states.",
    )
