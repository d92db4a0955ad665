"""Names for the array types in signatures, and a few helpers for any array."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# The element types are for the reader: NumPy's own stubs lose track of them too often to check.
Array: TypeAlias = NDArray[Any]
RealArray: TypeAlias = Array
ComplexArray: TypeAlias = Array
IndexArray: TypeAlias = Array

# `transformed` works on strips of about this many numbers, which fit in the processor's cache.
_STRIP_SIZE = 2**17


def frozen(array: Array) -> Array:
    """Make `array` read-only, so that a cached or shared value cannot be changed by accident."""
    array.flags.writeable = False
    return array


def largest_element(array: Array) -> float:
    """max |x|, with no copy of a real array."""
    if np.iscomplexobj(array):
        return float(np.abs(array).max())
    return float(max(array.max(), -array.min()))


def transformed(left: sparse.sparray, matrix: Array, right: sparse.sparray) -> Array:
    """left @ matrix @ right.T, in strips of rows, since SciPy copies a result to transpose it."""
    matrix = np.ascontiguousarray(matrix, np.result_type(left.dtype, matrix, right.dtype))
    step = _STRIP_SIZE // matrix.shape[1] + 1
    if left.shape[0] <= step:
        return (right @ (left @ matrix).T).T
    left = sparse.csr_array(left)
    result = np.empty((left.shape[0], right.shape[0]), matrix.dtype)
    for first in range(0, len(result), step):
        strip = slice(first, first + step)
        result[strip] = (right @ (left[strip] @ matrix).T).T
    return result
