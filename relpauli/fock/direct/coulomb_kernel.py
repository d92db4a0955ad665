"""The kernels of the J engine, in the Hermite Gaussians of McMurchie and Davidson.

The density is expanded in Hermite Gaussians, these interact through 1/r₁₂, and their potential is
transformed back to the basis functions.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.hermite_coulomb import (
    Recurrence,
    Workspace,
    hermite_repulsion,
    new_workspace,
)
from relpauli.runtime.kernels import helper, inline, inner, parallel_kernel
from relpauli.runtime.lane_arrays import LanesArray, empty_lanes, gather, view_lanes
from relpauli.runtime.lanes import Lanes, filled_like, join, split, width

# Where each field starts in a row of `PairClass.gaussians`, and the length of a row.
_EXPONENT = 0
_ANCHOR = 1
BOUND = 4
_SHIFT = 5
_GAUSSIAN_SIZE = 8

TARGETS_AT_ONCE = 4
"""The number of sums over a source that run side by side in registers."""


class Expansion(NamedTuple):
    """How the products of one class of pairs expand in Hermite Gaussians at P."""

    coefficients: RealArray
    """E[pair, axis, i, j, t]."""
    offsets: IndexArray
    """(pairs, 2): the first row and column of each pair."""
    row_powers: IndexArray
    column_powers: IndexArray
    indices: IndexArray
    """[t, u, v] → its index among the monomials."""


class Targets(NamedTuple):
    gaussians: RealArray
    """(pairs, 8), as `PairClass.gaussians`."""
    groups: IndexArray
    """(groups, lanes): the pair in each lane."""
    bounds: RealArray
    """[group, 2]: the largest bound, and the largest bound × cancellation."""
    atoms: IndexArray
    """As `Pairs.atoms`. It is the same throughout a group."""


class SourcesAndTargets(NamedTuple):
    """One class of sources, in order of falling bound, acting on one class of targets."""

    targets: Targets
    sources: RealArray
    source_bounds: RealArray
    densities: RealArray
    """(sources, components, u), with the sign (−1)^|u|."""
    source_atoms: IndexArray
    target_indices: IndexArray
    """In the cube of R, padded to a multiple of TARGETS_AT_ONCE."""
    source_indices: IndexArray
    threshold: float
    limits: tuple[float, float]
    """As in `Pass`."""


@parallel_kernel
def transfer(pairs: Expansion, matrix: RealArray, hermites: RealArray, to_hermites: bool) -> None:
    """hermites[pair, s, tuv] += Σ_ab E^{ab}_tuv matrix[s, a, b], or the transposed map.

    No two pairs have an element of the matrix in common, so the threads can share them.
    """
    for pair in prange(len(pairs.offsets)):
        _transfer_pair(pairs, np.intp(pair), matrix, hermites, to_hermites)


@inner
def _transfer_pair(
    pairs: Expansion, pair: int, matrix: RealArray, hermites: RealArray, to_hermites: bool
) -> None:
    x = pairs.coefficients[pair, 0]
    y = pairs.coefficients[pair, 1]
    z = pairs.coefficients[pair, 2]
    for s, a, b in np.ndindex(len(matrix), len(pairs.row_powers), len(pairs.column_powers)):
        ax, ay, az = pairs.row_powers[a, 0], pairs.row_powers[a, 1], pairs.row_powers[a, 2]
        bx = pairs.column_powers[b, 0]
        by = pairs.column_powers[b, 1]
        bz = pairs.column_powers[b, 2]
        row = pairs.offsets[pair, 0] + a
        column = pairs.offsets[pair, 1] + b
        element = matrix[s, row, column]
        for t in range(ax + bx + 1):
            for u in range(ay + by + 1):
                for v in range(az + bz + 1):
                    coefficient = x[ax, bx, t] * y[ay, by, u] * z[az, bz, v]
                    if to_hermites:
                        hermites[pair, s, pairs.indices[t, u, v]] += coefficient * element
                    else:
                        element += coefficient * hermites[pair, s, pairs.indices[t, u, v]]
        matrix[s, row, column] = element


@parallel_kernel
def add_potential(
    plan: Recurrence, pairs: SourcesAndTargets, first: int, last: int, threads: int, out: RealArray
) -> None:
    """out[group, s, t, lane] += Σ_source Σ_u R_{t+u} densities[source, s, u].

    A group has one target in each lane. Each thread takes every n-th group.
    """
    arguments = [(plan, pairs)]  # prange cannot take nested tuples apart.
    for thread in prange(threads):
        _share(arguments[0], first + np.intp(thread), last, threads, out)


@helper
def _share(arguments: tuple, first: int, last: int, step: int, out: RealArray) -> None:
    plan, pairs = arguments
    work = new_workspace(plan)
    starts = np.empty(width(out), np.intp)
    shape = (out.shape[1], out.shape[2] // TARGETS_AT_ONCE)
    # Sum in a private copy, to avoid false sharing: the next group in `out` is another thread's.
    sums = empty_lanes(TARGETS_AT_ONCE, shape, out)
    stored = view_lanes(out, sums[0, 0], (len(out), *shape))
    for group in range(first, last, step):
        _copy(stored[group], sums)
        _add_sources(plan, pairs, group, starts, work, sums)
        _copy(sums, stored[group])


@inline
def _copy(source: LanesArray, target: LanesArray) -> None:
    for s in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[s, t] = source[s, t]


@inner
def _add_sources(
    plan: Recurrence,
    pairs: SourcesAndTargets,
    group: int,
    starts: IndexArray,
    work: Workspace,
    sums: LanesArray,
) -> None:
    """Add every source that passes screening to the sums[s, t] of one group."""
    targets = pairs.targets
    one = work.cube[0]  # A single vector in the precision of the arrays.
    for k in range(len(starts)):
        starts[k] = _GAUSSIAN_SIZE * targets.groups[group, k]
    p, anchor_x, anchor_y, anchor_z = split(gather(targets.gaussians, starts, _EXPONENT))
    _, shift_x, shift_y, shift_z = split(gather(targets.gaussians, starts, BOUND))
    anchor = join(anchor_x, anchor_y, anchor_z)
    shift = join(shift_x, shift_y, shift_z)
    bound = targets.bounds[group, 0]
    size = targets.bounds[group, 1]
    atom = targets.atoms[targets.groups[group, 0]]
    for n in range(len(pairs.sources)):
        source_bound = pairs.source_bounds[n]
        if bound * source_bound <= pairs.threshold or size * source_bound <= pairs.limits[0]:
            break
        if size * source_bound > pairs.limits[1]:
            continue
        if atom >= 0 and pairs.source_atoms[n] == atom:
            continue
        distance = (anchor - _point(pairs.sources, n, _ANCHOR, one)) + (
            shift - _point(pairs.sources, n, _SHIFT, one)
        )
        hermite_repulsion(plan, p, filled_like(one, pairs.sources[n, _EXPONENT]), distance, work)
        _contract(pairs, n, work.cube, sums)


@inline
def _point(gaussians: RealArray, n: int, column: int, like: Lanes) -> Lanes:
    x = filled_like(like, gaussians[n, column])
    return join(x, gaussians[n, column + 1], gaussians[n, column + 2])


@inline
def _contract(pairs: SourcesAndTargets, n: int, cube: LanesArray, sums: LanesArray) -> None:
    indices = pairs.target_indices
    for s in range(sums.shape[0]):
        for t in range(sums.shape[1]):
            t0 = indices[4 * t]
            t1 = indices[4 * t + 1]
            t2 = indices[4 * t + 2]
            t3 = indices[4 * t + 3]
            value = sums[s, t]
            for k in range(len(pairs.source_indices)):
                u = pairs.source_indices[k]
                value += pairs.densities[n, s, k] * join(
                    cube[t0 + u], cube[t1 + u], cube[t2 + u], cube[t3 + u]
                )
            sums[s, t] = value
