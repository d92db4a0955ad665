"""The shell pairs of a distribution, in classes of equal angular momenta, with Schwarz bounds."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.distributions import WHOLE, Distribution
from relpauli.integrals import hermite
from relpauli.integrals.pair_products import (
    decay_exponent,
    over_three_axes,
    product_gaussian,
)
from relpauli.integrals.rys_kernel import ANCHOR, pair_records, s_function_bounds
from relpauli.integrals.shells import Shell, ShellClass, cartesians, monomials, shell_classes
from relpauli.runtime.threads import in_threads
from relpauli.spin.matrices import small_scale
from relpauli.symmetry.representations import Representation, no_symmetry, orbit_weights
from relpauli.system.basis import Basis

# The size of a batch, in numbers. It bounds the memory that temporary arrays take.
_NUMBERS_PER_BATCH = 2**20
# There are few large classes, so more threads than this would only take memory.
_MOST_THREADS = 8
# The couplings are of order one, so a singular value below this is rounding.
_ZERO_SINGULAR_VALUE = 1e-9


class Pairs(NamedTuple):
    """What the exchange kernel reads. Pairs are in order of falling bound."""

    records: RealArray
    bounds: RealArray
    """√(Ω|Ω), the largest over the functions of the pair."""
    cancellations: RealArray
    """The size of the pair's Hermite Gaussians over its bound. Rounding errors grow by this."""
    degeneracies: RealArray
    """½ for a shell with itself, which the sum over both orders would count twice."""
    shells: IndexArray
    """(pairs, 2). In a distribution with both components the small shells follow the large."""
    atoms: IndexArray
    """The atom of a pair whose quartets on that atom are left to the one-centre build, or −1."""
    orbit_ends: IndexArray
    """Symmetry-equivalent pairs, an orbit, are adjacent. This is the index after a pair's orbit."""


class PairsByShell(NamedTuple):
    """For each shell of a class, a list of the pairs that hold it, in order of falling bound."""

    shells: IndexArray
    """As in `Pairs`."""
    cancellations: RealArray
    """The largest in each list."""
    starts: IndexArray
    """Of each list in the two arrays below, and the end of the last."""
    pairs: IndexArray
    partners: IndexArray
    """The other shell of each pair."""

    @classmethod
    def of(cls, pairs: Pairs) -> "PairsByShell":
        listed = np.ones(pairs.shells.shape, bool)
        listed[:, 1] = pairs.shells[:, 0] != pairs.shells[:, 1]
        order = np.argsort(pairs.shells[listed], kind="stable")
        members, sides = (x[order] for x in np.nonzero(listed))
        shells, starts = np.unique(pairs.shells[members, sides], return_index=True)
        return cls(
            shells,
            np.maximum.reduceat(pairs.cancellations[members], starts),
            np.append(starts, len(members)).astype(np.uint32),
            members.astype(np.uint32),
            pairs.shells[members, 1 - sides],
        )


@dataclass(frozen=True)
class PairClass:
    momenta: tuple[int, int]
    degrees: tuple[int, int]
    """l, plus one on a small function."""
    pairs: Pairs
    gaussians: RealArray
    """(pairs, 8): the exponent p, the anchor, the Schwarz bound and the shift of each product.

    Its centre is P = anchor + shift, where the anchor is the centre of the tighter shell.
    """
    expansions: RealArray
    """`hermite.pair_expansion` up to `degrees`."""
    raised_offsets: IndexArray
    """(pairs, 2): where its shells start among the Hermite Gaussians of `degrees`."""
    shells: IndexArray
    """(pairs, 2), in the basis."""
    symmetric: bool
    origin: RealArray
    """The centre of the atoms, from which single precision measures positions."""

    def __len__(self) -> int:
        return len(self.gaussians)

    def above(self, bound: float) -> "PairClass":
        """The pairs whose bound exceeds this. They are views of the first ones."""
        kept = slice(np.count_nonzero(self.pairs.bounds > bound))
        return replace(
            self,
            pairs=Pairs(*(x[kept] for x in self.pairs)),
            gaussians=self.gaussians[kept],
            expansions=self.expansions[kept],
            raised_offsets=self.raised_offsets[kept],
            shells=self.shells[kept],
        )

    def both_shells(self, basis: Basis) -> tuple[Shell, Shell]:
        """The first and the second of each pair."""
        centres = basis.molecule.positions[basis.shell_atoms]
        first, second = (
            Shell(l, basis.exponents[x], centres[x])
            for l, x in zip(self.momenta, self.shells.T, strict=True)
        )
        return first, second

    @cached_property
    def by_shell(self) -> PairsByShell:
        return PairsByShell.of(self.pairs)

    def in_precision(self, precision: type) -> Pairs:
        return self._single_pairs if precision is np.float32 else self.pairs

    @cached_property
    def _single_pairs(self) -> Pairs:
        records = self.pairs.records.copy()
        records[:, ANCHOR] -= self.origin
        return self.pairs._replace(records=records.astype(np.float32))

    def weights(self, group: Sequence[Representation]) -> RealArray:
        """The petite list: the size of its orbit for one pair of each orbit, and else 0."""
        return orbit_weights(_images(self.shells, self.symmetric, group))


PairClasses: TypeAlias = Mapping[str, Sequence[PairClass]]
"""By the block of their distribution. The parts of a distribution share those of the whole."""


def pair_classes(
    basis: Basis,
    blocks: Iterable[str],
    speed_of_light: float,
    threads: int,
    left_atoms: Iterable[int] = (),
    group: Sequence[Representation] = (),
) -> PairClasses:
    """Quartets that lie on one of the `left_atoms` are left out, for the one-centre build."""
    settings = speed_of_light, np.fromiter(left_atoms, int), group or no_symmetry(basis)
    return {x: _listed(_Lister(basis, WHOLE[x], *settings), threads) for x in dict.fromkeys(blocks)}


def _listed(lister: "_Lister", threads: int) -> list[PairClass]:
    """Every pair that overlaps; in a symmetric distribution, only one of its two orders."""
    distribution = lister.distribution
    jobs = []
    for first, second in product(shell_classes(lister.basis), repeat=2):
        degree = first.shells.l + second.shells.l + sum(distribution.orders)
        # With x = μ|A−B|², a pair goes as x^(degree/2) exp(−x). Beyond this it is below rounding.
        wanted = decay_exponent(first.shells[:, None], second.shells) < 44 + 2.5 * degree
        if distribution.symmetric:
            wanted &= (first.shells.l > second.shells.l) | (
                (first is second) & (first.indices[:, None] >= second.indices)
            )
        if wanted.any():
            jobs.append(partial(lister.pair_class, first, second, *np.nonzero(wanted)))
    return list(in_threads(operator.call, jobs, min(threads, _MOST_THREADS)))


@dataclass(frozen=True)
class _Lister:
    basis: Basis
    distribution: Distribution
    speed_of_light: float
    left_atoms: IndexArray
    group: Sequence[Representation]

    def pair_class(
        self, first: ShellClass, second: ShellClass, i: IndexArray, j: IndexArray
    ) -> PairClass:
        distribution = self.distribution
        a = first.shells[i]
        b = second.shells[j]
        degrees = (a.l + distribution.orders[0], b.l + distribution.orders[1])
        expansions = hermite.pair_expansion(a, b, degrees)
        scale = small_scale(distribution.block, self.speed_of_light)
        bounds = scale * _schwarz_bounds(a, b, expansions, distribution)
        shells = np.column_stack([first.indices[i], second.indices[j]])
        order, bounds, orbit_ends = self._sorted_orbits(shells, bounds)
        a = a[order]
        b = b[order]
        shells = shells[order]
        p, anchor, shift = product_gaussian(a, b)
        raised = [
            hermite.hermite_offsets(self.basis, n)[x]
            for n, x in zip(distribution.orders, shells.T, strict=True)
        ]
        records = pair_records(a, b, degrees, scale)
        # From degree two on, Λ_xx, Λ_yy and Λ_zz each hold an s function, which then cancels.
        sizes = s_function_bounds(records) if max(degrees) > 1 else bounds
        return PairClass(
            (a.l, b.l),
            degrees,
            self._pairs(records, bounds, sizes, shells, orbit_ends),
            np.column_stack([p, anchor, bounds, shift]),
            expansions[order],
            np.column_stack(raised),
            shells,
            distribution.symmetric,
            self.basis.molecule.positions.mean(axis=0),
        )

    def _sorted_orbits(
        self, shells: IndexArray, bounds: RealArray
    ) -> tuple[IndexArray, RealArray, IndexArray]:
        """The order of the pairs and, in that order, the bound and the end of each one's orbit."""
        firsts = _images(shells, self.distribution.symmetric, self.group).min(axis=0)
        _, orbits, sizes = np.unique(firsts, return_inverse=True, return_counts=True)
        largest = np.zeros(len(sizes))
        np.maximum.at(largest, orbits, bounds)
        order = np.lexsort((orbits, -largest[orbits]))
        sizes = sizes[np.argsort(-largest, kind="stable")]
        return order, largest[orbits[order]], np.repeat(np.cumsum(sizes), sizes)

    def _pairs(
        self,
        records: RealArray,
        bounds: RealArray,
        sizes: RealArray,
        shells: IndexArray,
        orbit_ends: IndexArray,
    ) -> Pairs:
        first, second = self.basis.shell_atoms[shells.T]
        small_shift = 0 if self.distribution.symmetric else len(self.basis.momenta)
        indices = shells + np.array([0, small_shift])
        cancellations = np.maximum(sizes / np.maximum(bounds, np.finfo(float).tiny), 1)
        return Pairs(
            records,
            bounds,
            cancellations,
            np.where(indices[:, 0] == indices[:, 1], 0.5, 1.0),
            indices.astype(np.uint32),
            np.where((first == second) & np.isin(first, self.left_atoms), first, -1),
            orbit_ends,
        )


def _images(shells: IndexArray, symmetric: bool, group: Sequence[Representation]) -> IndexArray:
    """[member, pair]: a number that names the pair's image."""
    moved = np.array([member.shells[shells] for member in group])
    return (np.sort(moved) if symmetric else moved) @ np.array([len(group[0].shells), 1])


def _schwarz_bounds(
    a: Shell, b: Shell, expansions: RealArray, distribution: Distribution
) -> RealArray:
    """max over μ, ν of √Σ_ta (Ω^t_μν,a|Ω^t_μν,a), from the Hermite expansion of each Ω."""
    order_a, order_b = distribution.orders
    degree = expansions.shape[-1] - 1
    indices = [cartesians(a.l + order_a), cartesians(b.l + order_b), monomials(degree)]
    to_a = hermite.to_spherical(a.l, order_a)
    to_b = hermite.to_spherical(b.l, order_b)
    # Only the sum of squares matters, so keep the independent combinations of derivatives.
    combinations = distribution.coupling.transpose(0, 3, 1, 2)
    combinations = combinations.reshape(-1, len(to_a) * len(to_b))
    _, weights, axes = np.linalg.svd(combinations, full_matrices=False)
    independent = weights > _ZERO_SINGULAR_VALUE
    combinations = (weights[:, None] * axes)[independent].reshape(-1, len(to_a), len(to_b))
    to_omega = np.einsum("qij,ima,jnb->qmnab", combinations, to_a, to_b, optimize=True)
    bounds = []
    p = a.exponent + b.exponent
    step = _NUMBERS_PER_BATCH // (len(indices[2]) * to_omega[..., 0, 0].size) + 1
    for part in (slice(start, start + step) for start in range(0, len(p), step)):
        products = over_three_axes(expansions[part], indices)
        products = products.reshape(len(products), -1, products.shape[-1])
        omega = to_omega.reshape(-1, products.shape[1]) @ products
        norms = hermite.coulomb_norm(omega, p[part], degree).reshape(len(omega), len(to_omega), -1)
        bounds.append(np.linalg.norm(norms, axis=1).max(axis=1))
    return np.concatenate(bounds) * hermite.scale(a) * hermite.scale(b)
