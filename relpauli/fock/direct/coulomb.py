"""J for one term, by a J engine in the Hermite Gaussians of McMurchie and Davidson.

J needs only the total charge or current of each shell pair. So the density is summed into the
Hermite Gaussians at P before any integral, and the potential is spread back after the last:

    ρ_u(Q) = Σ E^{κλ}_u 2[Ω_κλ D_λκ]₀,    V_t(P) = Σ (Λ_t|Λ_u) ρ_u,    J_μν = Σ E^{μν}_t V_t.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.fock.direct.coulomb_kernel import Expansion, transfer
from relpauli.fock.direct.hermite_densities import Centres, HermiteDensities, Potential
from relpauli.fock.direct.pairs import PairClass, PairClasses
from relpauli.fock.direct.precision import gains_by_single_precision
from relpauli.fock.direct.sparse_kernel import SparseRows, add_transformed
from relpauli.fock.distributions import Distribution
from relpauli.fock.term import Term
from relpauli.integrals.hermite import basis_in_hermites
from relpauli.integrals.shells import cartesians, monomial_index, monomials
from relpauli.runtime.mpi import Share
from relpauli.spin.matrices import QuaternionMatrix, small_scale
from relpauli.spin.quaternions import adjoint
from relpauli.symmetry.representations import Representation
from relpauli.symmetry.usable_symmetry import Shortcuts
from relpauli.system.basis import Basis

# The screening errors in a charge's J have mostly one sign and add up, and J is cheap. So its
# threshold is this many times lower than K's, down to _FINEST.
_FINER = 30
_FINEST = 1e-12


def coulomb_threshold(threshold: float, distribution: Distribution) -> float:
    if distribution.time_parity < 0:
        return threshold  # A current has both signs, so its errors do not add up.
    return min(threshold, max(threshold / _FINER, _FINEST))


class CoulombEngine:
    """Its methods run parallel kernels, so call them within `threads.using`."""

    def __init__(
        self, basis: Basis, classes: PairClasses, speed_of_light: float, threads: int, share: Share
    ) -> None:
        self.basis = basis
        self.classes = classes
        self.threads = threads
        self.share = share
        in_hermites = {
            name: basis_in_hermites(basis, order) * small_scale(name, speed_of_light)
            for order, name in enumerate("LS")
        }
        self._to_hermites = {name: SparseRows.of(x.T) for name, x in in_hermites.items()}
        self._to_functions = {name: SparseRows.of(x) for name, x in in_hermites.items()}

    def matrices(
        self,
        term: Term,
        threshold: float,
        shortcuts: Shortcuts,
        densities: Sequence[QuaternionMatrix],
    ) -> list[QuaternionMatrix]:
        """The skeleton of J for each density: J from the petite list, not yet symmetrised."""
        results = [QuaternionMatrix() for _ in densities]
        for target, source in term.directions:
            if any(source.occurs_in(density) for density in densities):
                sources = self.sources(source, densities)
                # The shortcut along z needs a source that is even in x and y. A current circles the
                # axis, and the spin average rotates the spin away from it.
                if shortcuts.axial and source.time_parity > 0 and not term.spin_averaged:
                    potential = Potential.along_z(sources)
                else:
                    potential = Potential.of(sources, term.longitudinal)
                blocks = self.blocks(target, potential, threshold, shortcuts.group)
                for result, block in zip(results, blocks, strict=True):
                    result[target.block] = block
        return results

    def spread(self, distribution: Distribution, density: QuaternionMatrix) -> RealArray:
        """[component, Λ_a, Λ_b]: the charge or current, in products of Hermite Gaussians."""
        rows, columns = (self._to_functions[name] for name in distribution.block)
        part = distribution.carrier(density[distribution.block])
        spread = np.zeros(self._spread_shape(distribution))
        for s, i, j, a in np.argwhere(distribution.coupling):
            # 2 for the trace over spin, and 2 for the two orders of a pair.
            spread[s, i, :, j] += 4 * distribution.coupling[s, i, j, a] * part[a]
        spread = spread.reshape(-1, rows.height, columns.height)
        return self._transformed(self._to_hermites, distribution.block, spread)

    def sources(
        self, distribution: Distribution, densities: Sequence[QuaternionMatrix]
    ) -> list[HermiteDensities]:
        """For each class of pairs. The components of the densities follow one another."""
        matrix = np.concatenate([self.spread(distribution, density) for density in densities])
        return [
            HermiteDensities.of(centres_of(x), hermite_densities(x, expansion_of(x), matrix))
            for x in self.classes[distribution.block]
        ]

    def blocks(
        self,
        distribution: Distribution,
        potential: Potential,
        threshold: float,
        group: Sequence[Representation],
    ) -> list[Array]:
        """The matrix of a distribution in the potential of each density."""
        rows, columns = (self._to_hermites[name] for name in distribution.block)
        matrix = np.zeros((potential.components, rows.height, columns.height))
        for offset, kind in enumerate(self.classes[distribution.block]):
            if (weights := self.share.of(kind.weights(group), offset)).any():
                weights *= kind.pairs.degeneracies
                targets = centres_of(kind)
                if gains_by_single_precision(self.basis):
                    targets = targets._replace(cancellations=kind.pairs.cancellations)
                hermites = potential.at(targets, weights, threshold, self.threads)
                transfer(expansion_of(kind), matrix, hermites, False)
        by_density = matrix.reshape(-1, len(distribution.coupling), *matrix.shape[1:])
        return [self._block(distribution, x) for x in by_density]

    def _block(self, distribution: Distribution, in_hermites: RealArray) -> Array:
        """The transpose of `spread`."""
        spread = self._transformed(self._to_functions, distribution.block, in_hermites)
        spread = spread.reshape(self._spread_shape(distribution))
        half = np.zeros((4, self.basis.size, self.basis.size))
        for s, i, j, a in np.argwhere(distribution.coupling):
            half[a] += distribution.coupling[s, i, j, a] * spread[s, i, :, j]
        del spread  # Its memory is needed.
        return half + adjoint(half) if distribution.time_parity > 0 else -1j * half

    def _spread_shape(self, distribution: Distribution) -> tuple[int, ...]:
        """[component, derivative i, μ, derivative j, ν]."""
        count, ni, nj, _ = distribution.coupling.shape
        return count, ni, self.basis.size, nj, self.basis.size

    def _transformed(
        self, maps: Mapping[str, SparseRows], block: str, matrices: RealArray
    ) -> RealArray:
        """Each matrix, with the maps of the block's two components on its rows and columns."""
        rows, columns = (maps[name] for name in block)
        results = np.zeros((len(matrices), rows.height, columns.height))
        for matrix, result in zip(matrices, results, strict=True):
            source = np.ascontiguousarray(matrix)[None, :, :, None]
            add_transformed(rows, source, columns, self.threads, result[:, :, None])
        return results


def centres_of(kind: PairClass) -> Centres:
    return Centres(sum(kind.degrees), kind.gaussians, kind.pairs.atoms)


def expansion_of(kind: PairClass) -> Expansion:
    first, second = (cartesians(degree).astype(np.uint32) for degree in kind.degrees)
    indices = _monomial_indices(sum(kind.degrees) + 1)  # One more serves the gradient.
    return Expansion(kind.expansions, kind.raised_offsets, first, second, indices)


def hermite_densities(kind: PairClass, expansion: Expansion, matrix: RealArray) -> RealArray:
    """ρ[pair, component, u], from a `spread` density."""
    degree = expansion.coefficients.shape[-1] - 1
    densities = np.zeros((len(kind), len(matrix), len(monomials(degree))))
    transfer(expansion, matrix, densities, True)
    return densities * kind.pairs.degeneracies[:, None, None]


@cache
def _monomial_indices(degree: int) -> IndexArray:
    cube = np.moveaxis(np.indices([degree + 1] * 3), 0, -1)
    return monomial_index(cube).astype(np.uint32, order="C")
