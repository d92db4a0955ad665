"""The kernel of the seminumerical exchange, with a grid point in each lane:

    G_ν(g) = Σ_κ A_νκ(g) F_κ(g),        A_νκ(g) = ∫ χ_ν χ_κ / |r − g| dr = Σ_t E^{νκ}_t R_t(g).

All lanes have the same shell pair, so nothing is gathered or scattered. A block of points is four
SIMD vectors, which spreads the overhead of the loops.
"""

from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.point_potential import PointRecurrence, fill_potentials
from relpauli.integrals.range_separation import ExchangeOperator
from relpauli.runtime.kernels import inline, inner, kernel
from relpauli.runtime.lane_arrays import LanesArray, empty_lanes, view_lanes
from relpauli.runtime.lanes import filled_like
from relpauli.runtime.target import WIDTH

_VECTORS = 4
BLOCK = _VECTORS * 2 * WIDTH
"""The number of points that go together."""


class GridPairs(NamedTuple):
    """Shell pairs of one class, in the order of the basis."""

    shells: IndexArray
    """(pairs, 2)."""
    functions: IndexArray
    """(pairs, 2): the first of each shell."""
    gaussians: RealArray
    """(pairs, 4): p and P."""
    bounds: RealArray
    """(pairs, 2): the largest |A| anywhere, and the largest |A| · |P − g|."""
    coefficients: RealArray
    """[pair, n]: those (2π/p) E^{νκ}_t that are not zero throughout the class."""
    hermite_indices: IndexArray
    """The t of each n."""
    ends: IndexArray
    """[ν, κ]: where the coefficients of that pair of functions end, as an index n."""


class Blocks(NamedTuple):
    """A batch of points, in blocks."""

    centres: RealArray
    """(blocks, 3)."""
    radii: RealArray
    offsets: RealArray
    """[block, axis, point], from the centre."""


class Amplitudes(NamedTuple):
    values: RealArray
    """F[block, part, κ, point]."""
    sizes: RealArray
    """[block, shell, part]: the largest |F|, in units of the threshold."""
    largest: RealArray
    """[block, shell]: the largest of `sizes` over the parts."""


class _Workspace(NamedTuple):
    offsets: LanesArray
    potentials: LanesArray
    """R[t]."""
    long_range: LanesArray
    """The same for erf(ωr)/r."""
    integrals: LanesArray
    """A[ν, κ]."""


@kernel
def sort_into_blocks(
    rows: RealArray,
    functions: IndexArray,
    shells: IndexArray,
    scales: RealArray,
    part: int,
    out: Amplitudes,
) -> None:
    """Fill `out` from one part's F[κ, block and point]. `shells` maps a function to its shell."""
    for k, block in np.ndindex(len(functions), len(scales)):
        source = rows[k, block * BLOCK :]
        target = out.values[block, part, functions[k]]
        # The bits of positive floats rise with their values, and integers vectorise better.
        largest = np.int32(0)
        for g in range(BLOCK):
            target[g] = source[g]
            largest = max(largest, np.float32(abs(source[g])).view(np.int32))
        size = scales[block] * np.int32(largest).view(np.float32)
        shell = shells[functions[k]]
        out.sizes[block, shell, part] = max(out.sizes[block, shell, part], size)
        out.largest[block, shell] = max(out.largest[block, shell], size)


@kernel
def rows_from_blocks(potentials: RealArray, part: int) -> tuple[IndexArray, RealArray]:
    """The functions ν whose G[block, part, ν, point] is not zero; and G[ν, block and point]."""
    blocks, _, size, _ = potentials.shape
    functions = np.empty(size, np.intp)
    rows = np.empty((size, blocks * BLOCK), potentials.dtype)
    count = 0
    for function in range(size):
        is_reached = False
        for block in range(blocks):
            source = potentials[block, part, function]
            target = rows[count, block * BLOCK :]
            for g in range(BLOCK):
                target[g] = source[g]
                is_reached |= source[g] != 0
        functions[count] = function
        count += is_reached
    return functions[:count], rows[:count]


@kernel
def add_block(block: RealArray, rows: IndexArray, columns: IndexArray, total: RealArray) -> None:
    """total[rows[i], columns[j]] += block[i, j]."""
    for i in range(len(rows)):
        target = total[rows[i]]
        for j in range(len(columns)):
            target[np.uintp(columns[j])] += block[i, j]


@kernel
def add_potentials(
    plan: PointRecurrence,
    operator: ExchangeOperator,
    pairs: GridPairs,
    blocks: Blocks,
    amplitudes: Amplitudes,
    out: RealArray,
) -> None:
    """Add to G[block, part, ν, point], for each pair in both its orders."""
    work = _Workspace(
        empty_lanes(_VECTORS, (3,), out),
        empty_lanes(_VECTORS, (len(plan.steps),), out),
        empty_lanes(_VECTORS, (len(plan.steps),), out),
        empty_lanes(_VECTORS, pairs.ends.shape, out),
    )
    for block in range(len(out)):
        _add_block(plan, operator, pairs, blocks, amplitudes, block, work, out)


@inner
def _add_block(
    plan: PointRecurrence,
    operator: ExchangeOperator,
    pairs: GridPairs,
    blocks: Blocks,
    amplitudes: Amplitudes,
    block: int,
    work: _Workspace,
    out: RealArray,
) -> None:
    like = work.offsets[0]
    points = view_lanes(blocks.offsets[block], like, (3,))
    sources = view_lanes(amplitudes.values[block], like, out.shape[1:3])
    targets = view_lanes(out[block], like, out.shape[1:3])
    sizes = amplitudes.sizes[block]
    largest = amplitudes.largest[block]
    for pair in range(len(pairs.shells)):
        a = pairs.shells[pair, 0]
        b = pairs.shells[pair, 1]
        amplitude = max(largest[a], largest[b])
        if pairs.bounds[pair, 0] * amplitude <= 1:
            continue
        p = pairs.gaussians[pair, 0]
        x = blocks.centres[block, 0] - pairs.gaussians[pair, 1]
        y = blocks.centres[block, 1] - pairs.gaussians[pair, 2]
        z = blocks.centres[block, 2] - pairs.gaussians[pair, 3]
        gap = max(np.sqrt(x * x + y * y + z * z) - blocks.radii[block], 0.0)
        if pairs.bounds[pair, 1] * amplitude <= gap:
            continue
        work.offsets[0] = points[0] + x
        work.offsets[1] = points[1] + y
        work.offsets[2] = points[2] + z
        _fill_operator(plan, operator, p, gap, work)
        _fill_integrals(pairs, pair, work)
        for part in range(len(sources)):
            size = max(sizes[a, part], sizes[b, part])
            if pairs.bounds[pair, 0] * size > 1 and pairs.bounds[pair, 1] * size > gap:
                _contract(work.integrals, pairs.functions[pair], sources[part], targets[part])


@inline
def _fill_operator(
    plan: PointRecurrence, operator: ExchangeOperator, p: float, gap: float, work: _Workspace
) -> None:
    """R[t]. The long-range one is √(p′/p) times that of a wider Gaussian, 1/p′ = 1/p + 1/ω²."""
    full_range, long_range, omega = operator
    exponent = p
    for part in range(2 if long_range else 1):
        if part:
            exponent = 1 / (1 / p + omega**-2)
        values = work.long_range if part else work.potentials
        fill_potentials(plan, exponent, work.offsets, exponent * gap * gap > plan.end, values)
    if long_range:
        weight = long_range * np.sqrt(exponent / p)
        for t in range(len(plan.steps)):
            work.potentials[t] = full_range * work.potentials[t] + weight * work.long_range[t]


@inline
def _fill_integrals(pairs: GridPairs, pair: int, work: _Workspace) -> None:
    n = np.uint32(0)
    for i in range(pairs.ends.shape[0]):
        for j in range(pairs.ends.shape[1]):
            value = filled_like(work.offsets[0], 0)
            for k in range(n, pairs.ends[i, j]):
                value += pairs.coefficients[pair, k] * work.potentials[pairs.hermite_indices[k]]
            n = pairs.ends[i, j]
            work.integrals[i, j] = value


@inline
def _contract(
    integrals: LanesArray, firsts: IndexArray, sources: LanesArray, targets: LanesArray
) -> None:
    """G_ν += A_νκ F_κ and G_κ += A_νκ F_ν."""
    for i in range(integrals.shape[0]):
        nu = np.uintp(firsts[0] + i)
        source = sources[nu]
        value = filled_like(source, 0)
        for j in range(integrals.shape[1]):
            kappa = np.uintp(firsts[1] + j)
            value += integrals[i, j] * sources[kappa]
            targets[kappa] += integrals[i, j] * source
        targets[nu] += value
