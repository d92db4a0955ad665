"""Repulsion integrals over Hermite Gaussians by Rys quadrature, a shell quartet in each SIMD lane.

For s functions, with ρ = pq/(p+q) and X = P − Q,

    (ab|cd) = K_ab K_cd / √(p+q) · ∫₀¹ exp(−ρt²|X|²) dt,    K_ab = √2 π^{5/4} exp(−μ|A−B|²)/p.

Every other Hermite integral is a centre derivative of this one. The integrand is a product over
x, y and z, and its derivatives are polynomials in t², which the Rys rule integrates exactly:

    (Λ_a Λ_b|Λ_c Λ_d) = Σ_r I_x[a_x b_x c_x d_x, r] I_y[…, r] I_z[…, r],
    I[ijkl, r] = Σ_tu E^{ij}_t E^{kl}_u h_{t+u}(r),    h_n = ∂ⁿ_X exp(−ρt_r²X²) / exp(−ρt_r²X²).

E is `hermite.pair_expansion`, with the ket's sign of ∂_Q = −∂_X. I_z includes the Rys weight.

So that single precision cannot overflow, every derivative is dimensionless: ∂_A is in units of √a,
∂_R of √μ, and ∂_X of √ρ. The magnitude of the integral is all in the one factor of each pair.

The gauge term has ½ ∂_s∂_t r₁₂ in place of 1/r₁₂. In the integrand, r₁₂/2 is 1/r₁₂ times
−(1 − t²)/4ρt², and each ∂ raises the index of h by one and brings the t² that cancels that pole.

The long-range operator erf(ωr)/r has p + q + pq/ω² in place of p + q: see `range_separation`.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.hermite import scale
from relpauli.integrals.pair_products import decay_exponent, product_gaussian
from relpauli.integrals.range_separation import COULOMB, ExchangeOperator
from relpauli.integrals.rys_roots import rys_rule, rys_table, to_half_distance
from relpauli.integrals.shells import Shell, cartesians
from relpauli.runtime.kernels import helper, inline, inner
from relpauli.runtime.lane_arrays import LanesArray, empty_lanes, gather, view_lanes
from relpauli.runtime.lanes import Lanes, filled_like, join, split, sqrt, total, width

# The numbers that `pair_records` holds for one shell pair.
RECORD_SIZE = 12
ANCHOR = slice(1, 4)
# The roots of one pass must stay in registers. More roots take several passes.
_MOST_ROOTS_AT_ONCE = 6


class QuartetClass(NamedTuple):
    """What all quartets with the same four degrees share."""

    degrees: tuple[int, int, int, int]
    operator_degree: int
    """0 for 1/r₁₂, and 2 for the six components of ½ ∂_s∂_t r₁₂."""
    passes: int
    roots_per_pass: int
    """The x, y and z integrals of this many roots fit in the registers."""
    table: RealArray
    """`rys_table`. Its precision is that of the integrals."""
    bra_offsets: IndexArray
    """(Λ_a Λ_b, 3): where the x, y and z factor of each product starts in I."""
    ket_offsets: IndexArray
    ket_ranges: IndexArray
    """(Λ_a Λ_b, 2): the kets to integrate with each product. Without symmetry, all of them."""
    operator: ExchangeOperator = COULOMB


class _Pair(NamedTuple):
    """A shell pair in each lane."""

    exponent: Lanes
    root: Lanes
    """√p."""
    anchor: Lanes
    shift: Lanes
    """P = anchor + shift."""
    separation: Lanes
    """√μ (A − B)."""
    first_share: Lanes
    """√(a/p)."""
    second_share: Lanes
    factor: Lanes


class Workspace(NamedTuple):
    nodes: LanesArray
    weights: LanesArray
    bra_expansion: LanesArray
    """E[i, j, t], for the three axes."""
    ket_expansion: LanesArray
    binomials: LanesArray
    decay_derivatives: LanesArray
    planar: LanesArray
    """This and the next two are room for I, for h, and for the sums over u."""
    hermite: LanesArray
    half_contracted: LanesArray
    integrals: LanesArray
    """The result: [Λ_a, Λ_b, Λ_c, Λ_d and the operator's component], or those in `ket_ranges`."""


@cache
def quartet_class(
    degrees: tuple[int, int, int, int], longitudinal: bool = False, precision: type = np.float64
) -> QuartetClass:
    return quartet_class_of([cartesians(x) for x in degrees], longitudinal, precision)


def quartet_class_of(
    powers: Sequence[IndexArray], longitudinal: bool, precision: type
) -> QuartetClass:
    """For any four lists of Hermite Gaussians. The `degrees` are the highest in each."""
    la, lb, lc, ld = (int(x.sum(axis=1).max()) for x in powers)
    degrees = (la, lb, lc, ld)
    operator_degree = 2 if longitudinal else 0
    needed = (sum(degrees) + operator_degree) // 2 + 1
    passes = -(-needed // _MOST_ROOTS_AT_ONCE)
    roots_per_pass = -(-needed // passes)
    a, b, c, d = powers
    e = cartesians(operator_degree)
    _, nb, nc, nd, ne = (degree + 1 for degree in (*degrees, operator_degree))
    bra = 3 * nc * nd * ne * (a[:, None] * nb + b) + np.arange(3)
    ket = 3 * ((c[:, None] * nd + d)[:, :, None] * ne + e)
    ranges = np.tile([0, ket.size // 3], (bra.size // 3, 1))
    bra_offsets = bra.reshape(-1, 3).astype(np.uint32)
    ket_offsets = ket.reshape(-1, 3).astype(np.uint32)
    ket_ranges = ranges.astype(np.uint32)
    table = rys_table(passes * roots_per_pass, precision)
    return QuartetClass(
        degrees,
        operator_degree,
        passes,
        roots_per_pass,
        table,
        bra_offsets,
        ket_offsets,
        ket_ranges,
    )


def pair_records(a: Shell, b: Shell, degrees: tuple[int, int], weight: float = 1) -> RealArray:
    """(pairs, 12): what `_load_pair` reads, in three groups of four.

    With them, `hermite.to_spherical` turns integrals of these degrees into those of the shells.
    """
    p, anchor, _ = product_gaussian(a, b)
    root_of_reduced = np.sqrt(a.exponent * b.exponent / p)
    pull = np.where(a.exponent >= b.exponent, -b.exponent, a.exponent) / p
    factor = weight * np.sqrt(2) * np.pi**1.25 / p * np.exp(-decay_exponent(a, b))
    for shell, degree in zip((a, b), degrees, strict=True):
        factor = factor * scale(shell) * shell.exponent ** (degree / 2)
    separation = root_of_reduced[:, None] * (a.centre - b.centre)
    root = np.sqrt(p)
    shares = [np.sqrt(shell.exponent) / root for shell in (a, b)]
    return np.column_stack([p, anchor, pull / root_of_reduced, separation, *shares, root, factor])


def s_function_bounds(records: RealArray) -> RealArray:
    """√(ab|ab) without the derivatives. It is the size of the numbers that the kernel adds up."""
    return records[:, -1] / (2 * records[:, 0]) ** 0.25


@helper
def new_workspace(kind: QuartetClass) -> Workspace:
    la, lb, lc, ld = kind.degrees
    roots = kind.passes * kind.roots_per_pass + width(kind.table)
    per_value = 3 * kind.roots_per_pass
    na = (la + 1) * (la + 2) // 2
    nb = (lb + 1) * (lb + 2) // 2
    nc = (lc + 1) * (lc + 2) // 2
    nd = (ld + 1) * (ld + 2) // 2
    pair_degree = max(la + lb, lc + ld)
    ne = kind.operator_degree + 1
    table = kind.table
    return Workspace(
        empty_lanes(1, (roots,), table),
        empty_lanes(1, (roots,), table),
        empty_lanes(3, (la + 1, lb + 1, la + lb + 1), table),
        empty_lanes(3, (lc + 1, ld + 1, lc + ld + 1), table),
        empty_lanes(1, (2, pair_degree + 1), table),
        empty_lanes(3, (pair_degree + 2,), table),
        empty_lanes(1, ((la + 1) * (lb + 1) * (lc + 1) * (ld + 1) * ne * per_value,), table),
        empty_lanes(1, ((la + lb + lc + ld + ne + 1) * per_value,), table),
        empty_lanes(1, ((la + lb + 1) * per_value,), table),
        empty_lanes(1, (na, nb, nc, nd * ne * (ne + 1) // 2), table),
    )


@inner
def repulsion(
    kind: QuartetClass,
    bra_records: RealArray,
    bra_starts: IndexArray,
    ket_records: RealArray,
    ket_starts: IndexArray,
    multiplier: Lanes,
    work: Workspace,
) -> None:
    """Fill work.integrals, times `multiplier`. Lane k takes the records at `starts[k]`."""
    bra = _load_pair(bra_records, bra_starts)
    ket = _load_pair(ket_records, ket_starts)
    full_range, long_range, omega = kind.operator
    for part in range(2 if long_range else 1):
        exponents = bra.exponent + ket.exponent
        if part:
            exponents += bra.exponent * ket.exponent * omega**-2
        weight = multiplier * (long_range if part else full_range)
        _one_operator(kind, bra, ket, 1 / sqrt(exponents), weight, part > 0, work)


@inline
def _one_operator(
    kind: QuartetClass,
    bra: _Pair,
    ket: _Pair,
    inverse_root: Lanes,
    multiplier: Lanes,
    adds: bool,
    work: Workspace,
) -> None:
    """`inverse_root` is 1/√(p+q). With `adds`, the integrals add to those that are there."""
    _expand(bra, ket.root * inverse_root, work.bra_expansion, work)
    _expand(ket, -bra.root * inverse_root, work.ket_expansion, work)
    root_of_rho = bra.root * ket.root * inverse_root
    distance = root_of_rho * ((bra.anchor - ket.anchor) + (bra.shift - ket.shift))
    rys_rule(kind.table, total(distance * distance), work.nodes, work.weights)
    one = filled_like(multiplier, 1)
    if kind.operator_degree:
        to_half_distance(one, kind.passes * kind.roots_per_pass, work.nodes, work.weights)
    factor = multiplier * bra.factor * ket.factor * inverse_root
    # Each branch is compiled for its own number of roots, which then stay in registers.
    if kind.roots_per_pass == 1:
        _integrate(kind, one, distance, factor, adds, work)
    elif kind.roots_per_pass == 2:
        _integrate(kind, join(one, one), distance, factor, adds, work)
    elif kind.roots_per_pass == 3:
        _integrate(kind, join(one, one, one), distance, factor, adds, work)
    elif kind.roots_per_pass == 4:
        _integrate(kind, join(one, one, one, one), distance, factor, adds, work)
    elif kind.roots_per_pass == 5:
        _integrate(kind, join(one, one, one, one, one), distance, factor, adds, work)
    else:
        _integrate(kind, join(one, one, one, one, one, one), distance, factor, adds, work)


@inline
def _load_pair(records: RealArray, starts: IndexArray) -> _Pair:
    p, anchor_x, anchor_y, anchor_z = split(gather(records, starts, 0))
    pull, x, y, z = split(gather(records, starts, 4))
    first_share, second_share, root, factor = split(gather(records, starts, 8))
    anchor = join(anchor_x, anchor_y, anchor_z)
    separation = join(x, y, z)
    return _Pair(p, root, anchor, pull * separation, separation, first_share, second_share, factor)


@inline
def _expand(pair: _Pair, unit: Lanes, expansion: LanesArray, work: Workspace) -> None:
    """Fill E^{ij}_t = c^{ij}_t g_{i+j−t}. `unit` is √(ρ/p), with a minus sign for the ket.

    In scaled form, ∂_A = √(a/p) unit ∂_X + √(b/p) ∂_R and ∂_B = √(b/p) unit ∂_X − √(a/p) ∂_R.
    """
    binomials = work.binomials
    g = work.decay_derivatives
    g[0] = filled_like(pair.separation, 1)
    g[1] = -2 * pair.separation
    for n in range(1, expansion.shape[2] - 1):
        g[n + 1] = -2 * (pair.separation * g[n] + n * g[n - 1])
    alpha = unit * pair.first_share
    beta = unit * pair.second_share
    # The rows of `binomials` that hold c^{i0} and c^{ij}.
    first = 0
    second = 1
    binomials[first, 0] = filled_like(unit, 1)
    for i in range(expansion.shape[0]):
        if i:
            _times_derivative(binomials, first, i, alpha, pair.second_share)
        for t in range(i + 1):
            binomials[second, t] = binomials[first, t]
        for j in range(expansion.shape[1]):
            if j:
                _times_derivative(binomials, second, i + j, beta, -pair.first_share)
            for t in range(i + j + 1):
                expansion[i, j, t] = binomials[second, t] * g[np.uintp(i + j - t)]


@inline
def _times_derivative(table: LanesArray, row: int, degree: int, on_p: Lanes, on_r: Lanes) -> None:
    """Multiply a polynomial in ∂_P by (on_p ∂_P + on_r ∂_R), which gives it this degree."""
    below = filled_like(on_p, 0)
    for t in range(degree):
        table[row, t], below = on_p * below + on_r * table[row, t], table[row, t]
    table[row, degree] = on_p * below


@inner
def _integrate(
    kind: QuartetClass, one: Lanes, distance: Lanes, factor: Lanes, adds: bool, work: Workspace
) -> None:
    """`one` has a vector for each root of a pass, and so fixes the size of the values here."""
    nodes = view_lanes(work.nodes, one, (kind.passes,))
    weights = view_lanes(work.weights, one, (kind.passes,))
    bra_offsets = kind.bra_offsets
    ket_offsets = kind.ket_offsets
    planar = view_lanes(work.planar, one, (len(work.planar) // kind.roots_per_pass,))
    integrals = view_lanes(work.integrals, factor, (work.integrals.size,))
    for step in range(kind.passes):
        step_factor = -2 * nodes[step]
        start = join(one, one, factor * weights[step])
        _planar_integrals(
            join(step_factor, step_factor, step_factor),
            distance,
            start,
            kind.operator_degree + 1,
            work,
        )
        is_first = step == 0 and not adds
        n = np.uintp(0)
        for ab in range(len(bra_offsets)):
            x, y, z = bra_offsets[ab, 0], bra_offsets[ab, 1], bra_offsets[ab, 2]
            for cd in range(kind.ket_ranges[ab, 0], kind.ket_ranges[ab, 1]):
                value = total(
                    planar[x + ket_offsets[cd, 0]]
                    * planar[y + ket_offsets[cd, 1]]
                    * planar[z + ket_offsets[cd, 2]]
                )
                integrals[n] = value if is_first else integrals[n] + value
                n += np.uintp(1)


@inline
def _planar_integrals(
    step_factor: Lanes, distance: Lanes, start: Lanes, ne: int, work: Workspace
) -> None:
    """I[i, j, k, l] for all axes and roots, from h_{n+1} = −2t² (√ρ X h_n + n h_{n−1}).

    A last index e < ne counts the operator's derivatives.
    """
    bra = work.bra_expansion
    ket = work.ket_expansion
    ni, nj, nt = bra.shape
    nk, nl, nu = ket.shape
    h = view_lanes(work.hermite, start, (nt + nu + ne - 1,))
    half = view_lanes(work.half_contracted, start, (nt,))
    planar = view_lanes(work.planar, start, (ni, nj, nk, nl, ne))
    below = filled_like(start, 0)
    current = start
    h[0] = current
    for n in range(nt + nu + ne - 3):
        below, current = current, step_factor * (distance * current + n * below)
        h[n + 1] = current
    for e in range(ne):
        for k in range(nk):
            for l in range(nl):
                for t in range(nt):
                    value = ket[k, l, 0] * h[t + e]
                    for u in range(1, k + l + 1):
                        value += ket[k, l, u] * h[t + e + u]
                    half[t] = value
                for i in range(ni):
                    for j in range(nj):
                        value = bra[i, j, 0] * half[0]
                        for t in range(1, i + j + 1):
                            value += bra[i, j, t] * half[t]
                        planar[i, j, k, l, e] = value
