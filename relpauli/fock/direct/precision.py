"""Which integrals may be computed in single precision, where a vector has twice the lanes."""

from typing import NamedTuple

import numpy as np

from relpauli.system.basis import Basis

# A contribution of this many times the threshold rounds, in single precision, to less than that.
_SINGLE_RANGE = 1e6
# With fewer functions than this, a second precision does not repay its compiling.
_LARGE_BASIS = 150


class Pass(NamedTuple):
    """The contributions above the threshold that go in one precision."""

    precision: type
    threshold: float
    limits: tuple[float, float]
    """On bound × density × cancellation: it takes those above the first, and up to the second."""


def gains_by_single_precision(basis: Basis) -> bool:
    return basis.size >= _LARGE_BASIS


def passes(threshold: float, allow_single: bool) -> list[Pass]:
    if not allow_single or not threshold:
        return [Pass(np.float64, threshold, (0.0, np.inf))]
    border = _SINGLE_RANGE * threshold
    return [
        Pass(np.float64, threshold, (border, np.inf)),
        Pass(np.float32, threshold, (0.0, border)),
    ]
