"""The Boys function, F_m(T) = ∫₀¹ t^2m exp(−T t²) dt."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from relpauli.arrays import RealArray
from relpauli.errors import InputError, checked_integer

# A term this small, relative to the sum, is below the rounding of a double.
_SERIES_TOLERANCE = 1e-17


def boys(highest: int, argument: ArrayLike) -> RealArray:
    """F_0 … F_highest, of shape (highest + 1, ...), for T ≥ 0 of shape (...)."""
    highest = checked_integer("The order", highest, minimum=0)
    t = np.asarray(argument, dtype=float)
    if not np.all(t >= 0):
        raise InputError("The Boys function needs T ≥ 0.")
    values = np.empty((highest + 1, *t.shape))
    # The upward recurrence subtracts exp(−T), which is harmless only once T is beyond m.
    small = t < highest + 5
    values[:, small] = _downward(highest, t[small])
    values[:, ~small] = _upward(highest, t[~small])
    return values


def _downward(highest: int, t: RealArray) -> RealArray:
    """F_m = e^−T Σ_k (2T)^k / ((2m+1)(2m+3)…(2m+2k+1)), then F_m−1 = (2T F_m + e^−T)/(2m−1)."""
    term = np.full_like(t, 1 / (2 * highest + 1))
    series = term.copy()
    denominator = 2 * highest + 3
    while np.any(term > _SERIES_TOLERANCE * series):
        term = term * 2 * t / denominator
        series = series + term
        denominator = denominator + 2
    decay = np.exp(-t)
    values = [decay * series]
    for m in range(highest, 0, -1):
        values.append((2 * t * values[-1] + decay) / (2 * m - 1))
    return np.array(values[::-1])


def _upward(highest: int, t: RealArray) -> RealArray:
    """F_0 = ½ √(π/T) erf √T, then F_m+1 = ((2m+1) F_m − e^−T)/2T."""
    decay = np.exp(-t)
    values = [0.5 * np.sqrt(np.pi / t) * erf(np.sqrt(t))]
    for m in range(highest):
        values.append(((2 * m + 1) * values[-1] - decay) / (2 * t))
    return np.array(values)
