"""The matrices of a free atom over its spinors |l, j, m, n⟩, which the one-centre build works in.

They are real as long as the state keeps a mirror plane through z.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import erf

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.one_centre.engine import OneCentreEngine
from relpauli.fock.spin_average import without_odd_noise
from relpauli.fock.term import Weighted
from relpauli.integrals.radial import RADII
from relpauli.runtime.threads import using
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.symmetry.spinor_basis import SpinorBasis
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, includes


class AtomBuilder:
    """What the SCF needs of a `PrimitiveBuilder`, over spinors. `standard` is its readable twin."""

    def __init__(self, standard: PrimitiveBuilder) -> None:
        self.standard = standard
        self.basis = standard.basis
        self.hamiltonian = standard.hamiltonian
        self.threshold = standard.threshold
        self.components = standard.components
        self.on_all_ranks = standard.on_all_ranks
        self.probe = standard.probe
        self.spinors = SpinorBasis(self.basis.primitives[0], self.hamiltonian.speed_of_light)
        self._unitary = sparse.block_diag([self.spinors.unitary] * len(self.components), "csr")

    @cached_property
    def core(self) -> BlockMatrix:
        """As in `fock.core`, from radial integrals."""
        molecule = self.basis.molecule
        enclosed = molecule.nuclear_charges[0] * erf(np.sqrt(molecule.nuclear_exponents[0]) * RADII)
        attraction = self.local_operator(-enclosed / RADII)
        small_metric = self.spinors.radial_matrix("S", np.ones_like(RADII))
        kinetic = 2 * self.hamiltonian.speed_of_light**2 * small_metric
        if self.hamiltonian.relativistic:
            return attraction + BlockMatrix(LS=kinetic, SS=-kinetic)
        return attraction + BlockMatrix(LL=kinetic)

    @cached_property
    def metric(self) -> BlockMatrix:
        return self.local_operator(np.ones_like(RADII))

    def local_operator(self, values: RealArray) -> BlockMatrix:
        """The matrix of a spherical potential with these values at `RADII`."""
        spin_orbit = includes(self.hamiltonian, ONE_ELECTRON_SPIN_ORBIT)
        return BlockMatrix(
            {x + x: self.spinors.radial_matrix(x, values, spin_orbit) for x in self.components}
        )

    def potentials(
        self,
        terms: Sequence[Weighted],
        densities: Sequence[BlockMatrix],
        threshold: float,
        model: object = None,
    ) -> list[BlockMatrix]:
        """Always exact: for one atom, that is cheaper than RI-J and COSX."""
        if self.standard.algorithm != "one-centre" or any(x.term.spin_averaged for x in terms):
            standard = list(map(self.to_quaternions, densities))
            found = self.standard.potentials(terms, standard, threshold)
            return list(map(self.from_quaternions, found, densities))
        with using(self.standard.threads):
            return [self._engine.potential(terms, density, threshold) for density in densities]

    def density(self, columns: Array, time_even: bool = False) -> BlockMatrix:
        """Σ C C†. An atom's closed shell is spherical, and so is time-even already."""
        return BlockMatrix.from_spinors(columns, self.components)

    def with_symmetry_of(self, density: BlockMatrix, fock: BlockMatrix) -> BlockMatrix:
        """An atom's symmetry blocks already enforce its symmetry."""
        return fock

    def to_quaternions(self, matrix: BlockMatrix) -> QuaternionMatrix:
        return without_odd_noise(self.spinors.to_quaternions(matrix))

    def from_quaternions(self, potential: QuaternionMatrix, density: BlockMatrix) -> BlockMatrix:
        """It is real if the density that it comes from is."""
        found = self.spinors.from_quaternions(potential)
        return found.mapped(np.real) if density.is_real else found

    def to_standard(self, columns: Array) -> ComplexArray:
        return self.standard.to_standard(self._unitary @ columns)

    def from_standard(self, columns: Array) -> Array:
        return self._unitary.conj().T @ self.standard.from_standard(columns)

    @cached_property
    def _engine(self) -> OneCentreEngine:
        return OneCentreEngine(self.spinors, self.standard.threads)
