"""The determinants of some electrons in some spinors, and operators between them.

A determinant is k₀† k₁† … |0⟩ with k₀ < k₁ < …, and its number is Σ_j C(k_j, j + 1). An operator
that moves `rank` electrons passes through the determinants K with `rank` fewer electrons:

    Σ W[x, y] x† y = Σ_K Σ_xy x†|K⟩ W[x, y] ⟨K|y.

For rank 1, x† is p†. For rank 2 it is p† q† with p > q, in the order of `np.tril_indices`. So its
work is a matrix product, between a gather and a scatter. CI vectors are rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy import sparse

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.runtime.kernels import kernel
from relpauli.runtime.threads import in_threads

# A batch gathers about this many numbers, which stay in the cache.
_BATCH = 2**17
# Binomials are capped here to fit 64 bits. No CI that fits in memory has more determinants.
_LARGEST = 2**60


@dataclass(frozen=True)
class Strings:
    spinors: int
    electrons: int

    @property
    def size(self) -> int:
        return comb(self.spinors, self.electrons) if self.electrons >= 0 else 0

    def with_more(self, electrons: int) -> "Strings":
        return Strings(self.spinors, self.electrons + electrons)

    def applied(
        self, matrix: ComplexArray, rank: int, vectors: ComplexArray, threads: int = 1
    ) -> ComplexArray:
        """Σ matrix[x, y] x† y, times each vector."""
        columns = np.ascontiguousarray(vectors.T, complex)

        def of_thread(first: int) -> ComplexArray:
            images = np.zeros_like(columns)
            for addresses, signs in self._batches(rank, len(vectors), first, threads):
                removed = _gathered(addresses, signs, columns)
                moved = matrix @ removed.reshape(len(matrix), -1)
                _scatter(addresses, signs, moved.reshape(removed.shape), images)
            return images

        return np.transpose(sum(in_threads(of_thread, range(threads), threads)))

    def density(self, rank: int, vectors: ComplexArray) -> ComplexArray:
        """[x, y]: ⟨x† y⟩, summed over the vectors."""
        columns = np.ascontiguousarray(vectors.T, complex)
        found = np.zeros((comb(self.spinors, rank),) * 2, complex)
        for addresses, signs in self._batches(rank, len(vectors)):
            removed = _gathered(addresses, signs, columns).reshape(len(found), -1)
            found += removed.conj() @ removed.T
        return found

    def whole(self, matrix: ComplexArray, rank: int) -> ComplexArray:
        """The matrix of Σ matrix[x, y] x† y between all the determinants."""
        found = np.zeros((self.size, self.size), complex)
        for addresses, signs in self._batches(rank, 1):
            _add_blocks(addresses, signs, np.ascontiguousarray(matrix, complex), found)
        return found

    def diagonal(self, values: RealArray, rank: int) -> RealArray:
        """For each determinant, the sum of values[x] over the x that it holds."""
        found = np.zeros(self.size)
        for addresses, signs in self._batches(rank, 1):
            np.add.at(found, addresses.ravel(), (np.abs(signs) * values).ravel())
        return found

    def removals(self, rank: int) -> sparse.csr_array:
        """⟨K|y|determinant⟩, with a row for each K and then y."""
        count = self.with_more(-rank).size
        addresses, signs = _additions(0, count, self.spinors, self.electrons, rank, self._binomials)
        (rows,) = np.nonzero(signs.ravel())
        entries = signs.ravel()[rows], (rows, addresses.ravel()[rows])
        return sparse.csr_array(entries, shape=(signs.size, self.size))

    def _batches(
        self, rank: int, vectors: int, first: int = 0, stride: int = 1
    ) -> Iterator[tuple[IndexArray, RealArray]]:
        total = self.with_more(-rank).size if self.size else 0
        step = max(_BATCH // max(comb(self.spinors, rank) * vectors, 1), 1)
        for start in range(first * step, total, stride * step):
            count = min(step, total - start)
            yield _additions(start, count, self.spinors, self.electrons, rank, self._binomials)

    @cached_property
    def _binomials(self) -> IndexArray:
        sizes = range(self.spinors + 1), range(max(self.electrons, 0) + 2)
        return np.array([[min(comb(n, k), _LARGEST) for k in sizes[1]] for n in sizes[0]])


@kernel
def _additions(
    first: int, count: int, spinors: int, electrons: int, rank: int, binomials: IndexArray
) -> tuple[IndexArray, RealArray]:
    """x†|K⟩ = signs[K, x] |addresses[K, x]⟩, for `count` K. The sign is 0 if K holds any of x."""
    width = spinors if rank == 1 else spinors * (spinors - 1) // 2
    addresses, signs = np.zeros((count, width), np.int64), np.zeros((count, width))
    held = np.zeros(spinors, np.int64)
    # For each spinor p: how many of K's electrons are in spinors below p, and what these add to the
    # address if 0, 1 or 2 new electrons are put below them.
    under, shares = np.zeros(spinors + 1, np.int64), np.zeros((3, spinors + 1), np.int64)
    for row in range(count):
        rest, left = first + row, electrons - rank
        for p in range(spinors - 1, -1, -1):
            held[p] = left > 0 and binomials[p, left] <= rest
            rest -= held[p] * binomials[p, left]
            left -= held[p]
        for p in range(spinors):
            under[p + 1] = under[p] + held[p]
            for new in range(rank + 1):
                shares[new, p + 1] = shares[new, p] + held[p] * binomials[p, under[p + 1] + new]
        for p in range(spinors):
            if held[p]:
                continue
            upper = binomials[p, under[p] + rank] + shares[rank, spinors] - shares[rank, p]
            if rank == 1:
                addresses[row, p], signs[row, p] = upper + shares[0, p], 1 - 2 * (under[p] % 2)
                continue
            for q in range(p):
                if not held[q]:
                    lower = shares[0, q] + binomials[q, under[q] + 1] + shares[1, p] - shares[1, q]
                    addresses[row, p * (p - 1) // 2 + q] = upper + lower
                    signs[row, p * (p - 1) // 2 + q] = 2 * ((under[p] + under[q]) % 2) - 1
    return addresses, signs


@kernel
def _gathered(addresses: IndexArray, signs: RealArray, columns: ComplexArray) -> ComplexArray:
    """⟨K|y|vector⟩ as [y, K, vector], from columns[determinant, vector]."""
    found = np.zeros((signs.shape[1], len(signs), columns.shape[1]), np.complex128)
    for k in range(len(signs)):
        for y in range(signs.shape[1]):
            if signs[k, y] != 0:
                for n in range(columns.shape[1]):
                    found[y, k, n] = signs[k, y] * columns[addresses[k, y], n]
    return found


@kernel
def _scatter(addresses: IndexArray, signs: RealArray, moved: ComplexArray, out: Array) -> None:
    """The adjoint of `_gathered`, added to `out`."""
    for k in range(len(signs)):
        for x in range(signs.shape[1]):
            if signs[k, x] != 0:
                for n in range(out.shape[1]):
                    out[addresses[k, x], n] += signs[k, x] * moved[x, k, n]


@kernel
def _add_blocks(addresses: IndexArray, signs: RealArray, matrix: ComplexArray, out: Array) -> None:
    """out += Σ_K x†|K⟩ matrix[x, y] ⟨K|y."""
    for k in range(len(signs)):
        for x in range(len(matrix)):
            if signs[k, x] != 0:
                for y in range(len(matrix)):
                    out[addresses[k, x], addresses[k, y]] += (
                        signs[k, x] * signs[k, y] * matrix[x, y]
                    )
