"""The repulsion between two single Hermite Gaussians, one pair in each SIMD lane.

    (Λ_t(P)|Λ_u(Q)) = (−1)^|u| R_{t+u},    R_t = ∂_P^t  2π^{5/2} / (pq√(p+q)) · F_0(ρ|P−Q|²)

R is the Hermite Coulomb integral of McMurchie and Davidson. Rys quadrature makes it a sum of
products over the axes, with X = P − Q and h as in `rys_kernel`:

    R_tuv ∝ Σ_r w_r h_t(X_x, r) h_u(X_y, r) h_v(X_z, r),    h_{n+1} = −2ρt² (X h_n + n h_{n−1})
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.rys_roots import rys_rule, rys_table, to_half_distance
from relpauli.integrals.shells import monomials
from relpauli.runtime.kernels import helper, inline
from relpauli.runtime.lane_arrays import LanesArray, empty_lanes, view_lanes
from relpauli.runtime.lanes import Lanes, filled_like, join, sqrt, total, width

# The roots of one pass must stay in registers. More roots take several passes.
_MOST_ROOTS_AT_ONCE = 4


class Recurrence(NamedTuple):
    """How to fill R up to one degree. R is a cube, so that flat indices add as the powers do."""

    degree: int
    half_distance: bool
    """Whether the operator is r₁₂/2, and not 1/r₁₂. R_0 then has no meaning."""
    on_axis: bool
    """Whether to fill only the `surviving` part."""
    passes: int
    roots_per_pass: int
    table: RealArray


class Workspace(NamedTuple):
    nodes: LanesArray
    weights: LanesArray
    hermite: LanesArray
    """Room for h."""
    cube: LanesArray
    """The result, R."""


def cube_indices(powers: IndexArray, degree: int) -> IndexArray:
    """Where the indices (..., 3) lie in the cube of a recurrence of this degree."""
    return (powers @ (degree + 1) ** np.array([2, 1, 0])).astype(np.uint32)


@cache
def surviving(degree: int, on_axis: bool) -> IndexArray:
    """The `monomials` whose R_t is not zero. With P − Q along z, they are even in x and in y."""
    if not on_axis:
        return np.arange(len(monomials(degree)))
    return np.flatnonzero(~np.any(monomials(degree)[:, :2] % 2, axis=1))


@cache
def recurrence(degree: int, half_distance: bool, on_axis: bool, precision: type) -> Recurrence:
    needed = degree // 2 + 1
    passes = -(-needed // _MOST_ROOTS_AT_ONCE)
    roots_per_pass = -(-needed // passes)
    table = rys_table(passes * roots_per_pass, precision)
    return Recurrence(degree, half_distance, on_axis, passes, roots_per_pass, table)


@helper
def new_workspace(plan: Recurrence) -> Workspace:
    roots = plan.passes * plan.roots_per_pass + width(plan.table)
    side = plan.degree + 1
    return Workspace(
        empty_lanes(1, (roots,), plan.table),
        empty_lanes(1, (roots,), plan.table),
        empty_lanes(3, (side * plan.roots_per_pass,), plan.table),
        empty_lanes(1, (side**3,), plan.table),
    )


@inline
def hermite_repulsion(
    plan: Recurrence, p: Lanes, q: Lanes, distance: Lanes, work: Workspace
) -> None:
    """Fill work.cube with R_t for |t| ≤ plan.degree."""
    inverse = 1 / (p + q)
    rho = p * q * inverse
    rys_rule(plan.table, rho * total(distance * distance), work.nodes, work.weights)
    if plan.half_distance:
        to_half_distance(rho, plan.passes * plan.roots_per_pass, work.nodes, work.weights)
    factor = 2 * np.pi**2.5 * sqrt(inverse) / (p * q)
    # Each branch is compiled for its own number of roots, which then stay in registers.
    if plan.roots_per_pass == 1:
        _fill(plan, rho, distance, factor, work)
    elif plan.roots_per_pass == 2:
        _fill(plan, join(rho, rho), distance, factor, work)
    elif plan.roots_per_pass == 3:
        _fill(plan, join(rho, rho, rho), distance, factor, work)
    else:
        _fill(plan, join(rho, rho, rho, rho), distance, factor, work)


@inline
def _fill(plan: Recurrence, rho: Lanes, distance: Lanes, factor: Lanes, work: Workspace) -> None:
    """`rho` has one vector for each root of a pass."""
    side = plan.degree + 1
    one = filled_like(rho, 1)
    nodes = view_lanes(work.nodes, rho, (plan.passes,))
    weights = view_lanes(work.weights, rho, (plan.passes,))
    together = view_lanes(work.hermite, join(one, one, one), (side,))
    h = view_lanes(work.hermite, rho, (side, 3))
    cube = view_lanes(work.cube, factor, (side, side, side))
    for step in range(plan.passes):
        step_factor = -2 * rho * nodes[step]
        current = join(one, one, factor * weights[step])
        together[0] = current
        below = filled_like(current, 0)
        for n in range(plan.degree):
            below, current = (
                current,
                join(step_factor, step_factor, step_factor) * (distance * current + n * below),
            )
            together[n + 1] = current
        for t in range(side):
            for u in range(side - t):
                if plan.on_axis and (t | u) & 1:
                    continue
                across = h[t, 0] * h[u, 1]
                for v in range(side - t - u):
                    value = total(across * h[v, 2])
                    cube[t, u, v] = cube[t, u, v] + value if step else value
