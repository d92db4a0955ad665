"""The readable twin: coupled cluster on dense complex arrays, with no symmetry of any kind.

`equations` runs on these blocks as it does on `Blocks`. Every integral is held in memory, so this
is only for a few dozen spinors.
"""

from itertools import combinations
from typing import Any

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.correlation.cluster.equations import (
    Amplitudes,
    correlation_energy,
    first_order,
    next_amplitudes,
)


class DenseBlocks:
    """From the energies of canonical spinors, the occupied ones first, and their (pq|rs)."""

    def __init__(self, energies: RealArray, integrals: ComplexArray, electrons: int) -> None:
        o, v = slice(electrons), slice(electrons, None)
        self.occupied_energies, self.virtual_energies = energies[o], energies[v]
        self.gaps = energies[o, None] - energies[v]
        g = integrals.transpose(0, 2, 1, 3) - integrals.transpose(0, 2, 3, 1)
        self.oooo, self.ooov, self.oovv = g[o, o, o, o], g[o, o, o, v], g[o, o, v, v]
        self.ovvo, self.ovvv, self.vvvv = g[o, v, v, o], g[o, v, v, v], g[v, v, v, v]

    def over_gaps(self, x: ComplexArray) -> ComplexArray:
        pair_gaps = self.gaps[:, None, :, None] + self.gaps[None, :, None, :]
        return x / (self.gaps if x.ndim == 2 else pair_gaps)

    def no_singles(self) -> ComplexArray:
        return np.zeros(self.gaps.shape, complex)

    def ladder(self, x: ComplexArray) -> ComplexArray:
        return np.einsum("abef,...ef->...ab", self.vvvv, x, optimize=True) / 2


def dense_energies(h: Any, iterations: int = 60) -> tuple[float, float]:
    """CCSD's correlation energy and (T), from `DenseBlocks`, by plain iteration."""
    t = first_order(h)
    for _ in range(iterations):
        t = next_amplitudes(h, t)
    triples = combinations(range(len(h.gaps)), 3)
    return correlation_energy(h, t), sum(triples_energy(h, t, x) for x in triples)


def triples_energy(h: DenseBlocks, t: Amplitudes, triple: tuple[int, int, int]) -> float:
    """(1/6) Σ_abc W* (W + V) / (ε_i + ε_j + ε_k − ε_a − ε_b − ε_c), for one set of i, j and k.

    Here W and V are summed over the cyclic orders of ijk and of abc, from

        W* = −t*_jkae ⟨ie‖bc⟩ − t*_imbc ⟨jk‖ma⟩,        V* = t*_ia ⟨jk‖bc⟩.
    """
    t1, t2 = (np.conj(x) for x in t)
    connected, disconnected = np.zeros((2, *h.ovvv.shape[1:]), complex)
    for first in range(3):
        i, j, k = triple[first:] + triple[:first]
        connected -= np.einsum("ae,ebc->abc", t2[j, k], h.ovvv[i])
        connected -= np.einsum("mbc,ma->abc", t2[i], h.ooov[j, k])
        disconnected += np.einsum("a,bc->abc", t1[i], h.oovv[j, k])
    w, v = (x + x.transpose(1, 2, 0) + x.transpose(2, 0, 1) for x in (connected, disconnected))
    a, b, c = np.ix_(*h.gaps[list(triple)])
    return float(np.vdot(w / (a + b + c), w + v).real) / 6
