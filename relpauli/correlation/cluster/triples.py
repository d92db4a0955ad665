"""The (T) energy, for one triple i > j > k at a time. `dense.triples_energy` has the equations.

With u for the virtual and then the occupied spinors, the connected triples are one product:

    X[a, bc] = Σ_cyclic(ijk) Σ_u left[jk][a, u] right[i][u, bc],        for b > c,
    left[jk] = t*_jkae and ⟨jk‖ma⟩,        right[i] = −⟨ie‖bc⟩ and −t*_imbc.

It falls into a block for each label of a. Time reversal gives a triple's partner the same energy.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.correlation.cluster.blocks import Blocks
from relpauli.correlation.cluster.equations import Amplitudes
from relpauli.correlation.tensors.blocked import in_precision
from relpauli.correlation.tensors.indices import Members
from relpauli.runtime.kernels import inline, kernel
from relpauli.runtime.mpi import Share
from relpauli.runtime.threads import in_threads, thread_count

Triple: TypeAlias = tuple[int, int, int]


def independent_triples(occupied: int, has_time_reversal: bool) -> list[Triple]:
    """The triples i > j > k. With time reversal, only one of a triple and its partner is listed."""
    found = [(i, j, k) for k, j, i in combinations(range(occupied), 3)]
    return [
        x for x in found if not has_time_reversal or x > tuple(sorted(np.bitwise_xor(x, 1))[::-1])
    ]


class TriplesEnergy:
    """The (T) energy of a batch of triples. Each MPI rank does its share."""

    def __init__(self, h: Blocks, t: Amplitudes, threads: int | None) -> None:
        self._threads, self._gaps, self._symmetry = threads, h.gaps, h.symmetry
        self._singles = np.asarray(t.t1).conj()
        self._occupied, virtual = (np.array(h.indices[x].labels) for x in "ov")
        self._by_label = _by_label(virtual)
        self._pair_labels = h.symmetry.total([virtual[:, None], virtual], [1, 1])
        b, c = np.tril_indices(len(virtual), -1)
        pairs = {x: Members.of(b[k], c[k]) for x, k in _by_label(self._pair_labels[b, c]).items()}
        self._positions = np.zeros(self._pair_labels.shape, int)
        for each in pairs.values():
            self._positions[*each.tuples.T] = np.arange(each.size)
        self._pair_counts = {label: x.size for label, x in pairs.items()}
        self._order = np.argsort(virtual, kind="stable")
        self._ends = np.searchsorted(virtual[self._order], np.arange(2 * h.symmetry.turns + 1))
        self._make_factors(h, t, pairs)

    def __call__(self, share: Share, triples: Sequence[Triple]) -> list[Array]:
        mine = triples[share.rank :: share.ranks]
        energy = sum(in_threads(self._of_triple, mine, thread_count(self._threads)), 0.0)
        return [np.array([(1 + self._symmetry.has_time_reversal) * energy])]

    def _make_factors(self, h: Blocks, t: Amplitudes, pairs: dict[int, Members]) -> None:
        """`_left` by j, k and the label of a; `_right` by i and the label of bc; and ⟨jk‖bc⟩."""
        total, occupied = self._symmetry.total, _by_label(self._occupied)
        t_jkae, jkma = t.t2.matrices([0, 1, 2], [3]), h.ooov.matrices([0, 1, 3], [2])
        t_imbc, iebc, jkbc = (x.matrices([0, 1], [2, 3]) for x in (t.t2, h.ovvv, h.oovv))

        def members(fixed: Sequence[int], among: dict[int, IndexArray], label: int) -> Members:
            return Members.of(*np.broadcast_arrays(*fixed, among.get(label, np.zeros(0, int))))

        self._left, self._right, self._oovv = {}, {}, {}
        for i, own in enumerate(self._occupied.tolist()):
            for label, bc in pairs.items():
                e, m = (
                    members([i], x, total([label, own], [1, -1]))
                    for x in (self._by_label, occupied)
                )
                right = np.vstack([iebc(e, bc), t_imbc(m, bc).conj()])
                self._right[i, label] = in_precision(-right, h.is_single)
        for k, j in combinations(range(len(self._occupied)), 2):
            own = total(self._occupied[[j, k]].tolist(), [1, 1])
            for label in self._by_label:
                a = members([j, k], self._by_label, label)
                e, m = (
                    members([], x, total([own, label], [1, -1])) for x in (self._by_label, occupied)
                )
                left = np.hstack([t_jkae(a, e).conj(), jkma(a, m)])
                self._left[j, k, label] = in_precision(left, h.is_single)
            self._oovv[j, k] = np.zeros(0, complex)
            if own in pairs:
                self._oovv[j, k] = jkbc(Members.of(np.array([j]), np.array([k])), pairs[own])[0]

    def _of_triple(self, triple: Triple) -> float:
        i, j, k = triple
        total = self._symmetry.total
        label = total(self._occupied[[i, j, k]].tolist(), [1, 1, 1])
        rests = total([label, np.arange(len(self._ends) - 1)], [1, -1])
        blocks = [(x, int(rests[x])) for x in self._by_label if rests[x] in self._pair_counts]
        size = sum(len(self._by_label[x]) * self._pair_counts[rest] for x, rest in blocks)
        connected = np.empty(size, self._left[i, j, next(iter(self._by_label))].dtype)
        starts, start = np.zeros(len(self._order), int), 0
        for own, rest in blocks:
            a, width = self._by_label[own], self._pair_counts[rest]
            starts[a] = start + width * np.arange(len(a))
            block = connected[start : start + len(a) * width].reshape(len(a), width)
            np.matmul(self._left[j, k, own], self._right[i, rest], block)
            block -= self._left[i, k, own] @ self._right[j, rest]
            block += self._left[i, j, own] @ self._right[k, rest]
            start += block.size
        singles = self._singles[[i, j, k]] * [[1], [-1], [1]]
        oovv = self._oovv[j, k], self._oovv[i, k], self._oovv[i, j]
        where = starts, self._positions, self._pair_labels, rests, self._order, self._ends
        return _summed_over_abc(connected, singles, oovv, self._gaps[[i, j, k]], *where)


def _by_label(labels: IndexArray) -> dict[int, IndexArray]:
    return {x: np.flatnonzero(labels == x) for x in np.unique(labels).tolist()}


@kernel
def _summed_over_abc(
    connected: ComplexArray,
    singles: ComplexArray,
    oovv: tuple[ComplexArray, ComplexArray, ComplexArray],
    gaps: RealArray,
    starts: IndexArray,
    positions: IndexArray,
    pair_labels: IndexArray,
    rests: IndexArray,
    order: IndexArray,
    ends: IndexArray,
) -> float:
    """Σ_{a>b>c} Re W* (W + V) / (gaps[0, a] + gaps[1, b] + gaps[2, c]).

    W is the cyclic sum over abc of X[a, bc] = connected[starts[a] + positions[b, c]], and V is that
    of Σ_n singles[n, a] oovv[n][positions[b, c]]. Symmetry gives c the label rests[label of ab],
    whose spinors are order[ends[label]:ends[label + 1]], ascending.
    """
    energy = 0.0
    shares = np.empty(len(order), np.complex128)  # W* over the denominator, for each c.
    for a in range(len(order)):
        for b in range(a):
            label = rests[pair_labels[a, b]]
            cs = order[ends[label] : ends[label + 1]]
            count = np.searchsorted(cs, b)
            if count == 0:
                continue
            # For a fixed b, the pairs bc of one label follow one another.
            ab, ac, bc = positions[a, b], positions[a, cs[0]], positions[b, cs[0]]
            first, second = connected[starts[a] + bc :], connected[starts[b] + ac :]
            for m in range(count):
                w = complex(first[m] - second[m] + connected[starts[cs[m]] + ab])
                inverse = 1 / (gaps[0, a] + gaps[1, b] + gaps[2, cs[m]])
                shares[m] = complex(inverse * w.real, -inverse * w.imag)
                energy += (w.real**2 + w.imag**2) * inverse
            for n in range(3):  # A single that symmetry forbids is exactly zero.
                if singles[n, a] != 0:
                    energy += (singles[n, a] * _dot(shares, oovv[n][bc:], count)).real
                if singles[n, b] != 0:
                    energy -= (singles[n, b] * _dot(shares, oovv[n][ac:], count)).real
                overlap = 0j
                for m in range(count):
                    overlap += shares[m] * singles[n, cs[m]]
                if overlap != 0:
                    energy += (overlap * oovv[n][ab]).real
    return energy


@inline
def _dot(first: ComplexArray, second: ComplexArray, count: int) -> complex:
    found = 0j
    for m in range(count):
        found += first[m] * second[m]
    return found
