"""Becke's fuzzy cells, which share all space among the atoms, and their change with the geometry.

The share of atom A in a point is P_A / Σ_B P_B, where P_A = Π_B ½ (1 − s(ν_AB)). The step s is
3ν/2 − ν³/2 applied three times, ν = μ + a_AB (1 − μ²), and μ = (r_A − r_B)/R_AB.
"""

import numpy as np
import periodictable

from relpauli.arrays import IndexArray, RealArray
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.runtime.kernels import kernel
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.molecule import Molecule

# In Å, for the elements beyond curium, which have no measured radius.
_SUPERHEAVY_RADIUS = 1.7
# In bohr. Atoms this close have one cell between them: a ghost may lie on top of an atom.
_SAME_PLACE = 1e-4
# It stands in for 1 − s where that has rounded to zero. The cell is then zero too.
_TINY = 1e-100


def covalent_radius(number: int) -> float:
    """In bohr."""
    radius = periodictable.elements[number].covalent_radius or _SUPERHEAVY_RADIUS
    return radius / ANGSTROM_PER_BOHR


class FuzzyCells:
    def __init__(self, molecule: Molecule) -> None:
        numbers = np.array([ATOMIC_NUMBERS[atom.symbol] for atom in molecule.atoms])
        offsets = molecule.positions[:, None] - molecule.positions
        distances = np.linalg.norm(offsets, axis=2)
        self.atoms = np.unique(np.argmax(np.where(distances < _SAME_PLACE, numbers, -1), axis=1))
        """Those that have a cell: the heaviest in each place."""
        among = np.ix_(self.atoms, self.atoms)
        self._count = len(numbers)
        self._centres = molecule.positions[self.atoms]
        self._inverse = 1 / (distances + np.eye(len(numbers)))[among]
        self._directions = offsets[among] * self._inverse[..., None]
        # a_AB moves the border towards the smaller atom, by the root of the radii.
        roots = np.sqrt([covalent_radius(x) for x in numbers[self.atoms].tolist()])
        ratios = roots[:, None] / roots
        self._borders = np.clip((1 / ratios - ratios) / 4, -0.5, 0.5)

    def shares(self, points: RealArray) -> RealArray:
        """[cell, point]."""
        distances = np.linalg.norm(points - self._centres[:, None], axis=2)
        cells = _cell_functions(distances, self._inverse, self._borders)
        return cells / cells.sum(axis=0)

    def gradient(self, points: RealArray, owners: IndexArray, values: RealArray) -> RealArray:
        """(atoms, 3): Σ_g values_g ∂ ln(share of its owner)/∂R. A point moves with its owner."""
        gradient = np.zeros((self._count, 3))
        for cell, atom in enumerate(self.atoms):
            mine = owners == atom
            offsets = points[mine] - self._centres[:, None]
            distances = np.linalg.norm(offsets, axis=2)
            weights = -self.shares(points[mine]) * values[mine]
            weights[cell] += values[mine]
            by_distance, by_bond = _slopes(distances, self._inverse, self._borders, weights)
            found = np.einsum("ab,abi->ai", by_bond + by_bond.T, self._directions)
            found -= np.einsum("ag,agi->ai", by_distance / distances, offsets)
            gradient[self.atoms] += found
            gradient[atom] -= found.sum(axis=0)  # Moving everything changes nothing.
        return gradient


@kernel
def _cell_functions(distances: RealArray, inverse: RealArray, borders: RealArray) -> RealArray:
    """P[A, g], from r[A, g] and 1/R[A, B]."""
    cells = np.ones_like(distances)
    for a in range(len(distances)):
        for b in range(a):
            for g in range(distances.shape[1]):
                mu = (distances[a, g] - distances[b, g]) * inverse[a, b]
                s = mu + borders[a, b] * (1 - mu * mu)
                for _ in range(3):
                    s *= 1.5 - 0.5 * s * s
                cells[a, g] *= (1 - s) / 2
                cells[b, g] *= (1 + s) / 2
    return cells


@kernel
def _slopes(
    distances: RealArray, inverse: RealArray, borders: RealArray, weights: RealArray
) -> tuple[RealArray, RealArray]:
    """The derivatives of Σ weights[A, g] ln P[A, g] by r[A, g], and by R[A, B] for B < A."""
    by_distance = np.zeros_like(distances)
    by_bond = np.zeros_like(inverse)
    for a in range(len(distances)):
        for b in range(a):
            for g in range(distances.shape[1]):
                mu = (distances[a, g] - distances[b, g]) * inverse[a, b]
                s = mu + borders[a, b] * (1 - mu * mu)
                slope = (1 - 2 * borders[a, b] * mu) * inverse[a, b]
                for _ in range(3):
                    slope *= 1.5 * (1 - s * s)
                    s *= 1.5 - 0.5 * s * s
                slope *= weights[b, g] / max(1 + s, _TINY) - weights[a, g] / max(1 - s, _TINY)
                by_distance[a, g] += slope
                by_distance[b, g] -= slope
                by_bond[a, b] -= slope * mu
    return by_distance, by_bond
