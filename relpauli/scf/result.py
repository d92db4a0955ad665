"""What a calculation returns, and what it reports on the way."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.basis import Basis
from relpauli.fock.core import between_small, spin_free
from relpauli.hamiltonian import Hamiltonian
from relpauli.integrals import one_electron
from relpauli.molecule import Molecule
from relpauli.pauli import PauliMatrix


@dataclass(frozen=True)
class Iteration:
    """What a callback is given after each Fock build."""

    number: int
    energy: float
    gradient: float
    """The norm of the orbital gradient."""
    seconds: float
    """Since the iteration before."""


@dataclass(frozen=True, eq=False)
class Result:
    """A Hartree–Fock state. Everything is in atomic units."""

    energy: float
    """Without the rest energy."""
    energy_terms: dict[str, float]
    """These add up to `energy`: nuclear_repulsion, one_electron, and each two-electron term."""
    converged: bool
    iterations: int
    orbital_energies: RealArray = field(repr=False)
    """Of the positive-energy spinors, ascending."""
    occupations: RealArray = field(repr=False)
    coefficients: ComplexArray = field(repr=False)
    """(4N, spinors), over Lα, Lβ, Sα, Sβ."""
    kramers_restricted: bool
    """Whether the density is even under time reversal. If so, columns 2k, 2k + 1 are a pair."""
    basis: Basis = field(repr=False)
    hamiltonian: Hamiltonian

    @property
    def molecule(self) -> Molecule:
        return self.basis.molecule

    @cached_property
    def density(self) -> PauliMatrix:
        """D = Σ nᵢ Cᵢ Cᵢ†."""
        occupied = self.occupations > 0
        columns = self.coefficients[:, occupied] * np.sqrt(self.occupations[occupied])
        density = PauliMatrix.from_dense(columns @ columns.conj().T)
        return density.time_even() if self.kramers_restricted else density

    @cached_property
    def dipole(self) -> RealArray:
        """The electric dipole moment about the origin of the coordinates, in e·bohr."""
        large = one_electron.multipole_matrices(self.basis, 1)
        small = one_electron.multipole_derivatives(self.basis, 1)
        electronic = []
        for axis in range(3):
            ll, ss = spin_free(large[axis]), between_small(small[:, axis], self.hamiltonian)
            electronic.append(self.density.trace_with(PauliMatrix(ll, 0 * ll, ss)))
        return self.molecule.nuclear_charges @ self.molecule.positions - np.array(electronic)
