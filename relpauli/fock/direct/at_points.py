"""The potential that the electrons make at the nuclei, from the J engine."""

from collections.abc import Sequence

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.hermite_densities import Potential, unit_charges
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.distributions import WHOLE, Distribution
from relpauli.runtime.mpi import Share
from relpauli.runtime.threads import using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.operations import identity
from relpauli.symmetry.representations import Representation
from relpauli.system.basis import Basis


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
    no_symmetry = [Representation.of(identity(basis.molecule), basis)]
    no_atoms = np.full(len(exponents), -1)
    classes = {
        x.block: pair_classes(basis, WHOLE[x.block], speed_of_light, no_atoms, no_symmetry, threads)
        for x in distributions
    }
    engine = CoulombEngine(basis, classes, speed_of_light, threads, Share())
    potential = Potential.of([part for x in distributions for part in engine.sources(x, [density])])
    centres, norms = unit_charges(basis.molecule.positions, exponents, degree, no_atoms)
    with using(threads):
        return potential.at(centres, norms, 0, threads)
