"""The internal form of densities, potentials and Fock matrices: blocks named "LL", "LS" and "SS".

Every matrix here is Hermitian, so its SL block is the adjoint of LS. A block that is absent is
zero. Spinors are columns over Lα, Lβ and, with relativity, Sα, Sβ.
"""

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from relpauli.arrays import Array, largest_element
from relpauli.numerics.products import product
from relpauli.spin.pauli import PauliMatrix
from relpauli.spin.quaternions import (
    BAR,
    adjoint,
    from_pauli,
    from_spin_block,
    time_even_product,
    to_pauli,
    to_spin_block,
    unit_applied,
)

BLOCK_NAMES = ("LL", "LS", "SS")
COMPONENT_INDEX = {"L": 0, "S": 1}


class BlockMatrix(dict[str, Array]):
    """Each block is (2N, 2N), over any set of two-component functions. An atom's SCF uses it."""

    # This makes `NumPy scalar * matrix` call `__rmul__`, where NumPy would make an array of it.
    __array_ufunc__ = None
    _TRACE_FACTOR = 1

    @classmethod
    def from_spinors(cls, columns: Array, components: str, weights: Array | float = 1) -> Self:
        """Σ weight C C†. `components` is "L" or "LS"."""
        parts = dict(zip(components, np.split(columns, len(components)), strict=True))
        names = BLOCK_NAMES if "S" in components else ("LL",)
        blocks = (product(parts[x[0]] * weights, parts[x[1]].conj().T) for x in names)
        return cls(zip(names, map(cls._stored, blocks), strict=True))

    def spin_block(self, name: str) -> Array:
        """One block as a (2N, 2N) matrix."""
        return self[name]

    @staticmethod
    def _stored(spin_block: Array) -> Array:
        return spin_block

    def only(self, names: Iterable[str]) -> Self:
        return type(self)({name: self[name] for name in names})

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """With `function` applied to each block."""
        return type(self)({name: function(block) for name, block in self.items()})

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, self.values()))

    @property
    def largest(self) -> float:
        """The size of the largest element."""
        return max(map(largest_element, self.values()), default=0.0)

    def trace_with(self, other: Self) -> float:
        """tr(self · other)."""
        trace = 0.0
        for name in BLOCK_NAMES:
            if name in self and name in other:
                copies = 2 if name == "LS" else 1
                trace += copies * float(np.vdot(self[name], other[name]).real)
        return self._TRACE_FACTOR * trace

    def __add__(self, other: Self) -> Self:
        """The sum shares the blocks that only one of the two has."""
        total = type(self)(self)
        for name, block in other.items():
            total[name] = total[name] + block if name in total else block
        return total

    def __sub__(self, other: Self) -> Self:
        difference = type(self)(self)
        for name, block in other.items():
            difference[name] = difference[name] - block if name in difference else -block
        return difference

    def __rmul__(self, factor: float) -> Self:
        return self if factor == 1 else self.mapped(lambda block: factor * block)

    def __matmul__(self, columns: Array) -> Array:
        """The matrix times spinors."""
        image = np.zeros_like(columns)
        for name in self:
            block = self.spin_block(name)
            if np.iscomplexobj(block):
                image = image.astype(complex, copy=False)
            n = len(block)
            row, column = (slice(n * COMPONENT_INDEX[x], n * COMPONENT_INDEX[x] + n) for x in name)
            image[row] += product(block, columns[column])
            if row != column:
                image[column] += product(block.T, columns[row].conj()).conj()
        return image


class QuaternionMatrix(BlockMatrix):
    """Each block is (4, N, N): the X_a of Σ X_a e_a, as in `quaternions`.

    The real part is even under time reversal, and the imaginary part is odd. So the blocks of a
    closed shell are real arrays, and take 96 N² bytes together.
    """

    _TRACE_FACTOR = 2

    @classmethod
    def from_pauli(cls, matrix: PauliMatrix) -> Self:
        found = cls(zip(BLOCK_NAMES, map(from_pauli, matrix.blocks), strict=True))
        return found if any(block.imag.any() for block in found.values()) else found.time_even()

    @classmethod
    def time_even_from_spinors(cls, columns: Array, components: str) -> Self:
        """The time-even part of Σ C C†."""
        parts = dict(zip(components, np.split(columns, len(components)), strict=True))
        names = BLOCK_NAMES if "S" in components else ("LL",)
        return cls({x: time_even_product(parts[x[0]], parts[x[1]]) for x in names})

    def to_pauli(self) -> PauliMatrix:
        shape = next(iter(self.values())).shape
        return PauliMatrix(
            *(to_pauli(self[x]) if x in self else np.zeros(shape, complex) for x in BLOCK_NAMES)
        )

    def block(self, name: str) -> Array:
        """One block, which may be "SL"."""
        return adjoint(self["LS"]) if name == "SL" else self[name]

    def spin_block(self, name: str) -> Array:
        """One block over α and then β. It is real where it can be, as without relativity."""
        block = np.real_if_close(to_spin_block(self[name]))
        return np.ascontiguousarray(block)

    @staticmethod
    def _stored(spin_block: Array) -> Array:
        return from_spin_block(spin_block)

    def __matmul__(self, columns: Array) -> Array:
        """Real blocks are applied one X_a at a time. That skips the many zero X_a of a metric."""
        if not self or not self.is_real or not np.iscomplexobj(columns):
            return super().__matmul__(columns)
        n = next(iter(self.values())).shape[1]
        spinors = columns.reshape(len(columns) // (2 * n), 2, n, columns.shape[1])
        image = np.zeros(spinors.shape, complex)
        for name, block in self.items():
            row, column = (COMPONENT_INDEX[x] for x in name)
            for a in np.flatnonzero(block.any(axis=(1, 2))).tolist():
                image[row] += product(block[a], unit_applied(a, spinors[column]))
                if row != column:
                    image[column] += product(block[a].T, unit_applied(a, BAR[a] * spinors[row]))
        return image.reshape(columns.shape)

    def among(self, functions: slice) -> Self:
        """A view of its part over some of the scalar functions."""
        return self.mapped(lambda block: block[:, functions, functions])

    def time_even(self) -> Self:
        return self.mapped(lambda block: np.ascontiguousarray(block.real))


def add_into(
    totals: Iterable[QuaternionMatrix], weight: float, parts: Iterable[QuaternionMatrix]
) -> None:
    """total += weight · part, emptying the parts. A real total gets only the time-even half."""
    for total, part in zip(totals, parts, strict=True):
        while part:
            name, block = part.popitem()
            total[name] += weight * (block if np.iscomplexobj(total[name]) else block.real)


def small_scale(name: str, speed_of_light: float) -> float:
    """1/2c for each S in `name`: the small-component basis is σ·p χ / 2c."""
    return (2 * speed_of_light) ** -name.count("S")
