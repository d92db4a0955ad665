"""What a calculation returns, and what it reports on the way."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.basis import Basis
from relpauli.fock.core import between_small, metric_matrix, spin_free
from relpauli.hamiltonian import Hamiltonian
from relpauli.integrals import one_electron
from relpauli.molecule import Molecule
from relpauli.pauli import PauliMatrix
from relpauli.scf.angular_momentum import is_linear, momentum_along, principal_axis, spinor_labels


@dataclass(frozen=True)
class Iteration:
    """What a callback is given after each Fock build."""

    number: int
    energy: float
    gradient: float
    """The norm of the orbital gradient."""
    seconds: float
    """Since the iteration before."""
    stage: str
    """What is being converged, such as "spherical", "hund" or "stability"."""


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
    open_shells: tuple[tuple[int, ...], ...] = field(repr=False)
    """The spinors of each open shell that is averaged over. A determinant has none."""
    configuration: str
    """In the form that `hartree_fock` takes."""
    warnings: tuple[str, ...]
    """What a user should know about this state, in sentences."""
    history: tuple[Iteration, ...] = field(repr=False)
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
    def labels(self) -> tuple[str, ...] | None:
        """For an atom, the subshell and j that dominate each spinor, such as "5d5/2"."""
        if len(self.molecule.atoms) > 1:
            return None
        return spinor_labels(self.basis, self.hamiltonian, self.coefficients, self._duals)

    @cached_property
    def spinor_j_z(self) -> RealArray | None:
        """⟨j_z⟩ of each spinor of an atom; for a linear molecule, along its axis; else None."""
        if not is_linear(self.molecule):
            return None
        turned = momentum_along(self.basis, principal_axis(self.molecule)) @ self.coefficients
        return np.sum(self._duals.conj() * turned, axis=0).real

    @property
    def j_z(self) -> float | None:
        """⟨J_z⟩, the sum of `spinor_j_z` over the electrons."""
        return None if self.spinor_j_z is None else float(self.spinor_j_z @ self.occupations)

    @cached_property
    def _duals(self) -> ComplexArray:
        return metric_matrix(self.basis, self.hamiltonian).to_dense() @ self.coefficients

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
