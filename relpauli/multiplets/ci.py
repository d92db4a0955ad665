"""Full CI over the active spinors: its Hamiltonian, its lowest states and their densities.

    H = Σ h[p, q] p† q + Σ_{p>q, r>s} ⟨pq‖rs⟩ p† q† s r

A shell that is over half full is treated as holes, since H then passes through fewer intermediate
determinants (the K of `strings`). `slater_rules` has the readable twin.
"""

from math import log
from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.errors import InputError
from relpauli.multiplets.strings import Strings
from relpauli.numerics.right_eigenvectors import SPARE_ROOTS, VECTORS_PER_ROOT, lowest_roots
from relpauli.runtime.progress import PROGRESS
from relpauli.runtime.resources import require_memory
from relpauli.runtime.threads import blas_threads
from relpauli.scf.eigensolver import eigenpairs

SMALL_SPACE = 4000
"""Up to this many determinants, all states are found by default. An f shell has at most 3,432."""
SAME_LEVEL = 1e-7
"""States this close are degenerate. It is in Eh, and is 0.02 /cm."""
# Davidson's method beats full diagonalisation from this many determinants for each root followed.
_DETERMINANTS_FOR_A_ROOT = 50
_TOLERANCE = 1e-6
_MAX_ITERATIONS = 300


class CiStates(NamedTuple):
    energies: RealArray
    vectors: ComplexArray
    """[state, determinant]."""
    residual: float = 0.0
    """The largest residual norm, or zero if the states have converged."""


class CiHamiltonian:
    def __init__(
        self, one_electron: ComplexArray, two_electron: ComplexArray, electrons: int
    ) -> None:
        """`two_electron` is (pq|rs)."""
        n = len(one_electron)
        self.strings = Strings(n, electrons)
        p, q = np.tril_indices(n, -1)
        antisymmetrised = two_electron.transpose(0, 2, 1, 3) - two_electron.transpose(0, 2, 3, 1)
        self._h, self._pairs, self._constant = one_electron, antisymmetrised[p, q][:, p, q], 0.0
        self._moved, self._order = self.strings, slice(None)
        if 2 * electrons > n:
            # With (−1)^p p as the creator of a hole, the determinants only reverse their order.
            self._moved, self._order = Strings(n, n - electrons), slice(None, None, -1)
            self._constant = (one_electron.trace() + self._pairs.trace()).real
            self._h = -_for_holes(one_electron + np.einsum("pqrq->pr", antisymmetrised), 1, n)
            self._pairs = _for_holes(self._pairs, 2, n)

    def times(self, vectors: ComplexArray, threads: int) -> ComplexArray:
        given = vectors[:, self._order]
        images = self._moved.applied(self._pairs, 2, given, threads)
        images += self._moved.applied(self._h, 1, given, threads) + self._constant * given
        return images[:, self._order]

    def whole(self) -> ComplexArray:
        found = self._moved.whole(self._pairs, 2)
        found += self._moved.whole(self._h, 1)
        found[np.diag_indices(len(found))] += self._constant
        return np.ascontiguousarray(found[self._order, self._order])

    def densities(self, vectors: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """γ[p, q] = ⟨p† q⟩ and Γ[p, q, r, s] = ⟨p† r† s q⟩, summed over the vectors.

        Their squared norms are the weights of the states, and must add up to one.
        """
        n = self.strings.spinors
        one, pairs = (self._moved.density(rank, vectors[:, self._order]) for rank in (1, 2))
        products = np.zeros((n,) * 4, complex)
        if self._moved is not self.strings:
            one, pairs = np.eye(n) - _for_holes(one, 1, n), _for_holes(pairs, 2, n)
            products = np.einsum("pq,rs->prqs", one - np.eye(n) / 2, np.eye(n))
        p, q = np.tril_indices(n, -1)
        products[p[:, None], q[:, None], p, q] += pairs
        products = products - products.swapaxes(0, 1)
        return one, (products - products.swapaxes(2, 3)).swapaxes(1, 2)

    def all_states(self, threads: int) -> CiStates:
        with blas_threads(threads):
            energies, vectors = eigenpairs(self.whole())
        return CiStates(energies, vectors.T)

    def lowest_states(
        self, count: int, threads: int, start: ComplexArray | None = None
    ) -> CiStates:
        """The lowest `count` states, and any that are degenerate with the last of them."""
        if is_solved_whole(self.strings, count):
            found = self.all_states(threads)
        else:
            found = self._by_davidson(count, threads, start)
        kept = whole_levels(found.energies, count)
        return CiStates(found.energies[:kept], found.vectors[:kept].copy(), found.residual)

    def _by_davidson(self, count: int, threads: int, start: ComplexArray | None) -> CiStates:
        diagonal = self._moved.diagonal(self._h.diagonal().real, 1)
        diagonal += self._moved.diagonal(self._pairs.diagonal().real, 2) + self._constant

        def report(residual: float, _: object) -> None:
            PROGRESS.get()("CI", max(log(max(residual, _TOLERANCE)) / log(_TOLERANCE), 1e-3))

        PROGRESS.get()("CI", 0)
        roots = lowest_roots(
            lambda x: {0: self.times(x[0], threads)},
            {0: diagonal[self._order]},
            {0: 1},
            count,
            _TOLERANCE,
            _MAX_ITERATIONS,
            report,
            None if start is None else {0: start},
        )
        # The solver does not assume a Hermitian matrix, so degenerate states need orthogonalising.
        return CiStates(roots.values[0].real, np.linalg.qr(roots.vectors[0].T)[0].T, roots.residual)


def levels_of(energies: RealArray) -> IndexArray:
    """The number of each state's degenerate level."""
    return np.cumsum(np.diff(energies, prepend=energies[:1]) > SAME_LEVEL)


def lowest_level(energies: RealArray) -> RealArray:
    """Equal weights for the states of the lowest level."""
    count = whole_levels(energies, 1)
    return np.full(count, 1 / count)


def whole_levels(energies: RealArray, count: int) -> int:
    """The least number of states, from `count` on, that cuts no level."""
    levels = levels_of(energies)
    return int(np.sum(levels <= levels[count - 1]))


def is_solved_whole(strings: Strings, count: int) -> bool:
    return (count + SPARE_ROOTS) * _DETERMINANTS_FOR_A_ROOT > strings.size


def check_ci_fits(strings: Strings, count: int, threads: int) -> None:
    size = strings.size
    if count > size:
        raise InputError(f"{count} states are asked for, and the active space has only {size}.")
    vectors = (3 * VECTORS_PER_ROOT + 4 + 2 * threads) * (count + SPARE_ROOTS)
    numbers = size * (4 * size if is_solved_whole(strings, count) else vectors)
    shown = f"{size:,}" if size < 10**15 else f"over 1e{len(str(size)) - 1}"
    require_memory(
        16.0 * min(numbers + 6 * strings.spinors**4, 10**300),
        f"The CI of {strings.electrons} electrons in {strings.spinors} spinors, with {shown} "
        "determinants,",
        "Make fewer spinors active, or ask for fewer states.",
    )


def _for_holes(matrix: ComplexArray, rank: int, spinors: int) -> ComplexArray:
    """A matrix over spinors or their pairs, over holes: transposed, with (−1)^p for each index."""
    numbers = np.arange(spinors) if rank == 1 else np.add(*np.tril_indices(spinors, -1))
    signs = 1 - 2 * (numbers % 2)
    return signs[:, None] * matrix.T * signs
