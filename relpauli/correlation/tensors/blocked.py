"""A matrix between two joint indices, with one block for each label of its rows."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray
from relpauli.correlation.tensors.indices import JointIndex, Members
from relpauli.correlation.tensors.kernels import add_gathered, from_real_form, to_real_form

# Smaller numbers are set to zero in single precision: their products can be subnormal, and so slow.
_SMALLEST_SINGLE = 1e-15


class BlockedMatrix:
    """The block of a label has the `rows` of that label, and the `members` of the opposite one."""

    def __init__(
        self,
        rows: JointIndex,
        columns: JointIndex,
        widths: Mapping[int, int] | None = None,
        dtype: type = complex,
    ) -> None:
        """It starts as zero. With `widths`, a block has only its first widths[label] columns."""
        self.rows, self.columns = rows, columns
        self._heights, self._widths = np.zeros((2, 2 * rows.symmetry.turns), int)
        self.labels = [x for x in rows.rows if rows.symmetry.opposite(x) in columns.members]
        for label in self.labels:
            self._heights[label] = rows.rows[label].size
            self._widths[label] = self.columns_of(label).size if widths is None else widths[label]
        sizes = self._heights * self._widths
        self._starts = np.cumsum(sizes) - sizes
        self.data: ComplexArray = np.zeros(sizes.sum(), dtype)

    def columns_of(self, label: int) -> Members:
        return self.columns.members[self.rows.symmetry.opposite(label)]

    def block(self, label: int) -> ComplexArray:
        """The block of this label, as a view into `data`."""
        start, height, width = self._starts[label], self._heights[label], self._widths[label]
        return self.data[start : start + height * width].reshape(height, width)

    def holding(self, data: ComplexArray) -> Self:
        """The same blocks, with other numbers."""
        other = copy(self)
        other.data = data
        return other

    def strides(self, axes: list[int]) -> IndexArray:
        """[to the rows or to the columns, axis]. The axes of the rows are counted first."""
        strides = np.zeros((2, len(self.rows.shape) + len(self.columns.shape)), int)
        strides[0, : len(self.rows.shape)] = self.rows.strides
        strides[1, len(self.rows.shape) :] = self.columns.strides
        return np.ascontiguousarray(strides[:, axes])

    def add_to(
        self,
        out: ComplexArray,
        rows: Members,
        row_strides: IndexArray,
        columns: Members,
        column_strides: IndexArray,
    ) -> None:
        """Add the elements at these rows and columns to `out`. Symmetry must allow them all."""
        stored = self.data, self._starts, self._widths
        places = self.rows.row_places, self.columns.column_places
        add_gathered(out, *stored, *places, *rows, row_strides, *columns, column_strides)


def real_form(rows: ComplexArray) -> Array:
    """The real form of a time-even matrix, from its stored rows, which it overwrites."""
    numbers = rows.view(rows.real.dtype)
    if numbers.size:
        to_real_form(numbers)
    return numbers.reshape(2 * len(rows), rows.shape[1])


def multiply_into(out: ComplexArray, left: Array, right: Array) -> None:
    """The stored rows of a product, from two complex matrices or from two real forms."""
    if np.iscomplexobj(left):
        np.matmul(left, right, out)
    elif out.size:
        numbers = out.view(left.dtype)
        np.matmul(left, right, numbers.reshape(len(left), -1))
        from_real_form(numbers)


def complex_form(matrix: Array) -> ComplexArray:
    """The inverse of `real_form`."""
    numbers = matrix.reshape(len(matrix) // 2, -1)
    from_real_form(numbers)
    return numbers.view(complex)


def in_precision(matrix: Array, is_single: bool) -> Array:
    if not is_single:
        return matrix
    single = matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)
    parts = single.view(np.float32)
    parts[np.abs(parts) < _SMALLEST_SINGLE] = 0
    return single
