"""Which integrals may be computed in single precision, where a vector has twice the lanes."""

from typing import NamedTuple

import numpy as np

from relpauli.system.basis import Basis

# Up to this many times the threshold, a contribution's error in single precision is below the
# threshold.
_SINGLE_RANGE = 1e6
# With fewer functions than this, single precision saves less time than its kernels take to compile.
_LARGE_BASIS = 150


class Pass(NamedTuple):
    """The contributions above the threshold that go in one precision."""

    precision: type
    threshold: float
    limits: tuple[float, float]
    """The pass takes a contribution if limits[0] < bound × density × cancellation ≤ limits[1]."""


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
