"""Names for the array types in signatures, and two helpers for any array."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The element types are for the reader: NumPy's own stubs lose track of them too often to check.
Array: TypeAlias = NDArray[Any]
RealArray: TypeAlias = Array
ComplexArray: TypeAlias = Array
IndexArray: TypeAlias = Array


def frozen(array: Array) -> Array:
    """Make `array` read-only, so that a cached or shared value cannot be changed by accident."""
    array.flags.writeable = False
    return array


def mixed_product(first: Array, second: Array) -> Array:
    """first @ second, at half the cost of a complex product if only `second` is complex."""
    if np.iscomplexobj(first) or not np.iscomplexobj(second):
        return first @ second
    return (first @ np.ascontiguousarray(second).view(float)).view(complex)
