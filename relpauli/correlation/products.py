"""The products of pairs of shells, expanded in Hermite Gaussians Λ_t and screened.

    form_f(μ, ν) = Σ_t E_t Λ_t(P).

`interactions` defines the forms. A pair is screened by its weight, which includes the largest
product of coefficients that it has in any two of the spinors.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.correlation.interactions import Interaction
from relpauli.fock.distributions import WHOLE
from relpauli.integrals.hermite import raised_indices, spherical_products
from relpauli.integrals.hermite_functions import HermiteFunctions
from relpauli.integrals.pair_products import decay_exponent, product_gaussian
from relpauli.integrals.shells import Shell, ShellClass, monomials, shell_classes
from relpauli.runtime.threads import in_threads
from relpauli.spin.matrices import small_scale
from relpauli.system.basis import Basis

# The size of a batch of pairs, in numbers. It bounds the memory that temporary arrays take.
_NUMBERS_PER_BATCH = 2**20
# Leaving out a pair is an error of first order, and many such errors add up. So a pair is left out
# only if its weight is below this share of the threshold.
_LEFT_OUT = 1e-2


class Forms(NamedTuple):
    """The forms of one block (LL, SS or LS), for a batch of pairs in one of their two orders."""

    block: str
    rows: IndexArray
    """(pairs, μ, 1)."""
    columns: IndexArray
    expansions: RealArray
    """E[pair, f, μ, ν, t]."""


class PairBatch(NamedTuple):
    functions: HermiteFunctions
    """Every Λ_t of each pair in turn."""
    weights: RealArray
    """[pair, t]: an estimate of that function's largest Coulomb norm in any spinor product."""
    atoms: IndexArray
    """(pairs, 2)."""
    forms: list[Forms]


def shell_sizes(basis: Basis, spinors: ComplexArray) -> dict[str, RealArray]:
    """For L and for S: the largest coefficient of each shell in any of the spinors."""
    sizes = np.linalg.norm(spinors.reshape(2, 2, basis.size, -1), axis=1).max(axis=2)
    return dict(zip("LS", np.maximum.reduceat(sizes, basis.offsets, axis=1), strict=True))


class PairLister(NamedTuple):
    basis: Basis
    interaction: Interaction
    speed_of_light: float
    left: Mapping[str, RealArray]
    """`left` and `right` are the `shell_sizes` of the two sets of spinors."""
    right: Mapping[str, RealArray]
    threshold: float

    def batches(self, threads: int) -> list[PairBatch]:
        found = in_threads(lambda job: job(), self._jobs(), threads)
        return [batch for batch in found if len(batch.atoms)]

    def _jobs(self) -> Iterator[partial[PairBatch]]:
        for first, second in combinations_with_replacement(shell_classes(self.basis), 2):
            la = first.shells.l
            lb = second.shells.l
            # With x = μ|A−B|², a pair decays as x^(degree/2) exp(−x). `reach` is the largest x.
            reach = 10 - np.log(_LEFT_OUT * self.threshold) + 2 * (la + lb)
            near = decay_exponent(first.shells[:, None], second.shells) < reach
            pairs = np.argwhere(np.tril(near) if first is second else near)
            each = 9 * (2 * la + 1) * (2 * lb + 1) * len(monomials(la + lb + 2))
            step = _NUMBERS_PER_BATCH // each + 1
            for start in range(0, len(pairs), step):
                yield partial(self._batch, first, second, *pairs[start : start + step].T)

    def _batch(
        self, first: ShellClass, second: ShellClass, i: IndexArray, j: IndexArray
    ) -> PairBatch:
        sides = [(first, i), (second, j)]
        weighted = []
        for block in self.interaction.units:
            weighted.append(self._forms(block, *sides))
            if not WHOLE[block].symmetric:
                weighted.append(self._forms(block, *sides[::-1]))
        count = max(x.shape[1] for _, x in weighted)
        weights = np.max(
            [np.pad(x, ((0, 0), (0, count - x.shape[1]))) for _, x in weighted], axis=0
        )
        degree = next(n for n in range(count) if len(monomials(n)) == count)
        gaussians = product_gaussian(first.shells[i], second.shells[j])
        functions = HermiteFunctions.up_to(gaussians, degree, self.interaction.longitudinal)
        weights *= functions.norms.reshape(weights.shape)
        kept = np.linalg.norm(weights, axis=1) > _LEFT_OUT * self.threshold
        shells = np.column_stack([first.indices[i], second.indices[j]])
        return PairBatch(
            functions[np.repeat(kept, count)],
            weights[kept],
            self.basis.shell_atoms[shells[kept]],
            [
                Forms(x.block, x.rows[kept], x.columns[kept], x.expansions[kept])
                for x, _ in weighted
            ],
        )

    def _forms(
        self, block: str, row: tuple[ShellClass, IndexArray], column: tuple[ShellClass, IndexArray]
    ) -> tuple[Forms, RealArray]:
        """The forms of these pairs, and the weight of each Λ_t as [pair, t]."""
        (first, i), (second, j) = row, column
        expansions = form_expansions(first.shells[i], second.shells[j], block, self.interaction)
        expansions *= small_scale(block, self.speed_of_light)
        a = first.indices[i]
        b = second.indices[j]
        x, y = list(block)
        sizes = np.maximum(self.left[x][a] * self.right[y][b], self.right[x][a] * self.left[y][b])
        forms = Forms(block, first.functions[i, :, None], second.functions[j, None], expansions)
        norms = np.sqrt(np.einsum("pfmnt,pfmnt->pt", expansions, expansions))
        return forms, 2 * sizes[:, None] * norms  # A spinor product has the pair in both orders.


def form_expansions(a: Shell, b: Shell, block: str, interaction: Interaction) -> RealArray:
    """E[pair, f, μ, ν, t]."""
    orders = WHOLE[block].orders
    products = spherical_products(a, b, orders)
    parts = np.einsum("fsij,pijmnt->spfmnt", interaction.forms(block), products, optimize=True)
    if not interaction.longitudinal:
        return np.ascontiguousarray(parts[0])
    degree = a.l + b.l + sum(orders)
    expansions = np.zeros((*parts.shape[1:-1], len(monomials(degree + 1))))
    for part, indices in zip(parts, raised_indices(degree), strict=True):
        expansions[..., indices] += part
    return expansions
