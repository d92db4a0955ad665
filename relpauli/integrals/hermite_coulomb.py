"""The repulsion between two single Hermite Gaussians, one pair in each SIMD lane.

    (Λ_t(P)|Λ_u(Q)) = (−1)^|u| R_{t+u},    R_t = ∂_P^t  2π^{5/2} / (pq√(p+q)) · F_0(ρ|P−Q|²)

R comes from the McMurchie–Davidson recurrence, with X = P − Q:

    R^(m)_0 ∝ (−2ρ)^m F_m,    R^(m)_{t+1_i} = X_i R^(m+1)_t + t_i R^(m+1)_{t−1_i}
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.rys_roots import rys_rule, rys_table, to_half_distance
from relpauli.integrals.shells import monomials
from relpauli.jit.kernels import helper, inner
from relpauli.jit.lanes import Lanes, join, split, sqrt, total
from relpauli.jit.memory import LanesArray, empty_lanes
from relpauli.jit.target import WIDTH

_TARGET, _ONE_BELOW, _TWO_BELOW, _AXIS = range(4)


class Recurrence(NamedTuple):
    """The steps that fill R up to one degree. R is a cube, so that places add as indices do."""

    degree: int
    half_distance: bool
    """Whether the operator is r₁₂/2, and not 1/r₁₂. R_0 then has no meaning."""
    table: RealArray
    steps: IndexArray
    """(steps, 4), from the highest degree down, so that R^(m) can overwrite R^(m+1)."""
    powers: RealArray
    """t_i of each step."""
    firsts: IndexArray
    """[n]: the first step of degree n or less."""


class Workspace(NamedTuple):
    nodes: LanesArray
    weights: LanesArray
    auxiliaries: LanesArray
    distance: LanesArray
    cube: LanesArray
    """The result, R."""


def cube_places(powers: IndexArray, degree: int) -> IndexArray:
    """Where the indices (..., 3) lie in the cube of a recurrence of this degree."""
    return (powers @ (degree + 1) ** np.array([2, 1, 0])).astype(np.uint32)


@cache
def surviving(degree: int, on_axis: bool) -> IndexArray:
    """Which `monomials` have an R_t. If P − Q lies along z, only those even in x and y do."""
    return np.flatnonzero(~np.any(monomials(degree)[:, :2] % 2 * on_axis, axis=1))


@cache
def recurrence(degree: int, half_distance: bool, on_axis: bool) -> Recurrence:
    targets = monomials(degree)[surviving(degree, on_axis)][:0:-1]
    axes = np.argmax(targets > 0, axis=1)
    down = np.eye(3, dtype=int)[axes]
    places = [cube_places(np.maximum(targets - n * down, 0), degree) for n in range(3)]
    places[_ONE_BELOW][on_axis & (axes < 2)] = 0  # X_i is 0, and that R is never filled.
    steps = np.ascontiguousarray(np.column_stack([*places, axes]), dtype=np.uint32)
    powers = np.sum(targets * down, axis=1) - 1.0
    firsts = np.searchsorted(-targets.sum(axis=1), -np.arange(degree + 1)).astype(np.uint32)
    return Recurrence(degree, half_distance, rys_table(degree // 2 + 1), steps, powers, firsts)


@helper
def new_workspace(plan: Recurrence) -> Workspace:
    roots, side = plan.degree // 2 + 1 + WIDTH, plan.degree + 1
    return Workspace(
        empty_lanes(1, (roots,)),
        empty_lanes(1, (roots,)),
        empty_lanes(1, (side,)),
        empty_lanes(1, (3,)),
        empty_lanes(1, (side**3,)),
    )


@inner
def hermite_repulsion(
    plan: Recurrence, p: Lanes, q: Lanes, distance: Lanes, work: Workspace
) -> None:
    """Fill work.cube with R_t for |t| ≤ plan.degree."""
    inverse = 1 / (p + q)
    rho = p * q * inverse
    rys_rule(plan.table, rho * total(distance * distance), work.nodes, work.weights)
    if plan.half_distance:
        to_half_distance(rho, plan.degree // 2 + 1, work.nodes, work.weights)
    factor = 2 * np.pi**2.5 * sqrt(inverse) / (p * q)
    for m in range(plan.degree + 1):
        work.auxiliaries[m] = join(0)
    for r in range(plan.degree // 2 + 1):
        moment, ratio = factor * work.weights[r], -2 * rho * work.nodes[r]
        for m in range(plan.degree + 1):
            work.auxiliaries[m] += moment
            moment *= ratio
    work.distance[0], work.distance[1], work.distance[2] = split(distance)
    cube, steps = work.cube, plan.steps
    for reach in range(plan.degree + 1):
        for n in range(plan.firsts[reach], np.uintp(len(steps))):
            cube[steps[n, _TARGET]] = (
                work.distance[steps[n, _AXIS]] * cube[steps[n, _ONE_BELOW]]
                + plan.powers[n] * cube[steps[n, _TWO_BELOW]]
            )
        cube[0] = work.auxiliaries[plan.degree - reach]
