"""Cholesky vectors of spinor products, from the integrals of scalar functions.

    B_pq^P = Σ_Q (L⁻¹)_PQ (Q|Ω_pq),        over the pivots Q, with (Q|Q') = L Lᵀ.

For a batch of pivots it takes four matrix products, all of them real:

1. (Q|form_f(μ, ν)), from the Hermite expansion of each pair.
2. The sum over μ, with the left spinors. Until here there is no spin in the integrals.
3. The sum over the forms f, each with its Pauli matrices.
4. The sum over ν and its spin, with the right spinors.

If both sets are in Kramers pairs, only the first spinor of each left pair is transformed.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.correlation.cholesky import Decomposition, decomposed
from relpauli.correlation.interactions import Interaction
from relpauli.correlation.products import PairBatch, PairLister, shell_sizes
from relpauli.integrals.hermite_functions import HermiteFunctions
from relpauli.reference.reference import Reference
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.progress import reported
from relpauli.runtime.threads import in_threads, thread_count
from relpauli.spin.matrices import COMPONENT_INDEX
from relpauli.spin.quaternions import BAR, to_spin_block

# The memory for one thread's batch of pivots, and the batch sizes at which BLAS is efficient.
_BATCH_BYTES = 2**29 + 2**28
_FEWEST_PIVOTS = 8
_MOST_PIVOTS = 96
# Bytes for each pivot of a batch, over N²: the scalar integrals and their half-transformed copies.
_BYTES_FOR_A_PIVOT = 100


def estimated_pivots(functions: int, interaction: Interaction, threshold: float) -> int:
    """An upper estimate, fitted to all the spinors of HBr. Valence spinors need about half."""
    digits = -np.log10(threshold) + (2 if "LL" in interaction.units else 0)
    return int(1.5 * max(digits, 1) * functions)


def work_bytes(functions: int, pivots: int, threads: int) -> float:
    """An upper estimate, without the vectors: the expansions, the decomposition and the batches."""
    batch = _pivots_in_a_batch(functions) * _BYTES_FOR_A_PIVOT * functions**2
    return 4000 * functions**2 + 48 * pivots**2 + threads * batch


class Transformation:
    """The Cholesky vectors of one interaction, between two sets of spinors given as columns."""

    def __init__(
        self,
        reference: Reference,
        interaction: Interaction,
        left: ComplexArray,
        right: ComplexArray,
        threshold: float,
    ) -> None:
        basis, c = reference.basis, reference.hamiltonian.speed_of_light
        self._reference = reference
        self.interaction = interaction
        self._right = right
        of_left, of_right = (shell_sizes(basis, x) for x in (left, right))
        self._lister = PairLister(basis, interaction, c, of_left, of_right, threshold)

    @cached_property
    def decomposition(self) -> Decomposition:
        """The pivots and their factor. A resumed run assigns the saved ones to this attribute."""
        if not self._batches:
            nothing = np.zeros(0, int)
            pivots = HermiteFunctions(
                np.zeros((0, 8)), nothing, nothing.reshape(0, 3), np.zeros(0), False
            )
            return Decomposition(pivots, np.zeros((0, 0)))
        return decomposed(self._batches, self._lister.threshold, self._reference.threads)

    def vectors(self, left: ComplexArray) -> RealArray:
        """B[left spinor, channel, right spinor and its real or imaginary part, P].

        The screening and the pivots were chosen for the constructor's left spinors. So `left` must
        be some of those, or lie close to them.
        """
        (vectors,) = self._on_all_ranks(left, self.decomposition.pivots)
        if vectors.size:
            flat = vectors.reshape(-1, vectors.shape[-1])
            factor = self.decomposition.factor
            flat[:] = solve_triangular(
                factor, flat.T, lower=True, overwrite_b=True, check_finite=False
            ).T
        return vectors

    @cached_property
    def _batches(self) -> list[PairBatch]:
        return self._lister.batches(self._reference.threads)

    @cached_property
    def _on_all_ranks(self) -> SharedWorker:
        worker = _Worker(
            self.interaction, self._batches, self._right, self._reference.requested_threads
        )
        return SharedWorker(self._reference.comm, worker)


class _Worker:
    """What each MPI rank does, for its share of the batches of pivots."""

    def __init__(
        self,
        interaction: Interaction,
        pairs: Sequence[PairBatch],
        right: ComplexArray,
        threads: int | None,
    ) -> None:
        self._size = size = len(right) // 4
        self._interaction = interaction
        self._pairs = pairs
        self._threads = threads
        units = dict(interaction.units)
        if "LS" in units:
            units["SL"] = -BAR * units["LS"]
        # Step 3, as [channel, spin and part after, f, spin and part before]. A part is Re or Im.
        self._spin_sums = {
            block: np.einsum("tfsuxy->tuyfsx", _as_real(np.tensordot(x, _UNITS, 1))).reshape(
                4 * len(x), -1
            )
            for block, x in units.items()
        }
        # Step 4, as [component, spinor and part, spin and part and ν].
        by_spin = _as_real(right.reshape(2, 2, size, -1))
        self._right = np.einsum("ksnaxy->kaysxn", by_spin).reshape(2, -1, 4 * size)

    def __call__(self, share: Share, left: ComplexArray, pivots: HermiteFunctions) -> list[Array]:
        """(Q|Ω_pq), in the shape of `Transformation.vectors`."""
        by_spin = left.conj().reshape(2, 2, self._size, -1)
        real_left = np.stack([by_spin.real, by_spin.imag], axis=2).transpose(0, 4, 1, 2, 3)
        work = partial(self._of_batch, real_left.reshape(2, -1, self._size), pivots)
        step = _pivots_in_a_batch(self._size)
        starts = range(0, len(pivots), step)[share.rank :: share.ranks]
        batches = [slice(x, x + step) for x in starts]
        channels = len(self._interaction.signs)
        vectors = np.zeros((left.shape[1], channels, self._right.shape[1], len(pivots)))
        jobs = reported(f"{self._interaction.name} integrals", [(1, x) for x in batches])
        results = in_threads(work, jobs, thread_count(self._threads))
        for batch, found in zip(batches, results, strict=True):
            vectors[..., batch] = found
        return [vectors]

    def _of_batch(self, left: RealArray, pivots: HermiteFunctions, batch: slice) -> RealArray:
        n = self._size
        spinors = left.shape[1] // 4
        total: Any = 0
        for block, scalars in self._scalar_integrals(pivots[batch]):
            row, column = (COMPONENT_INDEX[x] for x in block)
            half = left[row] @ scalars.reshape(len(scalars), n, -1)
            half = half.reshape(len(scalars), spinors, 4, -1).swapaxes(0, 1)
            with_spin = self._spin_sums[block] @ half.reshape(spinors, 4 * len(scalars), -1)
            total += self._right[column] @ with_spin.reshape(spinors, -1, 4 * n, scalars.shape[-1])
        return total

    def _scalar_integrals(self, pivots: HermiteFunctions) -> Iterator[tuple[str, RealArray]]:
        """For each block, (Q|form_f(μ, ν)) as [f, μ, ν, Q]."""
        n = self._size
        forms = {x: self._interaction.forms(x) for x in self._interaction.units}
        found = {block: np.zeros((len(x), n, n, len(pivots))) for block, x in forms.items()}
        for batch in self._pairs:
            hermites = pivots.repulsions(batch.functions).reshape(len(pivots), *batch.weights.shape)
            hermites = hermites.transpose(1, 2, 0)
            for block, rows, columns, expansions in batch.forms:
                count = expansions.shape[-1]
                values = expansions.reshape(len(expansions), -1, count) @ hermites[:, :count]
                values = values.reshape(*expansions.shape[:-1], -1).swapaxes(0, 1)
                found[block][:, rows, columns] = values
                if block[0] == block[1]:
                    values[1:] *= -1  # ∇×∇ is antisymmetric.
                    found[block][:, columns, rows] = values
        yield from found.items()
        if "LS" in found:
            yield "SL", np.ascontiguousarray(found["LS"].swapaxes(1, 2))


# [a, spin, spin]: the e_a.
_UNITS = np.array([to_spin_block(unit[:, None, None]) for unit in np.eye(4)])


def _as_real(factors: ComplexArray) -> RealArray:
    """[…, part before, part after]: multiplication by each number, on real and imaginary parts."""
    real = factors.real
    imaginary = factors.imag
    return np.stack([np.stack([real, imaginary], -1), np.stack([-imaginary, real], -1)], -2)


def _pivots_in_a_batch(functions: int) -> int:
    fitting = _BATCH_BYTES // (_BYTES_FOR_A_PIVOT * functions**2)
    return int(np.clip(fitting // 8 * 8, _FEWEST_PIVOTS, _MOST_PIVOTS))
