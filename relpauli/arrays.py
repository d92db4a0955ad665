"""Names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

RealArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IndexArray: TypeAlias = NDArray[np.integer[Any]]
Array: TypeAlias = NDArray[Any]
"""Real or complex."""


def frozen(array: Array) -> Array:
    """Make `array` read-only, so that a cached or shared value cannot be changed by accident."""
    array.flags.writeable = False
    return array
