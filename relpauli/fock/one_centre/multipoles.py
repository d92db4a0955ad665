"""Blocks of a matrix as multipoles: radial matrices for each rank K and projection Q."""

from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.fock.one_centre.angular import to_multipoles
from relpauli.symmetry.spinor_basis import SpinorBasis


class Radial(NamedTuple):
    """The multipoles that matter between one l and another."""

    labels: IndexArray
    """2 (K² + K + Q) for a real part, and one more for an imaginary part; rising."""
    values: RealArray
    """[label, level 1, level 2, radial 1, radial 2]."""


Multipoles: TypeAlias = dict[tuple[int, int], Radial]


def ranks(labels: IndexArray) -> IndexArray:
    return np.sqrt(labels // 2).astype(np.intp)


def label_limit(l1: int, l2: int) -> int:
    """Labels from here on have a rank that these l cannot carry."""
    return 2 * (l1 + l2 + 2) ** 2


class MultipoleExpansion:
    def __init__(self, basis: SpinorBasis) -> None:
        self._basis = basis
        self._sums = {(c, l): basis.radial(c, l)[1] for c, l in product("LS", basis.exponents)}
        # √(ab|ab) is at most about this for each of a and b, with a small component or without.
        self._bounds = {
            l: (4 * a) ** 0.25 * (1 + np.sqrt((l + 1.5) * a / 2) / basis.speed_of_light) ** 2
            for l, a in basis.exponents.items()
        }

    def of_density(self, density: Array, threshold: float) -> Multipoles:
        """The multipoles of a (2N, 2N) block that can change the potential by the threshold."""
        found = {}
        slices = self._basis.slices
        for l1, l2 in product(slices, repeat=2):
            block = density[slices[l1], slices[l2]]
            bounds = np.outer(self._bounds[l1], self._bounds[l2])
            if not block.any():
                continue
            by_state = block.reshape(4 * l1 + 2, len(bounds), 4 * l2 + 2, -1).swapaxes(1, 2)
            values = to_multipoles(l1, l2) @ by_state.reshape(-1, bounds.size)
            values = values.reshape(-1, 2, 2, *bounds.shape)
            if np.iscomplexobj(values):
                values = np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])
                step = 1
            else:
                step = 2
            kept = np.flatnonzero(
                (np.abs(values) * bounds).reshape(len(values), -1).max(axis=1) > threshold
            )
            if len(kept):
                found[l1, l2] = Radial(step * kept, values[kept])
        return found

    def in_pieces(self, kinds: str, multipoles: Multipoles) -> Multipoles:
        """From the functions of the basis to the `SpinorBasis.radial` ones of these two kinds."""
        found = {}
        for (l1, l2), (labels, values) in multipoles.items():
            left = self._sums[kinds[0], l1]
            right = self._sums[kinds[1], l2]
            found[l1, l2] = Radial(labels, left[:, None] @ values @ right.swapaxes(1, 2))
        return found

    def to_operator(self, name: str, kinds: str, multipoles: Multipoles) -> Array:
        """A (2N, 2N) block. LL and SS are Hermitian, and need only the multipoles with l1 ≥ l2."""
        is_complex = any(np.any(labels % 2) for labels, _ in multipoles.values())
        matrix = np.zeros((self._basis.size,) * 2, complex if is_complex else float)
        for (l1, l2), (labels, values) in multipoles.items():
            left = self._sums[kinds[0], l1]
            right = self._sums[kinds[1], l2]
            values = left.swapaxes(1, 2)[:, None] @ values @ right
            parts = 2 if is_complex else 1
            full = np.zeros((label_limit(l1, l2) // 2, *values.shape[1:], parts))
            full[labels // 2, ..., labels % 2] = values
            by_state = to_multipoles(l1, l2).T @ full.reshape(4 * len(full), -1)
            block = by_state.view(matrix.dtype).reshape(4 * l1 + 2, 4 * l2 + 2, *values.shape[-2:])
            rows = self._basis.slices[l1]
            columns = self._basis.slices[l2]
            matrix[rows, columns] = block.swapaxes(1, 2).reshape(rows.stop - rows.start, -1)
            if name[0] == name[1] and l1 != l2:
                matrix[columns, rows] = matrix[rows, columns].conj().T
        return matrix
