"""Points as probes and as sources: the nuclei with their moments, and external charges."""

from collections.abc import Iterator, Sequence

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import MAGNETIC_CONSTANT
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.hermite_densities import (
    HermiteDensities,
    Potential,
    attraction_to,
    unit_charges,
)
from relpauli.fock.direct.pairs import PairClasses, pair_classes
from relpauli.fock.distributions import CURRENT, Distribution
from relpauli.integrals.shells import monomial_index, monomials
from relpauli.runtime.mpi import Share
from relpauli.runtime.threads import using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import LEVI_CIVITA
from relpauli.symmetry.representations import no_symmetry
from relpauli.system.basis import Basis


class ChargeProbe:
    """Gaussian charges at fixed points, which measure the electrons' potential and act on them.

    Shell pairs whose Schwarz bound is below `smallest_bound` are left out in both directions.
    """

    def __init__(
        self,
        basis: Basis,
        speed_of_light: float,
        distributions: Sequence[Distribution],
        classes: PairClasses,
        smallest_bound: float,
        points: RealArray,
        exponents: RealArray,
        threads: int,
    ) -> None:
        kept = {
            block: [kept for kind in kinds if len(kept := kind.above(smallest_bound))]
            for block, kinds in classes.items()
        }
        self._engine = CoulombEngine(basis, kept, speed_of_light, threads, Share())
        self._distributions = distributions
        self._gaussians = points, exponents

    def potentials(self, densities: Sequence[QuaternionMatrix], degree: int = 0) -> RealArray:
        """[point, density, t]: ∂^t of ∫ρ/r₁₂."""
        engine = self._engine
        centres, norms = unit_charges(*self._gaussians, degree)
        present = [x for x in self._distributions if any(map(x.occurs_in, densities))]
        with using(engine.threads):
            if sources := [part for x in present for part in engine.sources(x, densities)]:
                return Potential.of(sources).at(centres, norms, 0, engine.threads)
        return np.zeros((len(norms), len(densities), len(monomials(degree))))

    def attractions(self, charges: RealArray) -> list[QuaternionMatrix]:
        """The matrix of an electron's attraction to each column of charges[point, k]."""
        engine = self._engine
        centres, norms = unit_charges(*self._gaussians, 0)
        potential = Potential([HermiteDensities.of(centres, -(charges.T * norms).T[:, :, None])])
        group = no_symmetry(engine.basis)
        with using(engine.threads):
            blocks = {x.block: engine.blocks(x, potential, 0, group) for x in self._distributions}
        return [
            QuaternionMatrix({name: x[k] for name, x in blocks.items()})
            for k in range(charges.shape[1])
        ]


def potential_at_nuclei(
    basis: Basis,
    speed_of_light: float,
    density: QuaternionMatrix,
    distributions: Sequence[Distribution],
    exponents: RealArray,
    degree: int,
    threads: int,
) -> RealArray:
    """[atom, component, t]: ∂^t of ∫ρ/r₁₂, on a Gaussian at each nucleus."""
    engine = engine_for(basis, speed_of_light, distributions, threads)
    centres, norms = unit_charges(basis.molecule.positions, exponents, degree)
    with using(threads):
        sources = [part for x in distributions for part in engine.sources(x, [density])]
        return Potential.of(sources).at(centres, norms, 0, threads)


def external_attraction(
    basis: Basis,
    speed_of_light: float,
    distributions: Sequence[Distribution],
    point_charges: RealArray,
    threads: int,
) -> QuaternionMatrix:
    """The matrix of −Σ q/|r − R| between the large functions, and between the small ones."""
    engine = engine_for(basis, speed_of_light, distributions, threads)
    potential = attraction_to(point_charges[:, :3], point_charges[:, 3])
    with using(threads):
        return QuaternionMatrix(
            {x.block: engine.blocks(x, potential, 0, no_symmetry(basis))[0] for x in distributions}
        )


def moment_operators(
    basis: Basis, speed_of_light: float, atoms: Sequence[int], threads: int
) -> Iterator[QuaternionMatrix]:
    """∂h/∂m = c α·∂A/∂m, for the x, y and z of each atom's nuclear moment m in turn.

    A = (μ₀/4π) m × ∇_R ∫g/r₁₂, with the Gaussian g that the nucleus at R has for its charge.
    """
    positions, exponents = basis.molecule.positions, basis.molecule.nuclear_exponents
    engine = engine_for(basis, speed_of_light, [CURRENT], threads)
    # [m and the component of A, Λ_0 or one of its three derivatives].
    curl = np.pad(LEVI_CIVITA.swapaxes(1, 2).reshape(9, 3), ((0, 0), (1, 0)))
    for atom in atoms:
        nucleus, norm = unit_charges(positions[[atom]], exponents[atom], 1)
        currents = speed_of_light * MAGNETIC_CONSTANT * norm * curl
        potential = Potential([HermiteDensities.of(nucleus, currents[None])])
        with using(threads):
            blocks = engine.blocks(CURRENT, potential, 0, no_symmetry(basis))
        yield from (QuaternionMatrix(LS=x) for x in blocks)


def contact_blocks(
    basis: Basis, speed_of_light: float, atoms: Sequence[int], threads: int
) -> Iterator[RealArray]:
    """For each atom in turn, ⟨χ| ρ σ·p |χ⟩ / 2c, with the nucleus's Gaussian ρ of unit charge.

    By Poisson's equation, ρ is the potential of the charge −∇²ρ / 4π.
    """
    positions, exponents = basis.molecule.positions, basis.molecule.nuclear_exponents
    # χ_μ ∇ν, where σ·p is −∇. Its block comes with the factor −i, as a current's does.
    product = Distribution("LS", np.eye(4)[1:].reshape(1, 1, 3, 4), time_parity=-1)
    engine = engine_for(basis, speed_of_light, [product], threads)
    laplacian = np.zeros((1, 1, len(monomials(2))))
    laplacian[..., monomial_index(2 * np.eye(3, dtype=int))] = 1
    for atom in atoms:
        nucleus, norm = unit_charges(positions[[atom]], exponents[atom], 2)
        potential = Potential([HermiteDensities.of(nucleus, -norm / (4 * np.pi) * laplacian)])
        with using(threads):
            (block,) = engine.blocks(product, potential, 0, no_symmetry(basis))
        yield block.imag


def engine_for(
    basis: Basis, speed_of_light: float, distributions: Sequence[Distribution], threads: int
) -> CoulombEngine:
    classes = pair_classes(basis, [x.block for x in distributions], speed_of_light, threads)
    return CoulombEngine(basis, classes, speed_of_light, threads, Share())
