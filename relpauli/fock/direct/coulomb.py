"""J for one term, by a J engine.

J needs only the total charge or current of each shell pair. So the density is summed into the
Hermite Gaussians at P before any integral, and the potential is spread back after the last:

    ρ_u(Q) = Σ E^{κλ}_u 2[Ω_κλ D_λκ]₀,    V_t(P) = Σ (Λ_t|Λ_u) ρ_u,    J_μν = Σ E^{μν}_t V_t.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.fock.direct.coulomb_kernel import Expansion, transfer
from relpauli.fock.direct.hermite_densities import Field, Sites, Sources
from relpauli.fock.direct.pairs import PairClass, PairClasses
from relpauli.fock.distributions import Distribution
from relpauli.fock.term import Term
from relpauli.integrals.hermite import basis_in_hermites
from relpauli.integrals.shells import cartesians, monomial_index, monomials
from relpauli.runtime.mpi import Share
from relpauli.spin.matrices import Blocks, small_scale
from relpauli.spin.quaternions import adjoint
from relpauli.symmetry.representations import Action
from relpauli.system.basis import Basis


class CoulombEngine:
    def __init__(
        self, basis: Basis, classes: PairClasses, speed_of_light: float, threads: int, share: Share
    ) -> None:
        self.basis, self.classes, self.threads, self.share = basis, classes, threads, share
        self._in_hermites = {
            name: basis_in_hermites(basis, order) * small_scale(name, speed_of_light)
            for order, name in enumerate("LS")
        }

    def matrix(
        self, term: Term, density: Blocks, threshold: float, actions: Sequence[Action], axial: bool
    ) -> Blocks:
        """The skeleton of J under `actions`. An `axial` density has the form of `axial.phases`."""
        result = {}
        for target, source in term.directions:
            if source.carrier(density[source.block]).any():
                sources = self.sources(source, density)
                # Currents circle the axis, and averaging turns the spin away from it.
                even = axial and source.time_parity > 0 and not term.spin_averaged
                field = Field.along_z(sources) if even else Field.of(sources, term.longitudinal)
                result[target.block] = self._potential(target, field, threshold, actions)
        return result

    def spread(self, distribution: Distribution, density: Blocks) -> RealArray:
        """[component, Λ_a, Λ_b]: the charge or current, in products of Hermite Gaussians."""
        rows, columns = (self._in_hermites[name] for name in distribution.block)
        part = distribution.carrier(density[distribution.block])
        # 2 for the trace over spin, and 2 for the two orders of a pair.
        spread = np.einsum("sija,amn->simjn", 4 * distribution.coupling, part, optimize=True)
        spread = spread.reshape(-1, rows.shape[0], columns.shape[0])
        return np.array([rows.T @ (component @ columns) for component in spread], order="C")

    def sources(self, distribution: Distribution, density: Blocks) -> list[Sources]:
        matrix = self.spread(distribution, density)
        return [
            Sources.of(sites_of(kind), hermite_densities(kind, expansion_of(kind), matrix))
            for kind in self.classes[distribution.block]
        ]

    def _potential(
        self, distribution: Distribution, field: Field, threshold: float, actions: Sequence[Action]
    ) -> ComplexArray:
        rows, columns = (self._in_hermites[name] for name in distribution.block)
        (count, ni, nj, _), size = distribution.coupling.shape, self.basis.size
        matrix = np.zeros((count, rows.shape[1], columns.shape[1]))
        for turn, kind in enumerate(self.classes[distribution.block]):
            if (weights := self.share.of(kind.weights(actions), turn)).any():
                weights *= kind.pairs.degeneracies
                hermites = field.at(sites_of(kind), weights, threshold, self.threads)
                transfer(expansion_of(kind), matrix, hermites, False)
        spread = np.array([rows @ component @ columns.T for component in matrix])
        spread = spread.reshape(count, ni, size, nj, size)
        half = np.einsum("sija,simjn->amn", distribution.coupling, spread, optimize=True)
        return half + adjoint(half) + 0j if distribution.time_parity > 0 else -1j * half


def sites_of(kind: PairClass) -> Sites:
    return Sites(sum(kind.degrees), kind.gaussians, kind.pairs.atoms)


def expansion_of(kind: PairClass) -> Expansion:
    first, second = (cartesians(degree).astype(np.uint32) for degree in kind.degrees)
    places = _monomial_places(sum(kind.degrees) + 1)  # One more serves the gradient.
    return Expansion(kind.expansions, kind.raised_offsets, first, second, places)


def hermite_densities(kind: PairClass, expansion: Expansion, matrix: RealArray) -> RealArray:
    """ρ[pair, component, u], from a `spread` density."""
    degree = expansion.coefficients.shape[-1] - 1
    densities = np.zeros((len(kind), len(matrix), len(monomials(degree))))
    transfer(expansion, matrix, densities, True)
    return densities * kind.pairs.degeneracies[:, None, None]


@cache
def _monomial_places(degree: int) -> IndexArray:
    cube = np.moveaxis(np.indices([degree + 1] * 3), 0, -1)
    return monomial_index(cube).astype(np.uint32, order="C")
