"""The potential of a Hermite Gaussian at points in space, a point in each SIMD lane.

    ∫ Λ_t(r) / |r − g| dr = (2π/p) R_t,        R_t = ∂_P^t F_0(T),    T = p |P − g|².

R comes from the recurrence of McMurchie and Davidson, which starts from the Boys functions F_n.
This is for single precision, and good to about 1e-6. It looks nothing up in a table, since the
lanes would all need different entries. Instead it uses that F_L(T)^(−1/(L + ½)) is nearly a
straight line: a polynomial fits it up to some T, and beyond that the line is exact.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import gamma, gammainccinv

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.integrals.boys import boys
from relpauli.integrals.shells import monomial_index, monomials
from relpauli.runtime.kernels import inline
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.runtime.lanes import Lanes, filled_like, maximum, minimum, sqrt

# The relative error of F_L where the straight line takes over.
_ASYMPTOTIC_ERROR = 1e-6
# With this many terms the fit is as good as its rounding. An eigenvalue s of the overlap
# magnifies the error by 1/s, so a shorter fit stalls the SCF in a diffuse basis.
_LINE_TERMS = 18
# exp(−T) is a polynomial of this many terms, squared this many times.
_DECAY_TERMS = 8
_SQUARINGS = 4


class PointRecurrence(NamedTuple):
    """How to fill R up to one degree. The polynomials are in 2T/end − 1, highest power first."""

    degree: int
    end: float
    """The T from which F_L is asymptotic."""
    slope: float
    """Of the straight line, which is exact beyond the end."""
    line: RealArray
    """The fit of F_L^(−1/(L + ½)) up to the end."""
    decay: RealArray
    """The fit that gives exp(−T) after the squarings."""
    last_decay: float
    """A little more than exp(−end)."""
    steps: IndexArray
    """[t, 3]: the axis along which R_t is raised, and the two lower t that it comes from."""
    factors: RealArray
    """The factor of the second of those two in the recurrence."""


def fits_single_precision(degree: int, p: RealArray) -> Array:
    """The recurrence passes through numbers of up to about (2p · degree)^degree."""
    return degree * np.log10(2 * p * degree + 1) < np.log10(np.finfo(np.float32).max)


@cache
def point_recurrence(degree: int) -> PointRecurrence:
    power = degree + 0.5
    end = float(gammainccinv(power, _ASYMPTOTIC_ERROR))

    def fitted(function: Callable[[RealArray], RealArray], terms: int) -> RealArray:
        series = Chebyshev.interpolate(lambda x: function(end * (x + 1) / 2), terms - 1)
        return series.convert(kind=Polynomial).coef[::-1].astype(np.float32)

    powers = monomials(degree)
    axes = powers.argmax(axis=1)
    lowered = [np.maximum(powers - n * np.eye(3, dtype=int)[axes], 0) for n in (1, 2)]
    return PointRecurrence(
        degree,
        end,
        (gamma(power) / 2) ** (-1 / power),
        fitted(lambda t: boys(degree, t)[degree] ** (-1 / power), _LINE_TERMS),
        fitted(lambda t: np.exp(-t / 2**_SQUARINGS), _DECAY_TERMS),
        1.1 * np.exp(-end),
        np.column_stack([axes, *map(monomial_index, lowered)]).astype(np.uint32),
        (1 - powers.max(axis=1)).astype(np.float32),
    )


@inline
def fill_potentials(
    plan: PointRecurrence, p: float, offsets: LanesArray, all_far: bool, values: LanesArray
) -> None:
    """values[t] = R_t, from offsets[axis] = g − P. `all_far` says that each T is beyond the end.

    With S^n_0 = (2p)^n F_n, the recurrence is S^n_{t+1} = (g − P) S^{n+1}_t − t S^{n+1}_{t−1}.
    """
    square = offsets[0] * offsets[0] + offsets[1] * offsets[1] + offsets[2] * offsets[2]
    if all_far:
        line = plan.slope * p * square
        decay = filled_like(square, 0)
    else:
        line, decay = _line_and_decay(plan, p * square)
    inverse = 1 / line
    boys_value = sqrt(inverse)
    power = 1.0
    for _ in range(plan.degree):
        boys_value *= 2 * p * inverse
        power *= 2 * p
    values[0] = boys_value
    for n in range(plan.degree - 1, -1, -1):
        reached = plan.degree - n
        # From the highest t down, so that each step reads values of order n + 1.
        for t in range((reached + 1) * (reached + 2) * (reached + 3) // 6 - 1, 0, -1):
            value = offsets[plan.steps[t, 0]] * values[plan.steps[t, 1]]
            if plan.factors[t]:
                value += plan.factors[t] * values[plan.steps[t, 2]]
            values[np.uintp(t)] = value
        power /= 2 * p
        boys_value = (square * boys_value + power * decay) * (1 / (2 * n + 1))
        values[0] = boys_value


@inline
def _line_and_decay(plan: PointRecurrence, argument: Lanes) -> tuple[Lanes, Lanes]:
    """F_L(T)^(−1/(L + ½)), and exp(−T), which is exactly zero beyond the end."""
    within = minimum(argument, plan.end)
    x = within * (2 / plan.end) - 1
    line = _polynomial(plan.line, _LINE_TERMS, x) + plan.slope * (argument - within)
    if not plan.degree:  # F_0 needs no downward step, so the second value is never read.
        return line, x
    decay = _polynomial(plan.decay, _DECAY_TERMS, x)
    for _ in range(_SQUARINGS):
        decay *= decay
    return line, maximum(decay - plan.last_decay, 0)


@inline
def _polynomial(coefficients: RealArray, terms: int, x: Lanes) -> Lanes:
    value = filled_like(x, coefficients[0])
    for k in range(1, terms):
        value = value * x + coefficients[k]
    return value
