"""Rys quadrature: n nodes x_r = t_r² and weights w_r such that, for m < 2n,

    Σ_r w_r x_r^m = ∫₀¹ t^2m exp(−T t²) dt = F_m(T).

They are computed from their definition once per n, and fitted by a polynomial on each unit
interval of T. Beyond the last interval the upper limit no longer matters, so x ∝ 1/T and w ∝ 1/√T.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from relpauli.arrays import RealArray
from relpauli.runtime.kernels import inner
from relpauli.runtime.lane_arrays import LanesArray, aligned_zeros, transpose, view_lanes
from relpauli.runtime.lanes import Lanes, lane, maximum, sqrt, width
from relpauli.runtime.target import WIDTH

# The length of the Chebyshev fit on each unit interval of T, in double and in single precision.
_TERMS = 12
_SINGLE_TERMS = 6


def golub_welsch(count: int, argument: RealArray) -> tuple[RealArray, RealArray]:
    """Nodes and weights, each (T, count), of the Rys weight, by the Golub–Welsch algorithm."""
    # A Gauss–Legendre rule, with points to spare, makes the weight a discrete measure.
    t, measure = _legendre_rule(48 + 4 * count)
    x = t**2
    measure = measure * np.exp(-argument[:, None] * t**2)
    mass = measure.sum(axis=1, keepdims=True)
    # Stieltjes: β_k+1 p_k+1 = (x − α_k) p_k − β_k p_k−1.
    alpha, beta = np.zeros((2, count + 1, len(argument), 1))
    previous = 0 * measure
    current = 1 / np.sqrt(mass)
    for k in range(count):
        alpha[k] = np.sum(measure * x * current**2, axis=1, keepdims=True)
        following = (x - alpha[k]) * current - beta[k] * previous
        beta[k + 1] = np.sqrt(np.sum(measure * following**2, axis=1, keepdims=True))
        previous = current
        current = following / beta[k + 1]
    jacobi = np.zeros((len(argument), count, count))
    n = np.arange(count)
    jacobi[:, n, n] = alpha[:count, :, 0].T
    jacobi[:, n[1:], n[:-1]] = beta[1:count, :, 0].T
    nodes = np.linalg.eigvalsh(jacobi)
    # w = 1/Σ p_k(x)² keeps the tiny weights accurate, which eigenvectors would not.
    values = [0 * nodes, np.ones_like(nodes) / np.sqrt(mass)]
    for k in range(count - 1):
        values.append(((nodes - alpha[k]) * values[-1] - beta[k] * values[-2]) / beta[k + 1])
    return nodes, 1 / np.sum(np.square(values), axis=0)


@cache
def _legendre_rule(count: int) -> tuple[RealArray, RealArray]:
    """A rule on [0, 1] for even functions. Its weights are recomputed, to be good to rounding."""
    t = legendre.leggauss(2 * count)[0][count:]
    degree = np.arange(2 * count)
    return t, 1 / (legendre.legvander(t, degree[-1]) ** 2 @ (degree + 0.5))


@cache
def rys_table(count: int, precision: type = np.float64) -> RealArray:
    """(intervals, groups, terms, lanes): coefficients in T − centre, highest power first.

    One vector holds a group of nodes, and then their weights.
    """
    is_single = precision is np.float32
    terms = _SINGLE_TERMS if is_single else _TERMS
    per_group = WIDTH if is_single else WIDTH // 2
    # Beyond this T the asymptotic form holds. It sets in later for more roots.
    intervals = (20 if is_single else 40) + 5 * count
    groups = -(-count // per_group)
    points = chebyshev.chebpts1(terms)
    arguments = np.arange(intervals) + 0.5 + points[:, None] / 2
    samples = np.zeros((2, arguments.size, groups * per_group))
    samples[..., :count] = golub_welsch(count, arguments.ravel())
    grouped = np.concatenate(samples.reshape(2, -1, groups, per_group), axis=-1)
    fitted = np.linalg.solve(np.vander(points, terms), grouped.reshape(terms, -1))
    fitted *= 2.0 ** np.arange(terms)[::-1, None]
    table = aligned_zeros((intervals, groups, terms, 2 * per_group), precision)
    table[:] = np.moveaxis(fitted.reshape(terms, intervals, groups, -1), 0, 2)
    return table


@inner
def rys_rule(table: RealArray, argument: Lanes, nodes: LanesArray, weights: LanesArray) -> None:
    """Fill nodes[r] and weights[r] for the T in each lane. Each needs room for lanes + n values."""
    intervals, groups = table.shape[:2]
    lanes = width(table)
    terms = _TERMS if lanes == WIDTH else _SINGLE_TERMS  # As a constant, it unrolls the loop.
    per_group = lanes // 2
    coefficients = view_lanes(table, argument, (intervals, groups, terms))
    shrink = intervals / maximum(argument, intervals)
    within_table = argument * shrink
    root_of_shrink = sqrt(shrink)
    for group in range(groups):
        first = per_group * group
        # Lanes fall in different intervals, so each fills a vector, and these are transposed.
        for k in range(lanes):
            interval = np.uintp(min(int(lane(within_table, k)), intervals - 1))
            offset = lane(within_table, k) - np.float32(interval) - np.float32(0.5)
            value = coefficients[interval, group, 0]
            for term in range(1, terms):
                value = value * offset + coefficients[interval, group, term]
            nodes[first + k] = value
        transpose(nodes, first)
        for r in range(first, first + per_group):
            weights[r] = nodes[r + per_group] * root_of_shrink
            nodes[r] *= shrink


@inner
def to_half_distance(rho: Lanes, count: int, nodes: LanesArray, weights: LanesArray) -> None:
    """Turn a rule for 1/r₁₂ into one for the derivatives of r₁₂/2."""
    for r in range(count):
        weights[r] *= (nodes[r] - 1) / (4 * rho * nodes[r])
