"""The fused kernel for the gradient of the exchange energy. It has no spin algebra of its own.

A centre derivative only raises the index of a Hermite Gaussian. So the term's own contraction, on
a quartet in which one function has l + 1, gives the derivative of the two corners that hold it:

    ∂E/∂A_i = −4 Σ (⟨D_ac, K_{a+1_i, c}⟩ + ⟨D_ad, K_{a+1_i, d}⟩),    ⟨X, Y⟩ = Σ_q X_q Y_q.

By translational invariance, the atom that occurs most often in a quartet takes minus the sum of the
other atoms' derivatives. No function on that atom is differentiated.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.direct.exchange_kernel import (
    Density,
    Job,
    clear,
    gather_block,
    integrate,
    new_corners,
    new_vector,
)
from relpauli.fock.direct.pairs import Pairs
from relpauli.fock.direct.screening import BRA, KET, Queues, Screen, run_queues
from relpauli.fock.term import Corners
from relpauli.integrals.hermite import RAISED
from relpauli.integrals.rys_kernel import QuartetClass, new_workspace
from relpauli.runtime.kernels import call, helper, inline, inner, parallel_kernel
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.runtime.lanes import Lanes, filled_like, lane, total, width


class Motion(NamedTuple):
    """Which function of the quartets is differentiated."""

    function: int
    """0 to 3, for a to d."""
    components: tuple[int, int, int, int]
    """As `Job.components`, with that function raised."""
    bra_atoms: IndexArray
    """(pairs, 2)."""
    ket_atoms: IndexArray
    units: RealArray
    """√a of that function, in each bra or each ket. `rys_kernel` gives ∂_A in units of √a."""
    gradient_norms: RealArray
    """‖∇χ‖ of that function, in the same way."""
    largest_norm: float


@parallel_kernel
def add_gradient(
    job: Job,
    kind: QuartetClass,
    bras: Pairs,
    kets: Pairs,
    motion: Motion,
    density: Density,
    gradient: RealArray,
) -> None:
    """Add to gradient[thread, atom, 3]. Each thread takes every n-th bra."""
    arguments = [((job, kind, bras, kets, density), motion)]  # prange cannot take these apart.
    for thread in prange(len(gradient)):
        _share(arguments[0], np.intp(thread), len(gradient), gradient[thread])


@helper
def _share(both: tuple, thread: int, threads: int, gradient: RealArray) -> None:
    arguments, motion = both
    job, kind, _, _, density = arguments
    vector = new_vector(job, density.values)
    raised_density = _raised_density(vector.density, motion)
    raised_exchange = new_corners(motion.components, vector.density.ac)
    room = motion, new_workspace(kind), vector, raised_density, raised_exchange
    screen = job.screen, density.largest, motion
    subtotal = np.zeros_like(gradient)
    run_queues(job.bras[thread::threads], _enqueue, screen, _process, arguments, room, subtotal)
    for atom, axis in np.ndindex(subtotal.shape):
        gradient[atom, axis] += subtotal[atom, axis]


@helper
def _raised_density(plain: Corners, motion: Motion) -> Corners:
    """The corners that hold the raised function are zero, since their results are not wanted."""
    zeros = new_corners(motion.components, plain.ac)
    for corner in range(4):
        clear(zeros[corner])
    return Corners(
        zeros.ac if _holds(0, motion.function) else plain.ac,
        zeros.ad if _holds(1, motion.function) else plain.ad,
        zeros.bc if _holds(2, motion.function) else plain.bc,
        zeros.bd if _holds(3, motion.function) else plain.bd,
    )


@inline
def _enqueue(
    screening: tuple, bras: Pairs, bra: int, kets: Pairs, sizes: RealArray, queues: Queues
) -> None:
    """As `screening.enqueue`, but a force is bounded by a product of two density elements."""
    screen, largest, motion = screening
    a = bras.shells[bra, 0]
    b = bras.shells[bra, 1]
    bound = bras.bounds[bra]
    ceiling = bound * largest[a] * largest[b]
    ceiling *= motion.gradient_norms[bra] if motion.function < 2 else motion.largest_norm
    for ket in range(bras.orbit_ends[bra] if screen.same_class else len(kets.bounds)):
        if kets.bounds[ket] * ceiling <= max(screen.threshold, screen.limits[0]):
            break
        moved, anchor = _atoms(motion, bra, ket)
        if moved == anchor:
            continue
        norm = motion.gradient_norms[bra if motion.function < 2 else ket]
        shells = a, b, kets.shells[ket, 0], kets.shells[ket, 1]
        parts = _parts_needed(sizes, shells, bound * kets.bounds[ket] * norm, screen)
        if parts:
            parity = parts - 1
            queues.quartets[parity, queues.lengths[parity], BRA] = bra
            queues.quartets[parity, queues.lengths[parity], KET] = ket
            queues.lengths[parity] += 1


@inline
def _holds(corner: int, function: int) -> bool:
    return function == corner // 2 or function == 2 + corner % 2


@inline
def _atoms(motion: Motion, bra: int, ket: int) -> tuple[int, int]:
    """The atom of the function that is differentiated, and the quartet's most frequent one."""
    a = motion.bra_atoms[bra, 0]
    b = motion.bra_atoms[bra, 1]
    c = motion.ket_atoms[ket, 0]
    d = motion.ket_atoms[ket, 1]
    anchor = a if (a == b) | (a == c) | (a == d) else b if (b == c) | (b == d) else c
    return (a, b, c, d)[motion.function], anchor


@inline
def _parts_needed(sizes: RealArray, shells: tuple, integral: float, screen: Screen) -> int:
    a, b, c, d = shells
    needed = 0
    largest = 0.0
    for n in range(len(sizes)):
        size = integral * max(sizes[n, a, c] * sizes[n, b, d], sizes[n, a, d] * sizes[n, b, c])
        largest = max(largest, size)
        if size > screen.threshold:
            needed = n + 1
    return needed if screen.limits[0] < largest <= screen.limits[1] else 0


@inner
def _process(
    arguments: tuple, queue: IndexArray, count: int, parity: int, room: tuple, gradient: RealArray
) -> None:
    job, _, _, _, density = arguments
    motion, work, vector, raised_density, raised_exchange = room
    lanes = width(density.values)
    on_bra = motion.function < 2
    for first in range(0, count, lanes):
        quartets = queue[first : min(first + lanes, count)]
        integrate(arguments, quartets, len(quartets), work, vector)
        for part in range(parity + 1):
            values = density.values[part]
            for corner in range(4):
                gather_block(values, vector.corner_starts[corner], vector.density[corner])
                clear(raised_exchange[corner])
            call(job.contraction, (work.integrals, raised_density, raised_exchange))
            for axis in range(3):
                derivative = filled_like(work.integrals[0, 0, 0, 0], 0)
                for corner in range(4):
                    if _holds(corner, motion.function):
                        plain = vector.density[corner]
                        derivative -= 4 * _overlap(plain, raised_exchange[corner], on_bra, axis)
                for k in range(len(quartets)):
                    moved, anchor = _atoms(motion, quartets[k, BRA], quartets[k, KET])
                    unit = motion.units[quartets[k, BRA if on_bra else KET]]
                    gradient[moved, axis] += unit * lane(derivative, k)
                    gradient[anchor, axis] -= unit * lane(derivative, k)


@inline
def _overlap(density: LanesArray, exchange: LanesArray, on_rows: bool, axis: int) -> Lanes:
    """Σ ⟨D_ij, K_{i+1_axis, j}⟩, or the same with j raised."""
    value = filled_like(density[0, 0], 0)
    for i in range(density.shape[0]):
        for j in range(density.shape[1]):
            derivative = exchange[RAISED[i, axis], j] if on_rows else exchange[i, RAISED[j, axis]]
            value += density[i, j] * derivative
    return total(value)
