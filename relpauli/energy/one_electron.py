"""The one-electron energy tr D h: the Dirac operator of the nuclei, and any uniform fields."""

from functools import cached_property
from typing import Any

from relpauli.arrays import RealArray
from relpauli.energy.term import FixedTerm
from relpauli.fock.core import kinetic_and_field_gradient
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.operators.magnetic_field import diamagnetic_slopes, zeeman_operators
from relpauli.operators.multipoles import multipole_operators
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.system.contraction import Contraction


class OneElectron(FixedTerm):
    """In a magnetic field, h depends on the `contraction` in which the spinors are expanded."""

    name = "one_electron"

    def __init__(self, builder: Any, contraction: Contraction | None) -> None:
        self._builder = builder
        self._contraction = contraction

    @cached_property
    def matrix(self) -> Any:
        """h."""
        basis = self._builder.basis
        hamiltonian = self._builder.hamiltonian
        h = self._builder.core
        if (field := hamiltonian.electric_field) is not None:
            dipoles = multipole_operators(basis, hamiltonian)
            for strength, dipole in zip(field, dipoles, strict=True):
                h += strength * dipole
        if (field := hamiltonian.magnetic_field) is not None:
            linear = zeeman_operators(basis, hamiltonian)
            quadratic = diamagnetic_slopes(basis, hamiltonian, self._contraction)
            for strength, zeeman, slope in zip(field, linear, quadratic, strict=True):
                h += strength * (zeeman + 0.5 * slope)
        return h

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        return density.trace_with(self.matrix), self.matrix

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        builder = self._builder
        attraction = builder.gradient([], density, attracted=True)
        return attraction + kinetic_and_field_gradient(builder.basis, builder.hamiltonian, density)

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        return london.one_electron[1]
