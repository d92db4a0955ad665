"""Names for the array types in signatures."""

from typing import Any, TypeAlias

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
