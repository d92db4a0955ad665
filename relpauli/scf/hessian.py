"""The orbital Hessian of a determinant, as its products with rotations.

Rotating the occupied spinors O into the virtual ones V, O → O + V X, changes the energy by
Re tr X† H X in second order, with

    (H X)_ai = (ε_a − ε_i) X_ai + ⟨a| δF[V X O† + O X† V†] |i⟩.

H is linear only over the reals, so a vector holds the real and imaginary parts of X.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Generic, TypeVar

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.energy.mean_field import MeanField
from relpauli.fock.build_level import BuildLevel
from relpauli.fock.spin_average import without_odd_noise
from relpauli.numerics.davidson import ByBlock
from relpauli.scf.frame import Spinors
from relpauli.spin.matrices import BLOCK_NAMES, BlockMatrix, QuaternionMatrix
from relpauli.spin.quaternions import adjoint, from_spin_block


class Rotations:
    """The occupied–virtual rotations X of any determinant, as real vectors in a single block.

    The spinors are over the `components`, "L" or "LS". The last `negative` virtual spinors have
    negative energy. `large_only` leaves those out, and keeps only the LL block of a matrix.
    """

    def __init__(
        self, occupied: Spinors, virtual: Spinors, components: str, negative: int = 0
    ) -> None:
        self.occupied, self.virtual = occupied, virtual
        self.gaps = virtual.energies[:, None] - occupied.energies
        self.diagonal = np.repeat(self.gaps, 2)
        """The Hessian without the response of the mean field."""
        self.size = len(self.diagonal)
        self.scale: RealArray | float = 1.0
        """The factors that turn a vector's elements into those of X."""
        self._components = components
        self._positive_count = len(virtual.energies) - negative
        self.positive = slice(0, 2 * self.gaps[: self._positive_count].size)
        self.negative = slice(self.positive.stop, self.size)

    def matrix(self, vector: RealArray) -> ComplexArray:
        """X."""
        return (self.scale * vector).view(complex).reshape(self.gaps.shape)

    def packed(self, elements: Array) -> RealArray:
        """The vector of a gradient ⟨a|F|i⟩. Missing rows are zero."""
        numbers = np.ascontiguousarray(elements, complex).view(float).ravel()
        return self.scale * np.pad(numbers, (0, self.size - len(numbers)))

    def density(self, *vectors: RealArray | None, large_only: bool = False) -> QuaternionMatrix:
        """V X O† + O X† V†, summed over a vector or None for each block."""
        occupied, virtual = self._spinors(large_only)
        names = "L" if large_only else self._components
        kept = dict(zip(names, np.split(occupied, len(names)), strict=True))
        halves: dict[str, Array] = {}
        for block, vector in enumerate(vectors):
            if vector is not None:
                moved = virtual @ self.matrix(vector)[: virtual.shape[1]]
                for x, part in zip(names, np.split(moved, len(names)), strict=True):
                    for y in names:
                        halves[x + y] = halves.get(x + y, 0) + self._outer(part, kept[y], block)
        present = (x for x in BLOCK_NAMES if x in halves)
        return QuaternionMatrix({x: halves[x] + adjoint(halves[x[::-1]]) for x in present})

    def vector(self, matrix: BlockMatrix, block: int, large_only: bool = False) -> RealArray:
        """⟨a|matrix|i⟩, in one block."""
        occupied, _ = self._spinors(large_only)
        return self.vector_of_images(self._applied(matrix, occupied, block), large_only)

    def vector_of_images(self, images: Array, large_only: bool = False) -> RealArray:
        """The same, from a matrix times the occupied spinors."""
        _, virtual = self._spinors(large_only)
        return self.packed((virtual.T @ images.conj()).conj())

    def _outer(self, moved: Array, occupied: Array, block: int) -> Array:
        return from_spin_block(moved @ occupied.conj().T)

    def _applied(self, matrix: BlockMatrix, occupied: Array, block: int) -> Array:
        return matrix @ occupied

    def _spinors(self, large_only: bool) -> tuple[Array, Array]:
        occupied, virtual = self.occupied.columns, self.virtual.columns
        if not large_only:
            return occupied, virtual
        large = slice(len(occupied) // len(self._components))
        return occupied[large], virtual[large, : self._positive_count]


R = TypeVar("R", bound=Rotations)


@dataclass
class OrbitalHessian(Generic[R]):
    mean_field: MeanField
    density: Any
    """Of the whole determinant, in the form that the mean field's builder takes."""
    rotations: R
    at_once: int
    """How many densities share one pass over the integrals."""

    def products(self, vectors: ByBlock, level: BuildLevel, approximate: bool) -> list[RealArray]:
        """H times each vector. One density takes a vector of every block through the Fock build.

        If `approximate`, only the large components respond: by (LL|LL), and XC on a coarse grid.
        """
        rotations = self.rotations
        respond = self.mean_field.rough_response if approximate else self.mean_field.response
        products = [rotations.diagonal * x for x in vectors]
        responding = rotations.positive if approximate else slice(None)
        rows = list(zip_longest(*(np.flatnonzero(x[:, responding].any(axis=1)) for x in vectors)))
        for first in range(0, len(rows), self.at_once):
            batch = rows[first : first + self.at_once]
            changes = [rotations.density(*_rows(vectors, x), large_only=approximate) for x in batch]
            changes = list(map(without_odd_noise, changes))  # A time-even D costs far less.
            for row, potential in zip(batch, respond(self.density, changes, level), strict=True):
                for block, k in enumerate(row):
                    if k is not None:
                        products[block][k] += rotations.vector(potential, block, approximate)
        return products


def _rows(vectors: ByBlock, rows: Sequence[Any]) -> list[RealArray | None]:
    return [None if k is None else x[k] for x, k in zip(vectors, rows, strict=True)]
