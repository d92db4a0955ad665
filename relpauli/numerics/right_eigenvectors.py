"""Davidson's method for the lowest eigenvalues of a block-diagonal matrix that is not Hermitian.

All blocks advance together, so each iteration needs one product with the matrix. Beyond the roots
that are wanted, each block follows a few spare ones until they clearly lie higher.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import ComplexArray, RealArray

RowsByBlock: TypeAlias = dict[int, ComplexArray]

SAME_LEVEL = 1e-6
"""Roots this close form one degenerate level, which is always returned whole."""
SPARE_ROOTS = 6
# A block's subspace is collapsed before it exceeds this many vectors for each root that it follows.
VECTORS_PER_ROOT = 10
# A spare root is settled when its residual is below this share of its height above the wanted ones.
_SETTLED = 0.03
# Each guess gets this much of a random vector, so that no symmetry is missing from the subspace.
_NOISE = 1e-2
_SMALLEST_DENOMINATOR = 1e-3
# A new direction of unit length is dropped if less than this lies outside the subspace.
_DEPENDENT = 1e-7


class Roots(NamedTuple):
    values: dict[int, ComplexArray]
    """For each block, by rising real part."""
    vectors: RowsByBlock
    """The right eigenvectors, of unit length."""
    residual: float
    """The largest residual norm among the unconverged roots, or zero if all have converged."""


def lowest_roots(
    multiply: Callable[[RowsByBlock], RowsByBlock],
    diagonals: Mapping[int, RealArray],
    copies: Mapping[int, int],
    count: int,
    tolerance: float,
    max_iterations: int,
    on_iteration: Callable[[float, Callable[[], RowsByBlock]], object],
    start: RowsByBlock | None = None,
) -> Roots:
    """The lowest `count` roots, and any that are degenerate with the last of them.

    Each root of a block counts as `copies[block]` roots. `on_iteration` gets the residual, and a
    function that gives the `start` for resuming from that iteration.
    """
    spare = max(SPARE_ROOTS // len(diagonals), 2)
    blocks = {key: _Subspace(diagonal) for key, diagonal in diagonals.items()}
    highest = _nth_lowest(diagonals, copies, 2 * (count + SPARE_ROOTS))
    new = start or {key: x.guesses(highest, spare) for key, x in blocks.items()}
    for _ in range(max_iterations):
        new = {key: blocks[key].orthonormal_outside(x) for key, x in new.items() if len(x)}
        if new := {key: x for key, x in new.items() if len(x)}:
            for key, images in multiply(new).items():
                blocks[key].extend(new[key], images)
        values = {key: x.values.real for key, x in blocks.items()}
        highest = _nth_lowest(values, copies, count) + SAME_LEVEL
        new = {key: x.corrections(highest, spare, tolerance) for key, x in blocks.items()}
        residual = max(x.residual for x in blocks.values())
        on_iteration(residual, lambda: {key: x.best_vectors() for key, x in blocks.items()})
        if not residual:
            break
    wanted = {key: (x, x.values.real < highest) for key, x in blocks.items()}
    return Roots(
        {key: x.values[is_wanted] for key, (x, is_wanted) in wanted.items()},
        {key: x.columns[:, is_wanted].T @ x.basis for key, (x, is_wanted) in wanted.items()},
        residual,
    )


class _Subspace:
    """The trial vectors of one block, as rows, and their products with the matrix."""

    def __init__(self, diagonal: RealArray) -> None:
        self._diagonal = diagonal
        self.basis = self._images = np.zeros((0, len(diagonal)), complex)
        self._projected = np.zeros((0, 0), complex)
        self.residual = np.inf

    def guesses(self, highest: float, spare: int) -> ComplexArray:
        """A noisy unit vector for each diagonal element up to `highest`, and at least `spare`."""
        diagonal, size = self._diagonal, len(self._diagonal)
        count = min(max(int(np.sum(diagonal <= highest + SAME_LEVEL)), spare), size)
        found = _NOISE / np.sqrt(size) * np.random.default_rng(0).normal(size=(count, size))
        found /= 1 + diagonal - diagonal.min()
        found[np.arange(count), np.argsort(diagonal, kind="stable")[:count]] = 1
        return found.astype(complex)

    def orthonormal_outside(self, vectors: ComplexArray) -> ComplexArray:
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        for _ in range(2):  # The second pass removes the rounding of the first.
            vectors = vectors - (vectors.conj() @ self.basis.T).conj() @ self.basis
            weights, mixtures = np.linalg.eigh(vectors @ vectors.conj().T)
            kept = weights > _DEPENDENT**2
            vectors = (mixtures[:, kept] / np.sqrt(weights[kept])).conj().T @ vectors
        return vectors

    def extend(self, vectors: ComplexArray, images: ComplexArray) -> None:
        above = (self.basis @ images.conj().T).conj()
        self.basis, self._images = (
            np.vstack([self.basis, vectors]),
            np.vstack([self._images, images]),
        )
        below = vectors.conj() @ self._images.T
        self._diagonalise(np.vstack([np.hstack([self._projected, above]), below]))

    def corrections(self, highest: float, spare: int, tolerance: float) -> ComplexArray:
        """The preconditioned residuals of the unconverged roots. It also sets `residual`."""
        followed = int(np.sum(self.values.real < highest)) + spare
        # The eigenvectors of a degenerate level may be nearly parallel. Schur vectors never are.
        self._schur = np.linalg.qr(self.columns[:, : 2 * followed])[0]
        if len(self.basis) > (VECTORS_PER_ROOT - 1) * followed:
            self.basis, self._images = self.best_vectors(), self._schur.T @ self._images
            self._diagonalise(self._schur.conj().T @ self._projected @ self._schur)
            self._schur = np.linalg.qr(self.columns)[0]
        wanted, values = self._schur[:, :followed], self.values.real[:followed]
        residuals = wanted.T @ self._images - (self._projected @ wanted).T @ self.basis
        lengths = np.linalg.norm(residuals, axis=1)
        moves = lengths > np.maximum(tolerance, _SETTLED * (values - highest))
        self.residual = float(lengths[moves].max(initial=0))
        gaps = values[moves, None] - self._diagonal
        gaps[np.abs(gaps) < _SMALLEST_DENOMINATOR] = _SMALLEST_DENOMINATOR
        return residuals[moves] / gaps

    def best_vectors(self) -> ComplexArray:
        return self._schur.T @ self.basis

    def _diagonalise(self, projected: ComplexArray) -> None:
        values, columns = np.linalg.eig(projected)
        order = np.argsort(values.real)
        self._projected, self.values, self.columns = projected, values[order], columns[:, order]


def _nth_lowest(values: Mapping[int, RealArray], copies: Mapping[int, int], n: int) -> float:
    """The nth lowest value over all blocks, or the highest if there are fewer than n."""
    lowest = [np.repeat(np.sort(x)[:n], copies[key]) for key, x in values.items()]
    return float(np.sort(np.concatenate(lowest))[:n][-1])
