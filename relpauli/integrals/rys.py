"""Repulsion integrals and their centre derivatives from the Rys kernel, as NumPy arrays."""

import numpy as np
from numpy.typing import ArrayLike

from relpauli.arrays import RealArray
from relpauli.errors import InputError, checked_integer
from relpauli.integrals import hermite
from relpauli.integrals.rys_kernel import (
    RECORD_SIZE,
    QuartetClass,
    new_workspace,
    pair_records,
    quartet_class,
    repulsion,
)
from relpauli.integrals.rys_roots import rys_rule, rys_table
from relpauli.integrals.shells import Shell, cartesian_count, checked_derivatives
from relpauli.runtime.kernels import kernel
from relpauli.runtime.lane_arrays import empty_lanes
from relpauli.runtime.lanes import join, lane
from relpauli.runtime.target import WIDTH

MAX_ROOTS = 18


def electron_repulsion(
    a: Shell, b: Shell, c: Shell, d: Shell, derivatives: tuple[int, ...] = (0, 0, 0, 0)
) -> RealArray:
    """(ab|cd), with the arguments and shape of `obara_saika.electron_repulsion`."""
    orders = checked_derivatives(derivatives, 4)
    batch = np.broadcast_shapes(*(shell.exponent.shape for shell in (a, b, c, d)))
    shells = [_flattened(shell, batch) for shell in (a, b, c, d)]
    la, lb, lc, ld = (shell.l + order for shell, order in zip(shells, orders, strict=True))
    values = np.empty((len(shells[0].exponent), *map(cartesian_count, (la, lb, lc, ld))))
    bras = pair_records(shells[0], shells[1], (la, lb))
    kets = pair_records(shells[2], shells[3], (lc, ld))
    _fill_integrals(quartet_class((la, lb, lc, ld)), bras, kets, values)
    for shell, order in zip(shells, orders, strict=True):
        values = np.tensordot(values, hermite.to_spherical(shell.l, order), axes=(1, 2))
    values = np.einsum("niajbkcld->nijklabcd", values)
    return values.reshape(batch + (3,) * sum(orders) + values.shape[-4:])


def quadrature(count: int, argument: ArrayLike) -> tuple[RealArray, RealArray]:
    """The nodes t² and weights that the kernels use, each (..., count), for T of shape (...)."""
    count = checked_integer("The number of roots", count, 1)
    t = np.asarray(argument, dtype=float)
    if count > MAX_ROOTS or not np.all((t >= 0) & np.isfinite(t)):
        raise InputError(f"Rys quadrature needs a finite T ≥ 0, and at most {MAX_ROOTS} roots.")
    nodes, weights = np.empty((2, t.size, count))
    _fill_rules(rys_table(count), t.flatten(), nodes, weights)
    return nodes.reshape(*t.shape, count), weights.reshape(*t.shape, count)


def _flattened(shell: Shell, batch: tuple[int, ...]) -> Shell:
    centres = np.broadcast_to(shell.centre, (*batch, 3)).reshape(-1, 3)
    return Shell(shell.l, np.broadcast_to(shell.exponent, batch).ravel(), centres)


@kernel
def _fill_integrals(kind: QuartetClass, bras: RealArray, kets: RealArray, out: RealArray) -> None:
    """out[n, Λ_a, Λ_b, Λ_c, Λ_d] for bras[n] with kets[n]."""
    work = new_workspace(kind)
    starts = np.empty(WIDTH, np.intp)
    for first in range(0, len(out), WIDTH):
        for k in range(WIDTH):
            starts[k] = RECORD_SIZE * min(first + k, len(out) - 1)
        repulsion(kind, bras, starts, kets, starts, join(1.0), work)
        for a, b, c, d in np.ndindex(work.integrals.shape):
            for k in range(min(WIDTH, len(out) - first)):
                out[first + k, a, b, c, d] = lane(work.integrals[a, b, c, d], k)


@kernel
def _fill_rules(
    table: RealArray, arguments: RealArray, nodes: RealArray, weights: RealArray
) -> None:
    room = (nodes.shape[1] + WIDTH,)
    node_lanes = empty_lanes(1, room, table)
    weight_lanes = empty_lanes(1, room, table)
    for n in range(len(arguments)):
        rys_rule(table, join(arguments[n]), node_lanes, weight_lanes)
        for r in range(nodes.shape[1]):
            nodes[n, r] = lane(node_lanes[r], 0)
            weights[n, r] = lane(weight_lanes[r], 0)
