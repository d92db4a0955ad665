"""Second-order Møller–Plesset theory (MP2), in the no-pair approximation.

    E = ½ Σ_ijab (ia|jb)* [(ia|jb) − (ib|ja)] / (ε_i + ε_j − ε_a − ε_b),

over the occupied spinors i and j, and the virtual spinors a and b of positive energy.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.correlation.batches import OccupiedBatch, summed_over_pairs
from relpauli.correlation.correlated_spinors import CorrelatedSpinors, spinor_label
from relpauli.correlation.interactions import Interaction
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.correlation.transformation import estimated_pivots, work_bytes
from relpauli.io.saved_work import fingerprint_of
from relpauli.reference.reference import Reference
from relpauli.reference.spinor_space import (
    SpinorChoice,
    SpinorSpace,
)
from relpauli.runtime.mpi import Share, SharedWorker, first_rank_leads
from relpauli.runtime.threads import blas_threads_for, in_threads, thread_count
from relpauli.scf.result import Result

DEFAULT_THRESHOLD = 1e-6


@dataclass(frozen=True)
class Correlation:
    """An MP2 energy. Everything is in Eh."""

    energy: float
    """Hartree–Fock and correlation together."""
    correlation_energy: float
    coulomb_energy: float
    """The correlation energy that the Coulomb integrals alone give, with the same spinors."""
    magnetic_energy: float
    """What the Gaunt and gauge integrals add to that."""
    active: range | list[int]
    """The correlated spinors: a range if one was given or they are contiguous."""
    threshold: float
    """The threshold of the Cholesky decomposition."""
    accuracy: str
    """The accuracy of the Hartree–Fock state. "fast" is approximate."""
    warnings: tuple[str, ...]


@first_rank_leads
def mp2(
    result: Result,
    active: SpinorChoice | None = None,
    *,
    threshold: float = DEFAULT_THRESHOLD,
    threads: int | None = None,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Correlation:
    """The no-pair MP2 energy of a closed shell or an unrestricted determinant.

    Args:
        result: A converged Hartree–Fock determinant.
        active: The spinors to correlate: a range or a list, counted from 0, or a name such as
            "valence". `spinors_between` chooses them by energy. By default, all of positive energy.
        threshold: Of the Cholesky decomposition. It is about the largest error of an integral.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments count.
        checkpoint: A folder to keep the batches in. A stopped run resumes from its last one.
    """
    spinors = CorrelatedSpinors.of(result, active, "MP2", threads)
    integrals = SpinorIntegrals(Reference(result, threads, comm), spinors.space, threshold)
    coulomb = whole = 0.0
    if spinors.can_be_correlated:
        task = f"MP2 of spinors {spinors.label} at the threshold {integrals.threshold:g}"
        fingerprint = fingerprint_of(result, task)
        coulomb, whole = _energies(integrals, spinors.space, checkpoint, fingerprint)
    energies = result.energy + whole, whole, coulomb, whole - coulomb
    settings = spinors.shown, integrals.threshold, result.accuracy
    return Correlation(*energies, *settings, spinors.warnings)


class PairEnergies:
    """The MP2 pair energies, for pairs ij of occupied spinors. Each MPI rank does its share.

    Each index may stand for a Kramers pair. An integral is then Σ G_xy u_x ⊗ u_y, with sixteen real
    G and the 2×2 units u. Summing over the partners then gives a fixed quadratic form in the G.
    """

    def __init__(self, integrals: SpinorIntegrals) -> None:
        energies = integrals.reference.result.orbital_energies
        self._occupied, self._virtual = (energies[integrals.indices(x)] for x in "ov")
        self._signs = [x.signs for x in integrals.interactions]
        self._threads = integrals.reference.requested_threads
        units = integrals.units
        self._units = len(units)
        four = units.conj(), units.conj(), units, units
        self._direct = np.einsum("xst,yuv,zst,wuv->xyzw", *four).real.reshape(len(units) ** 2, -1)
        self._exchange = np.einsum("xst,yuv,zsv,wut->xyzw", *four).real.reshape(len(units) ** 2, -1)

    def __call__(self, share: Share, first: OccupiedBatch, second: OccupiedBatch) -> list[Array]:
        """The sum over j ≤ i, from the Coulomb integrals and from all. Both orders are counted."""

        def of_pair(pair: list[int]) -> RealArray:
            row, column = pair
            i, j = first.members[row], second.members[column]
            gaps = self._occupied[i] + self._occupied[j] - self._virtual[:, None] - self._virtual
            weights = (0.5 if i == j else 1) / gaps
            parts = zip(self._signs, first.vectors, second.vectors, strict=True)
            coulomb, *magnetic = (_integrals(signs, x[row], y[column]) for signs, x, y in parts)
            alone = self._energy(coulomb, weights)
            whole = self._energy(sum(magnetic, coulomb), weights) if magnetic else alone
            return np.array([alone, whole])

        pairs = np.argwhere(np.greater_equal.outer(first.members, second.members))
        own = pairs[share.rank :: share.ranks].tolist()
        return [sum(in_threads(of_pair, own, thread_count(self._threads)), np.zeros(2))]

    def _energy(self, integrals: RealArray, weights: RealArray) -> float:
        """Σ_ab weight_ab (ia|jb)* [(ia|jb) − (ib|ja)]."""
        n = len(weights)
        g = integrals.reshape(n, self._units, n, self._units).swapaxes(1, 2).reshape(n * n, -1)
        exchanged = (g @ self._exchange.T).reshape(n, n, -1).swapaxes(0, 1).reshape(n * n, -1)
        return float(np.vdot(g * weights.reshape(-1, 1), g @ self._direct.T - exchanged))


def _integrals(signs: RealArray, first: RealArray, second: RealArray) -> RealArray:
    """(ia|jb) = Σ sign B_ia B_jb for one i and one j, as G[a and x, b and y]."""
    return np.sum(
        [sign * (x @ y.T) for sign, x, y in zip(signs, first, second, strict=True)], axis=0
    )


def _energies(
    integrals: SpinorIntegrals, space: SpinorSpace, checkpoint: Any, fingerprint: str
) -> list[float]:
    """The correlation energy from the Coulomb integrals, and from all."""
    reference = integrals.reference
    sizes = reference.basis.size, integrals.interactions, len(space.virtual)
    memory = mp2_bytes(*sizes, integrals.threshold, reference.threads)
    on_all_ranks = SharedWorker(reference.comm, PairEnergies(integrals))
    with blas_threads_for(4 * reference.basis.size, reference.threads):
        return summed_over_pairs(
            lambda *batches: on_all_ranks(*batches)[0], integrals, memory, checkpoint, fingerprint
        ).tolist()


def mp2_bytes(
    functions: int,
    interactions: Sequence[Interaction],
    virtual: int,
    threshold: float,
    threads: int,
) -> tuple[float, float]:
    """Upper estimates in bytes: the fixed part, and the vectors of one occupied spinor or pair."""
    pivots = [estimated_pivots(functions, x, threshold) for x in interactions]
    channels = [len(x.signs) for x in interactions]
    fixed = work_bytes(functions, max(pivots), threads) + threads * 300 * virtual**2
    return fixed, 16 * virtual * float(np.dot(pivots, channels))


def mp2_folder(beside: str | Path | None, spinors: Sequence[int] | Array) -> Path | None:
    """The folder for MP2's work, beside an SCF's checkpoint. Each set of spinors has its own."""
    return None if beside is None else Path(f"{beside}.mp2-{spinor_label(spinors, '-')}")
