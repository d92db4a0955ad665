"""J for one term, by a J engine.

J needs only the total charge or current of each shell pair. So the density is summed into the
Hermite Gaussians at P before any integral, and the potential is spread back after the last:

    ρ_u(Q) = Σ E^{κλ}_u 2[Ω_κλ D_λκ]₀,    V_t(P) = Σ (Λ_t|Λ_u) ρ_u,    J_μν = Σ E^{μν}_t V_t.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.basis import Basis
from relpauli.fock.blocks import Blocks, small_scale
from relpauli.fock.direct.coulomb_kernel import (
    TARGETS_AT_ONCE,
    Expansion,
    Interaction,
    Targets,
    add_potential,
    transfer,
)
from relpauli.fock.direct.pairs import PairClass
from relpauli.fock.direct.slices import Share, slices
from relpauli.fock.direct.symmetrise import Action
from relpauli.fock.distributions import Distribution
from relpauli.fock.term import Term
from relpauli.integrals.hermite import basis_in_hermites, coulomb_norm
from relpauli.integrals.hermite_coulomb import cube_places, recurrence
from relpauli.integrals.shells import cartesians, monomial_index, monomials
from relpauli.jit.memory import aligned_zeros
from relpauli.jit.target import WIDTH
from relpauli.quaternions import adjoint


class _Sources(NamedTuple):
    degree: int
    gaussians: RealArray
    """As `PairClass.gaussians`, with √(ρ|ρ) as the bound."""
    densities: RealArray
    atoms: IndexArray


class CoulombEngine:
    def __init__(
        self,
        basis: Basis,
        classes: Mapping[Distribution, Sequence[PairClass]],
        speed_of_light: float,
        threads: int,
        share: Share,
    ) -> None:
        self._share = share
        self._classes, self._size, self._threads = classes, basis.size, threads
        self._in_hermites = {
            name: basis_in_hermites(basis, order) * small_scale(name, speed_of_light)
            for order, name in enumerate("LS")
        }

    def matrix(
        self, term: Term, density: Blocks, threshold: float, actions: Sequence[Action]
    ) -> Blocks:
        """The skeleton of J under `actions`."""
        result = {}
        for target, source in term.directions:
            block = density[source.block]
            part = block.real if source.time_parity > 0 else block.imag
            if part.any():
                sources = self._sources(source, part)
                result[target.block] = self._potential(target, sources, threshold, actions)
        return result

    def _sources(self, distribution: Distribution, density: RealArray) -> list[_Sources]:
        rows, columns = (self._in_hermites[name] for name in distribution.block)
        # 2 for the trace over spin, and 2 for the two orders of a pair.
        spread = np.einsum("sija,amn->simjn", 4 * distribution.coupling, density, optimize=True)
        spread = spread.reshape(-1, rows.shape[0], columns.shape[0])
        matrix = np.array([rows.T @ (component @ columns) for component in spread], order="C")
        return [_class_sources(kind, matrix) for kind in self._classes[distribution]]

    def _potential(
        self,
        distribution: Distribution,
        sources: list[_Sources],
        threshold: float,
        actions: Sequence[Action],
    ) -> ComplexArray:
        rows, columns = (self._in_hermites[name] for name in distribution.block)
        count, ni, nj, _ = distribution.coupling.shape
        matrix = np.zeros((count, rows.shape[1], columns.shape[1]))
        for turn, kind in enumerate(self._classes[distribution]):
            if (weights := self._share.of(kind.weights(actions), turn)).any():
                hermites = self._class_potential(kind, weights, sources, threshold)
                transfer(_expansion(kind), matrix, hermites, False)
        spread = np.array([rows @ component @ columns.T for component in matrix])
        spread = spread.reshape(count, ni, self._size, nj, self._size)
        half = np.einsum("sija,simjn->amn", distribution.coupling, spread, optimize=True)
        return half + adjoint(half) + 0j if distribution.time_parity > 0 else -1j * half

    def _class_potential(
        self, targets: PairClass, weights: RealArray, sources: list[_Sources], threshold: float
    ) -> RealArray:
        """V[pair, component, t]."""
        degree, groups = sum(targets.degrees), _in_groups(targets.pairs.atoms, weights)
        count = sources[0].densities.shape[1]
        own = Targets(targets.gaussians, groups, targets.pairs.atoms)
        sums = aligned_zeros((len(groups), count, len(_places(degree, degree, True)), WIDTH))
        for source in sources:
            both = degree + source.degree
            places = _places(degree, both, True), _places(source.degree, both, False)
            pairs = Interaction(own, *source[1:], *places, threshold)
            operations = len(source.gaussians) * WIDTH * (500 + sums[0].size * len(places[1]) // 4)
            for first, last in slices(len(groups), operations, self._threads):
                add_potential(recurrence(both), pairs, first, last, self._threads, sums)
        by_pair = np.zeros((len(targets), *sums.shape[1:3]))
        by_pair[groups] = np.moveaxis(sums, -1, 1)
        return by_pair * (weights * targets.pairs.degeneracies)[:, None, None]


def _in_groups(atoms: IndexArray, weights: RealArray) -> IndexArray:
    """(groups, WIDTH): the pairs with weight. A group is of one atom, and may repeat a pair."""
    runs = [
        np.flatnonzero((atoms == atom) & (weights > 0)) for atom in np.unique(atoms[weights > 0])
    ]
    return np.concatenate([np.pad(x, (0, -len(x) % WIDTH), "edge") for x in runs]).reshape(
        -1, WIDTH
    )


def _class_sources(kind: PairClass, matrix: RealArray) -> _Sources:
    degree = sum(kind.degrees)
    densities = np.zeros((len(kind), len(matrix), len(monomials(degree))))
    transfer(_expansion(kind), matrix, densities, True)
    densities *= kind.pairs.degeneracies[:, None, None]
    norms = np.linalg.norm(coulomb_norm(densities, kind.gaussians[:, 0], degree), axis=1)
    order = np.argsort(-norms, kind="stable")
    gaussians = kind.gaussians[order]
    gaussians[:, 4] = norms[order]
    signs = (-1.0) ** monomials(degree).sum(axis=1)
    return _Sources(degree, gaussians, densities[order] * signs, kind.pairs.atoms[order])


def _expansion(kind: PairClass) -> Expansion:
    return Expansion(kind.expansions, kind.raised_offsets, *_index_tables(*kind.degrees))


@cache
def _index_tables(first: int, second: int) -> tuple[IndexArray, IndexArray, IndexArray]:
    cube = np.moveaxis(np.indices([first + second + 1] * 3), 0, -1)
    rows, columns, places = cartesians(first), cartesians(second), monomial_index(cube)
    return rows.astype(np.uint32), columns.astype(np.uint32), places.astype(np.uint32, order="C")


@cache
def _places(degree: int, cube_degree: int, padded: bool) -> IndexArray:
    places = cube_places(monomials(degree), cube_degree)
    return np.pad(places, (0, -len(places) % TARGETS_AT_ONCE)) if padded else places
