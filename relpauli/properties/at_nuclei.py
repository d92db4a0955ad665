"""The fields that the electrons make at the nuclei, from the J engine."""

from collections.abc import Sequence

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.hermite_densities import Field, unit_charges
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.distributions import CURRENT, WHOLE, Distribution, charges_of
from relpauli.integrals.shells import directions, monomial_index
from relpauli.runtime.mpi import Share
from relpauli.runtime.threads import using
from relpauli.scf.result import Result
from relpauli.spin.matrices import to_blocks
from relpauli.spin.pauli import PauliMatrix
from relpauli.spin.quaternions import LEVI_CIVITA
from relpauli.symmetry.operations import identity
from relpauli.symmetry.representations import Action


def field_gradients(result: Result, threads: int) -> RealArray:
    """[atom, i, j]: the traceless part of ∂_i∂_j φ at each nucleus, from all other charges."""
    molecule, charges = result.molecule, charges_of(result.hamiltonian)
    points = np.full(len(molecule.atoms), np.inf)
    potential = _potential(result, result.density, charges, points, 2, threads)[:, 0]
    offsets = molecule.positions[:, None] - molecule.positions
    distances = np.linalg.norm(offsets, axis=2)
    distances[distances == 0] = np.inf  # An atom itself, or a ghost on top of it.
    weights = 3 * molecule.nuclear_charges / distances**5
    second = np.einsum("ab,abi,abj->aij", weights, offsets, offsets)
    second -= potential[:, monomial_index(directions(2))].reshape(-1, 3, 3)
    return second - np.trace(second, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3


def magnetic_fields(result: Result, density: PauliMatrix, threads: int) -> RealArray:
    """[atom, i]: B = −⟨r×α/r³⟩/c, averaged over each nucleus. The current A is −α."""
    exponents = result.molecule.nuclear_exponents
    slopes = _potential(result, density, [CURRENT], exponents, 1, threads)[:, :, 1:]
    return np.einsum("kmt,atm->ak", LEVI_CIVITA, slopes) / result.hamiltonian.speed_of_light


def _potential(
    result: Result,
    density: PauliMatrix,
    distributions: Sequence[Distribution],
    exponents: RealArray,
    degree: int,
    threads: int,
) -> RealArray:
    """[atom, component, t]: ∂^t of ∫ρ/r₁₂, on a Gaussian at each nucleus."""
    basis, molecule, c = result.basis, result.molecule, result.hamiltonian.speed_of_light
    alone, nowhere = [Action.of(identity(molecule), basis)], np.full(len(exponents), -1)
    classes = {
        x.block: pair_classes(basis, WHOLE[x.block], c, nowhere, alone) for x in distributions
    }
    engine, blocks = CoulombEngine(basis, classes, c, threads, Share()), to_blocks(density)
    field = Field.of([own for x in distributions for own in engine.sources(x, blocks)])
    sites, norms = unit_charges(molecule.positions, exponents, degree, nowhere)
    with using(threads):
        return field.at(sites, norms, 0, threads)
