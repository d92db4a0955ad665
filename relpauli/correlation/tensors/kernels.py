"""Copying a stored array into the matrix that a product needs, and into its real form."""

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.runtime.kernels import kernel

# This many columns are copied at a time, so that a transposed read stays in the cache.
_TILE = 256


@kernel
def add_gathered(
    out: ComplexArray,
    data: ComplexArray,
    starts: IndexArray,
    widths: IndexArray,
    row_places: Array,
    column_places: Array,
    rows: IndexArray,
    row_signs: RealArray,
    row_strides: IndexArray,
    columns: IndexArray,
    column_signs: RealArray,
    column_strides: IndexArray,
) -> None:
    """out[r, c] += row_signs[r] column_signs[c] × the element at the indices rows[r], columns[c].

    Those indices, times strides[0], add up to a place among the stored rows, and times strides[1],
    to one among the stored columns. The block of a label begins at data[starts[label]].
    """
    offsets = np.empty((_TILE, 2), np.uint64)
    for first in range(0, len(columns), _TILE):
        count = min(_TILE, len(columns) - first)
        for c in range(count):
            offsets[c] = 0
            for k in range(columns.shape[1]):
                offsets[c, 0] += np.uint64(columns[first + c, k] * column_strides[0, k])
                offsets[c, 1] += np.uint64(columns[first + c, k] * column_strides[1, k])
        signs = column_signs[first:]
        for r in range(len(rows)):
            to_row = to_column = np.uint64(0)
            for k in range(rows.shape[1]):
                to_row += np.uint64(rows[r, k] * row_strides[0, k])
                to_column += np.uint64(rows[r, k] * row_strides[1, k])
            target, row_sign = out[r, first:], row_signs[r]
            for c in range(count):
                row = row_places[to_row + offsets[c, 0]]
                column = column_places[row.is_reversed, to_column + offsets[c, 1]]
                stored_sign = row.sign * column.sign
                if stored_sign != 0:
                    place = starts[row.label] + row.position * widths[row.label] + column.position
                    value = data[np.uint64(place)]
                    sign = stored_sign * row_sign * signs[c]
                    conjugating_sign = sign * (1 - 2 * np.int64(row.is_reversed))
                    target[c] += complex(sign * value.real, conjugating_sign * value.imag)


@kernel
def to_real_form(numbers: RealArray) -> None:
    """In place, for complex rows seen as real numbers: each becomes two real rows.

    A time-even matrix takes (z, z*) to (x z + y z*, its conjugate), where x and y are neighbours in
    a row. On the real and imaginary part of z, that is

        Re(x + y)   −Im(x − y)
        Im(x + y)    Re(x − y).
    """
    half = numbers.shape[1] // 2
    old = np.empty_like(numbers[0])
    for row in numbers:
        for k in range(2 * half):
            old[k] = row[k]
        upper, lower = row[:half], row[half:]
        for k in range(half // 2):
            x_real, x_imag, y_real, y_imag = (
                old[4 * k],
                old[4 * k + 1],
                old[4 * k + 2],
                old[4 * k + 3],
            )
            upper[2 * k], upper[2 * k + 1] = x_real + y_real, y_imag - x_imag
            lower[2 * k], lower[2 * k + 1] = x_imag + y_imag, x_real - y_real


@kernel
def from_real_form(numbers: RealArray) -> None:
    """The inverse of `to_real_form`."""
    half = numbers.shape[1] // 2
    old = np.empty_like(numbers[0])
    upper, lower = old[:half], old[half:]
    for row in numbers:
        for k in range(2 * half):
            old[k] = row[k] / 2
        for k in range(half // 2):
            a, b, c, d = upper[2 * k], upper[2 * k + 1], lower[2 * k], lower[2 * k + 1]
            row[4 * k], row[4 * k + 1], row[4 * k + 2], row[4 * k + 3] = a + d, c - b, a - d, c + b
