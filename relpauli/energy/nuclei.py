"""The energy of the nuclei: among themselves, and in a uniform electric field."""

import numpy as np

from relpauli.arrays import RealArray
from relpauli.energy.term import NuclearTerm
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.system.hamiltonian import Vector
from relpauli.system.molecule import Molecule


class ChargesAtNuclei:
    """The potential φ of some point charges at a molecule's nuclei, and its derivatives."""

    def __init__(self, molecule: Molecule, positions: RealArray, charges: RealArray) -> None:
        self._offsets = molecule.positions[:, None] - positions  # [atom, charge, axis].
        self._distances = np.linalg.norm(self._offsets, axis=2)
        self._distances[self._distances == 0] = np.inf  # An atom itself, or a ghost on a charge.
        self._charges = charges

    def potentials(self) -> RealArray:
        return self._distances**-1 @ self._charges

    def fields(self) -> RealArray:
        """[atom, i]: −∂_i φ."""
        return np.einsum("ak,aki->ai", self._charges / self._distances**3, self._offsets)

    def field_gradients(self) -> RealArray:
        """[atom, i, j]: ∂_i∂_j φ."""
        weights = self._charges / self._distances**5
        outer = np.einsum("ak,aki,akj->aij", weights, self._offsets, self._offsets)
        return 3 * outer - np.trace(outer, axis1=1, axis2=2)[:, None, None] * np.eye(3)


class NuclearRepulsion(NuclearTerm):
    name = "nuclear_repulsion"

    def __init__(self, molecule: Molecule) -> None:
        self._molecule = molecule
        self.energy = molecule.nuclear_repulsion

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        positions, charges = self._molecule.positions, self._molecule.nuclear_charges
        return -charges[:, None] * ChargesAtNuclei(self._molecule, positions, charges).fields()


class NucleiInField(NuclearTerm):
    """−Σ Z E·R."""

    name = "nuclei_in_field"

    def __init__(self, molecule: Molecule, field: Vector) -> None:
        self._forces = np.outer(molecule.nuclear_charges, field)
        self.energy = -float(np.vdot(self._forces, molecule.positions))

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        return -self._forces
