"""Charges and currents as sums of Hermite Gaussians, and the potential that these make."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.direct.coulomb_kernel import (
    BOUND,
    TARGETS_AT_ONCE,
    SourcesAndTargets,
    Targets,
    add_potential,
)
from relpauli.fock.direct.precision import Pass, passes
from relpauli.integrals.hermite import coulomb_norm, raised_indices
from relpauli.integrals.hermite_coulomb import cube_indices, recurrence, surviving
from relpauli.integrals.shells import monomials
from relpauli.runtime.lane_arrays import aligned_zeros
from relpauli.runtime.progress import slices
from relpauli.runtime.target import WIDTH

# A Gaussian this tight acts as a point charge, to rounding.
_POINT_EXPONENT = 1e32
# A bound that passes every threshold. Infinity would not do, since it may meet a density of zero.
_UNSCREENED = 1e100
# In single precision, R must stay below this. It goes as (n ρ)^(n/2) at degree n.
_LARGEST_SINGLE = 1e32
# The targets that are screened together: the lanes of a vector in single precision.
_GROUP = 2 * WIDTH
# A rough cost of the Hermite integrals R of one pair. It only sets the length of a kernel call.
_OPERATIONS_FOR_R = 500


class Centres(NamedTuple):
    """Gaussians that carry Hermite functions up to one degree."""

    degree: int
    gaussians: RealArray
    """(centres, 8), as `PairClass.gaussians`."""
    atoms: IndexArray
    """As `Pairs.atoms`: centres that name the same atom do not interact."""
    cancellations: RealArray | None = None
    """As `Pairs.cancellations`. Targets that have them may go in single precision."""

    def with_bounds(self, bounds: RealArray) -> "Centres":
        gaussians = self.gaussians.copy()
        gaussians[:, BOUND] = bounds
        return self._replace(gaussians=gaussians)


class HermiteDensities(NamedTuple):
    """A Hermite expansion ρ at each centre, in order of falling Schwarz bound √(ρ|ρ)."""

    centres: Centres
    densities: RealArray
    """[centre, component, u], with the sign (−1)^|u|."""

    @classmethod
    def of(cls, centres: Centres, densities: RealArray) -> "HermiteDensities":
        degree = centres.degree
        norms = np.linalg.norm(coulomb_norm(densities, centres.gaussians[:, 0], degree), axis=1)
        order = np.argsort(-norms, kind="stable")
        signs = (-1.0) ** monomials(degree).sum(axis=1)
        ordered = Centres(degree, centres.with_bounds(norms).gaussians[order], centres.atoms[order])
        return cls(ordered, densities[order] * signs)

    def divergence(self) -> "HermiteDensities":
        """The divergence of a current. It keeps the current's bound."""
        degree = self.centres.degree
        currents = self.densities.reshape(len(self.densities), -1, 3, len(monomials(degree)))
        densities = np.zeros((*currents.shape[:2], len(monomials(degree + 1))))
        for axis, indices in enumerate(raised_indices(degree)):
            densities[:, :, indices] += currents[:, :, axis]
        return HermiteDensities(self.centres._replace(degree=degree + 1), densities)


class Potential(NamedTuple):
    """The potential of some Hermite densities. `longitudinal` is as in `Term`."""

    sources: Sequence[HermiteDensities]
    longitudinal: bool = False
    on_axis: bool = False

    @classmethod
    def of(cls, sources: Sequence[HermiteDensities], longitudinal: bool = False) -> "Potential":
        return cls([x.divergence() for x in sources] if longitudinal else sources, longitudinal)

    @classmethod
    def along_z(cls, charges: Sequence[HermiteDensities]) -> "Potential":
        """For charges that are even in x and y about an axis on which every centre lies."""
        kept = (x.densities.take(surviving(x.centres.degree, True), axis=2) for x in charges)
        return cls(list(map(HermiteDensities, (x.centres for x in charges), kept)), on_axis=True)

    def at(self, targets: Centres, weights: RealArray, threshold: float, threads: int) -> RealArray:
        """V[target, component, t] = weight · (Λ_t|ρ)."""
        if not self.longitudinal:
            return self._summed(targets, weights, threshold, threads)
        raised = targets._replace(degree=targets.degree + 1)
        scalars = self._summed(raised, weights, threshold, threads)
        gradients = -scalars.take(raised_indices(targets.degree), axis=2)
        return gradients.reshape(len(scalars), self.components, -1)

    @property
    def components(self) -> int:
        """The number of components: one for each source charge, or three for each current."""
        return self.sources[0].densities.shape[1] * (3 if self.longitudinal else 1)

    def _summed(
        self, targets: Centres, weights: RealArray, threshold: float, threads: int
    ) -> RealArray:
        groups = _in_groups(targets, weights)
        wanted = surviving(targets.degree, self.on_axis)
        count = self.sources[0].densities.shape[1]
        found = np.zeros((groups.size, count, len(wanted)))
        by_pass = defaultdict(list)
        for source in self.sources:
            for one_pass in passes(threshold, _fits_single_precision(targets, source.centres)):
                by_pass[one_pass].append(source)
        for one_pass, sources in by_pass.items():
            sums = self._of_pass(targets, groups, sources, one_pass, threads)
            found += np.moveaxis(sums, -1, 1).reshape(groups.size, count, -1)[..., : len(wanted)]
        by_centre = np.zeros((len(weights), count, len(monomials(targets.degree))))
        by_centre[groups.reshape(-1, 1), :, wanted] = found.swapaxes(1, 2)
        return by_centre * weights[:, None, None]

    def _of_pass(
        self,
        targets: Centres,
        groups: IndexArray,
        sources: Sequence[HermiteDensities],
        one_pass: Pass,
        threads: int,
    ) -> RealArray:
        """V[vector, component, t, lane]."""
        precision, threshold, limits = one_pass
        degree = targets.degree
        lanes = _GROUP if precision is np.float32 else WIDTH
        bounds = targets.gaussians[groups, BOUND]
        sizes = bounds if targets.cancellations is None else bounds * targets.cancellations[groups]
        largest = np.column_stack([bounds.max(axis=1), sizes.max(axis=1)])
        origin = targets.gaussians[0, 1:4]
        grouped = Targets(
            _in_precision(targets.gaussians, precision, origin),
            groups.reshape(-1, lanes),
            np.repeat(largest, _GROUP // lanes, axis=0),
            targets.atoms,
        )
        count = sources[0].densities.shape[1]
        rows = len(_indices_in_cube(degree, degree, True, self.on_axis))
        sums = aligned_zeros((len(grouped.groups), count, rows, lanes), precision)
        for centres, densities in sources:
            plan = recurrence(degree + centres.degree, self.longitudinal, self.on_axis, precision)
            source_indices = _indices_in_cube(centres.degree, plan.degree, False, self.on_axis)
            source_bounds = centres.gaussians[:, BOUND]
            reached = slice(np.count_nonzero(source_bounds * bounds.max() > threshold))
            pairs = SourcesAndTargets(
                grouped,
                _in_precision(centres.gaussians[reached], precision, origin),
                source_bounds[reached].copy(),
                densities[reached].astype(precision, copy=False),
                centres.atoms,
                _indices_in_cube(degree, plan.degree, True, self.on_axis),
                source_indices,
                threshold,
                limits,
            )
            per_pair = _OPERATIONS_FOR_R + sums[0].size * len(source_indices) // 4
            for first, last in slices(len(sums), reached.stop * WIDTH * per_pair, threads):
                add_potential(plan, pairs, first, last, threads, sums)
        return sums


def _fits_single_precision(targets: Centres, sources: Centres) -> bool:
    if targets.cancellations is None:
        return False
    degree = targets.degree + sources.degree
    exponents = targets.gaussians[:, 0].max(), sources.gaussians[:, 0].max()
    largest = (degree * min(exponents)) ** (degree / 2)
    return bool(max(largest, max(exponents) ** 3) < _LARGEST_SINGLE)


def _in_precision(gaussians: RealArray, precision: type, origin: RealArray) -> RealArray:
    """Single precision measures positions from a point in the molecule."""
    if precision is np.float64:
        return gaussians
    return (gaussians - np.pad(origin, (1, 4))).astype(precision)


def unit_charges(
    positions: RealArray, exponents: RealArray | float, degree: int, atoms: IndexArray | int = -1
) -> tuple[Centres, RealArray]:
    """Gaussians that are never screened away, and the factors that give each a charge of one."""
    count = len(positions)
    p = np.full(count, np.minimum(exponents, _POINT_EXPONENT))
    gaussians = np.column_stack([p, positions, np.full(count, _UNSCREENED), np.zeros((count, 3))])
    return Centres(degree, gaussians, np.full(count, atoms)), (p / np.pi) ** 1.5


def attraction_to(
    positions: RealArray,
    charges: RealArray,
    exponents: RealArray | float = np.inf,
    atoms: IndexArray | int = -1,
) -> Potential:
    """An electron's attraction to Gaussian nuclei or point charges. `atoms` is as in `Centres`."""
    centres, norms = unit_charges(positions, exponents, 0, atoms)
    return Potential([HermiteDensities.of(centres, -(charges * norms)[:, None, None])])


def _in_groups(targets: Centres, weights: RealArray) -> IndexArray:
    """(groups, _GROUP): the targets of nonzero weight, by their `atoms`. Repeats fill a group."""
    order = np.argsort(-targets.gaussians[:, BOUND], kind="stable")
    order = order[weights[order] != 0]
    runs = [order[targets.atoms[order] == atom] for atom in np.unique(targets.atoms[order])]
    padded = [np.pad(run, (0, -len(run) % _GROUP), "edge") for run in runs]
    return np.concatenate(padded).reshape(-1, _GROUP)


@cache
def _indices_in_cube(degree: int, cube_degree: int, padded: bool, on_axis: bool) -> IndexArray:
    indices = cube_indices(monomials(degree)[surviving(degree, on_axis)], cube_degree)
    return np.pad(indices, (0, -len(indices) % TARGETS_AT_ONCE)) if padded else indices
