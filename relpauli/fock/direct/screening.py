"""Find the quartets that matter to K without visiting the rest, as LinK does, and queue them.

A quartet adds at most Q_ab Q_cd max(|D_ac|, |D_bc|, |D_ad|, |D_bd|) to an element of K. For one
bra, the reach of a shell c is Q_ab max(|D_ac|, |D_bc|). Each shell has a list of the kets that hold
it, in order of falling Q_cd, and that list is read only as far as Q_cd × reach is above the
threshold. A ket stands in the lists of both its shells, and is taken from that of the larger reach.
"""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.fock.direct.pairs import Pairs, PairsByShell
from relpauli.runtime.kernels import helper, inline
from relpauli.runtime.lanes import width

BRA = 0
KET = 1
EVEN = 0
ODD = 1

# At most this many bras and this many kets make a sample.
_SAMPLE = 24
# The columns of `Queues.reach`.
_ANY_PART = 0
_ODD_PART = 1
# A bra is kept down to this share of a limit, so that the kernel's rounding alone decides.
_MARGIN = 0.99


class Screen(NamedTuple):
    kets: PairsByShell
    same_class: bool
    """Bras and kets are one list, so only the kets up to a bra's own orbit are needed."""
    threshold: float
    limits: tuple[float, float]
    """As in `Pass`."""


class Queues(NamedTuple):
    """A quartet waits in the ODD queue if a time-odd part needs it, and else in the EVEN one."""

    quartets: IndexArray
    """[EVEN or ODD, n, BRA or KET]."""
    lengths: IndexArray
    reach: RealArray
    """[shell, _ANY_PART or _ODD_PART of the density], for the latest bra."""


def passing(
    screen: Screen,
    bras: Pairs,
    rows: IndexArray,
    kets: Pairs,
    columns: IndexArray,
    sizes: RealArray,
) -> Array:
    """[row, column]: whether that bra and that ket pass. It is the readable twin of `enqueue`."""
    rows = rows[:, None]
    corners = sizes[:, bras.shells[rows, :, None], kets.shells[columns, None, :]]
    size = bras.bounds[rows] * kets.bounds[columns] * corners.max(axis=(0, -2, -1))
    rounding = size * bras.cancellations[rows] * kets.cancellations[columns]
    in_pass = (screen.limits[0] < rounding) & (rounding <= screen.limits[1])
    on_one_atom = (bras.atoms[rows] >= 0) & (bras.atoms[rows] == kets.atoms[columns])
    is_repeat = screen.same_class & (columns >= bras.orbit_ends[rows])
    return (size > screen.threshold) & in_pass & ~on_one_atom & ~is_repeat


def reaching_bras(
    screen: Screen, bras: Pairs, chosen: IndexArray, kets: Pairs, sizes: RealArray
) -> IndexArray:
    """The chosen bras that may pass with the largest ket of some list. This saves most calls."""
    lists = screen.kets
    first_kets = lists.pairs[lists.starts[:-1]]
    with_kets = sizes[:, :, lists.shells].max(axis=0) * kets.bounds[first_kets]
    shells = bras.shells[chosen]
    size = bras.bounds[chosen] * with_kets.max(axis=1)[shells].max(axis=1)
    rounding = size * bras.cancellations[chosen] * lists.cancellations.max()
    return chosen[(size > _MARGIN * screen.threshold) & (rounding > _MARGIN * screen.limits[0])]


def passing_share(
    screen: Screen, bras: Pairs, chosen: IndexArray, kets: Pairs, sizes: RealArray
) -> float:
    """The fraction of these bras' quartets that pass, from an even sample. It is never zero."""
    rows = chosen[:: len(chosen) // _SAMPLE + 1]
    columns = np.arange(0, len(kets.bounds), len(kets.bounds) // _SAMPLE + 1)
    sample = passing(screen, bras, rows, kets, columns, sizes)
    return (np.count_nonzero(sample) + 1) / (sample.size + 1)


@helper
def new_queues(kets: Pairs, sizes: RealArray, lanes: int) -> Queues:
    quartets = np.zeros((2, lanes + len(kets.bounds), 2), np.intp)
    return Queues(quartets, np.zeros(2, np.intp), np.zeros((sizes.shape[2], 2)))


@inline
def enqueue(
    screen: Screen, bras: Pairs, bra: int, kets: Pairs, sizes: RealArray, queues: Queues
) -> None:
    """Add the quartets of one bra that pass. `sizes` is that of `Density`."""
    lists = screen.kets
    reach = queues.reach
    _fill_reach(sizes, bras, bra, lists.shells, reach)
    lowest = screen.limits[0] / bras.cancellations[bra]
    highest = screen.limits[1] / bras.cancellations[bra]
    end = bras.orbit_ends[bra] if screen.same_class else len(kets.bounds)
    # A pair that the one-centre build does not take has the atom −1. No ket has −2.
    skipped_atom = bras.atoms[bra] if bras.atoms[bra] >= 0 else -2
    even = np.uintp(queues.lengths[EVEN])
    odd = np.uintp(queues.lengths[ODD])
    for k in range(len(lists.shells)):
        c = lists.shells[k]
        own = reach[c, _ANY_PART]
        least = max(screen.threshold, lowest / lists.cancellations[k])
        for n in range(lists.starts[k], lists.starts[k + 1]):
            ket = lists.pairs[n]
            size = kets.bounds[ket] * own
            if size <= least or ket >= end:
                break
            # A branch here would often be mispredicted, so comparisons serve as masks. Every
            # quartet is written to the queues, and one that fails is overwritten by the next.
            d = lists.partners[n]
            other = reach[d, _ANY_PART]
            passes = (own > other) | ((own == other) & (c <= d))
            size *= kets.cancellations[ket]
            passes &= (size > lowest) & (size <= highest) & (kets.atoms[ket] != skipped_atom)
            odd_reach = max(reach[c, _ODD_PART], reach[d, _ODD_PART])
            is_odd = kets.bounds[ket] * odd_reach > screen.threshold
            queues.quartets[EVEN, even, KET] = ket
            queues.quartets[ODD, odd, KET] = ket
            even += np.uintp(passes & (not is_odd))
            odd += np.uintp(passes & is_odd)
    for queue, length in ((EVEN, even), (ODD, odd)):
        for n in range(queues.lengths[queue], np.intp(length)):
            queues.quartets[queue, n, BRA] = bra
        queues.lengths[queue] = length


# Numba copies this into its caller before typing it. So the functions that it is given are called
# directly, and it is no further layer to compile.
@numba.njit(inline="always")
def run_queues(
    bra_indices: IndexArray,
    select: Callable[..., None],
    screen: tuple,
    process: Callable[..., None],
    arguments: tuple,
    room: tuple,
    out: RealArray,
) -> None:
    """The loop of the exchange, GIAO and gradient kernels, over one thread's bras.

    `select` queues the quartets of one bra that pass `screen`, as `enqueue` does. `process`
    integrates and contracts the first quartets of a queue, using the work arrays in `room`, and
    adds to `out`. It is given only full SIMD vectors, until the last bra is done.
    """
    _, _, bras, kets, density = arguments
    lanes = width(density.values)
    queues = new_queues(kets, density.sizes, lanes)
    for bra in bra_indices:
        select(screen, bras, bra, kets, density.sizes, queues)
        for parity in (EVEN, ODD):
            # One call takes many vectors, since its arguments cost as much as a small quartet.
            ready = queues.lengths[parity] - queues.lengths[parity] % lanes
            if ready:
                process(arguments, queues.quartets[parity], ready, parity, room, out)
                _dequeue(queues, parity, ready)
    for parity in (EVEN, ODD):
        process(arguments, queues.quartets[parity], queues.lengths[parity], parity, room, out)


@inline
def _dequeue(queues: Queues, queue: int, count: int) -> None:
    """Remove the first `count` quartets."""
    queues.lengths[queue] -= count
    for n, side in np.ndindex(queues.lengths[queue], 2):
        queues.quartets[queue, n, side] = queues.quartets[queue, count + n, side]


@inline
def _fill_reach(
    sizes: RealArray, bras: Pairs, bra: int, shells: IndexArray, reach: RealArray
) -> None:
    a = bras.shells[bra, 0]
    b = bras.shells[bra, 1]
    bound = bras.bounds[bra]
    for c in shells:
        reach[c, _ANY_PART] = bound * max(sizes[EVEN, a, c], sizes[EVEN, b, c])
    if len(sizes) > ODD:
        for c in shells:
            reach[c, _ODD_PART] = bound * max(sizes[ODD, a, c], sizes[ODD, b, c])
            reach[c, _ANY_PART] = max(reach[c, _ANY_PART], reach[c, _ODD_PART])
