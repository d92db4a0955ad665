"""The fused kernel for ∂K/∂B with GIAOs (London orbitals). It has no spin algebra of its own.

One function of each quartet is varied. The integrals of its change are combinations of those of
neighbouring Hermite Gaussians, and take the place of the plain ones in the term's contraction:

    varied[…, n, …] = Σ factor · coefficient[pair, axis of B, slot] · integrals[…, source, …].

δΩ_ab is i times that and δΩ_ba is −i times it, so two corners of K change their sign.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.direct.exchange_kernel import (
    Density,
    Job,
    QuartetVector,
    clear,
    gather_block,
    integrate,
    new_vector,
    scatter_block,
)
from relpauli.fock.direct.pairs import Pairs
from relpauli.fock.direct.screening import enqueue, run_queues
from relpauli.integrals.rys_kernel import QuartetClass, Workspace, new_workspace
from relpauli.runtime.kernels import call, helper, inline, inner, parallel_kernel
from relpauli.runtime.lane_arrays import LanesArray, empty_lanes, gather, view_lanes
from relpauli.runtime.lanes import filled_like, split, width


class Recipe(NamedTuple):
    """How one function's changes are made. Each of its steps is one contraction."""

    function: int
    """0 to 3, for a to d."""
    shape: tuple[int, int, int, int]
    """Of the integrals that a contraction takes."""
    layout: tuple[int, int, int]
    """Of the integrals that are computed: before the function's index, along it, and after it."""
    steps: IndexArray
    """[step, 4]: the axis of B, the first Hermite Gaussian of the shell, and a range of entries."""
    entries: IndexArray
    """[entry, 3]: n, the source and the slot."""
    factors: RealArray


@parallel_kernel
def add_exchange_changes(
    job: Job,
    kind: QuartetClass,
    bras: Pairs,
    kets: Pairs,
    recipe: Recipe,
    coefficients: RealArray,
    density: Density,
    exchange: RealArray,
) -> None:
    """Add to exchange[thread, axis of B, part, row, column, 4]. Each thread takes every n-th bra.

    `coefficients` has 3 × 4 numbers for each varied pair. That must equal `RECORD_SIZE`, since the
    offsets of the pairs' records are used to read them.
    """
    # prange cannot take nested tuples apart.
    arguments = [((job, kind, bras, kets, density), recipe, coefficients)]
    for thread in prange(len(exchange)):
        _share(arguments[0], np.intp(thread), len(exchange), exchange[thread])


@helper
def _share(everything: tuple, thread: int, threads: int, exchange: RealArray) -> None:
    arguments, recipe, coefficients = everything
    job, kind, _, _, _ = arguments
    before, along, after = recipe.layout
    integrals = empty_lanes(1, (before, along, after, 1), exchange)
    work = Workspace(*(new_workspace(kind)[:-1] + (integrals,)))  # noqa: RUF005
    varied = empty_lanes(1, recipe.shape, exchange)
    slots = empty_lanes(1, (4,), exchange)
    starts = np.empty((4, width(exchange)), np.intp)  # [corner, lane].
    room = recipe, coefficients, work, new_vector(job, exchange), varied, slots, starts
    run_queues(job.bras[thread::threads], enqueue, job.screen, _process, arguments, room, exchange)


@inner
def _process(
    arguments: tuple, queue: IndexArray, count: int, parity: int, room: tuple, exchange: RealArray
) -> None:
    """Every part of the density is contracted, whatever the `parity` of the queue."""
    job, _, _, _, density = arguments
    recipe, coefficients, work, vector, varied, slots, starts = room
    side = recipe.function // 2
    for first in range(0, count, width(exchange)):
        integrate(arguments, queue[first:], count - first, work, vector)
        for step in range(len(recipe.steps)):
            axis = recipe.steps[step, 0]
            four = gather(coefficients, vector.record_starts[side], 4 * axis)
            slots[0], slots[1], slots[2], slots[3] = split(four)
            _combine(recipe, step, slots, work.integrals, varied)
            _shift(recipe.function, recipe.steps[step, 1], exchange.shape[3], vector, starts)
            for part in range(len(density.values)):
                for corner in range(4):
                    gather_block(density.values[part], starts[corner], vector.density[corner])
                    clear(vector.exchange[corner])
                call(job.contraction, (varied, vector.density, vector.exchange))
                for corner in range(4):
                    is_reversed = corner >= 2 if side == 0 else corner % 2 == 0
                    if is_reversed:
                        _negate(vector.exchange[corner])
                    scatter_block(exchange[axis, part], starts[corner], vector.exchange[corner])


@inline
def _combine(
    recipe: Recipe, step: int, slots: LanesArray, integrals: LanesArray, varied: LanesArray
) -> None:
    before, along, after = recipe.layout
    zero = filled_like(slots[0], 0)
    sources = view_lanes(integrals, zero, (before, along, after))
    targets = view_lanes(varied, zero, (before, varied.size // (before * after), after))
    flat = view_lanes(varied, zero, (varied.size,))
    for n in range(len(flat)):
        flat[n] = zero
    for entry in range(recipe.steps[step, 2], recipe.steps[step, 3]):
        target = np.uintp(recipe.entries[entry, 0])
        source = np.uintp(recipe.entries[entry, 1])
        factor = recipe.factors[entry] * slots[recipe.entries[entry, 2]]
        for i in range(before):
            for j in range(after):
                targets[i, target, j] += factor * sources[i, source, j]


@inline
def _shift(
    function: int, offset: int, columns: int, vector: QuartetVector, starts: IndexArray
) -> None:
    """The corners that hold the function start at this Hermite Gaussian of its shell."""
    for corner in range(4):
        shift = 0
        if function == corner // 2:
            shift = 4 * offset * columns
        elif function == 2 + corner % 2:
            shift = 4 * offset
        for k in range(starts.shape[1]):
            starts[corner, k] = vector.corner_starts[corner, k] + shift


@inline
def _negate(block: LanesArray) -> None:
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            block[i, j] = -block[i, j]
