"""Becke's fuzzy cells, which share all space among the atoms, and their change with the geometry.

The share of atom A in a point is P_A / Σ_B P_B, where P_A = λ_A Π_B (1 − λ_B ½ (1 + s(ν_AB))). The
step s is 3ν/2 − ν³/2 applied three times, ν = μ + a_AB (1 − μ²), and μ = (r_A − r_B)/W_AB, held
within ±1. Becke has W_AB = R_AB and λ = 1. Both differ here so that no atom's sparse outer shells
have a share in the core of another:

- The width W_AB of a border is about R_AB for a bond, and falls to 0.4 R_AB for far atoms.
- The strength λ of a ghost's cell fades to zero as the ghost enters another atom.
"""

import numpy as np
import periodictable
from scipy.spatial.distance import cdist

from relpauli.arrays import IndexArray, RealArray
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.runtime.kernels import kernel
from relpauli.runtime.threads import in_threads
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.molecule import Molecule

# In Å, for the elements beyond curium, which have no measured radius.
_SUPERHEAVY_RADIUS = 1.7
# A border between far atoms takes this share of their distance. A wider one would reach into their
# cores, and a narrower one would be too sharp for the outer shells.
_FAR_WIDTH = 0.4
# In bohr. The rest of a border's width grows with the distance, and levels off at about this one.
_LEVEL_WIDTH = 4.0
# In covalent radii of the atom that a ghost enters. The ghost's cell starts to fade at the first
# distance, and is gone at the second.
_FADE_START = 0.8
_FADE_END = 0.4
# In bohr.
_SAME_PLACE = 1e-4
# It stands in for a factor of P that has rounded to zero. The cell is then zero too.
_TINY = 1e-100


def covalent_radius(number: int) -> float:
    """In bohr."""
    radius = periodictable.elements[number].covalent_radius or _SUPERHEAVY_RADIUS
    return radius / ANGSTROM_PER_BOHR


class FuzzyCells:
    def __init__(self, molecule: Molecule) -> None:
        numbers = [ATOMIC_NUMBERS[atom.symbol] for atom in molecule.atoms]
        radii = np.array([covalent_radius(x) for x in numbers])
        offsets = molecule.positions[:, None] - molecule.positions
        distances = np.linalg.norm(offsets, axis=2)
        fades, fade_slopes = _fades(molecule, radii, distances)
        self.atoms = np.flatnonzero(fades.all(axis=1))
        """The indices of the atoms that have a cell."""
        self.hosts = fades.min(axis=0) < 1
        """For each atom, whether a ghost has entered it."""
        among = np.ix_(self.atoms, self.atoms)
        self._centres = molecule.positions[self.atoms]
        self._strengths = fades[self.atoms].prod(axis=1)
        # ∂ ln λ_A/∂R_AB. Atom B may be a ghost without a cell.
        self._strength_slopes = fade_slopes[self.atoms] / fades[self.atoms]
        distances[distances == 0] = 1
        self._directions = offsets / distances[..., None]
        widths, self._width_slopes = _border_widths(distances[among])
        self._inverse_widths = 1 / widths
        # a_AB moves the border towards the smaller atom, by the square root of the ratio of radii.
        ratios = np.sqrt(radii[:, None] / radii)[among]
        self._borders = np.clip((1 / ratios - ratios) / 4, -0.5, 0.5)

    def shares(self, points: RealArray) -> RealArray:
        """[cell, point]: the Becke weight of each atom's cell at each point."""
        distances = cdist(self._centres, points)
        cells = _cell_functions(distances, self._inverse_widths, self._borders, self._strengths)
        return cells / cells.sum(axis=0)

    def gradient(
        self, points: RealArray, owners: IndexArray, values: RealArray, threads: int = 1
    ) -> RealArray:
        """(atoms, 3): Σ_g values_g ∂ ln(share of its owner)/∂R. A point moves with its owner."""

        def of_cell(cell: int) -> RealArray:
            mine = owners == self.atoms[cell]
            return self._gradient_of_cell(cell, points[mine], values[mine])

        return np.sum(list(in_threads(of_cell, range(len(self.atoms)), threads)), axis=0)

    def _gradient_of_cell(self, cell: int, points: RealArray, values: RealArray) -> RealArray:
        distances = cdist(self._centres, points)
        weights = -self.shares(points) * values
        weights[cell] += values
        by_distance, by_width, by_strength = _slopes(
            distances, self._inverse_widths, self._borders, self._strengths, weights
        )
        by_bond = np.zeros(self._directions.shape[:2])
        by_bond[np.ix_(self.atoms, self.atoms)] = by_width * self._width_slopes
        by_bond[self.atoms] += by_strength[:, None] * self._strength_slopes
        offsets = points - self._centres[:, None]
        by_offset = np.einsum("ag,agi->ai", by_distance / distances.clip(_TINY), offsets)
        gradient = np.einsum("ab,abi->ai", by_bond + by_bond.T, self._directions)
        gradient[self.atoms] -= by_offset
        gradient[self.atoms[cell]] += by_offset.sum(axis=0)
        return gradient


def _border_widths(distances: RealArray) -> tuple[RealArray, RealArray]:
    """W and dW/dR. A part of W stays in proportion to R, and the rest levels off."""
    levelled = (distances**-4 + _LEVEL_WIDTH**-4) ** -0.25
    widths = _FAR_WIDTH * distances + (1 - _FAR_WIDTH) * levelled
    return widths, _FAR_WIDTH + (1 - _FAR_WIDTH) * (levelled / distances) ** 5


def _fades(
    molecule: Molecule, radii: RealArray, distances: RealArray
) -> tuple[RealArray, RealArray]:
    """f[A, B], of which λ_A is the product over B, and ∂f/∂R_AB.

    A ghost fades in a real atom and in a heavier ghost. Equal ghosts keep equal cells, as symmetry
    needs, unless they are in one place. Then the first has the cell.
    """
    ghosts = np.array([x.ghost for x in molecule.atoms])
    ranks = np.where(ghosts, [ATOMIC_NUMBERS[x.symbol] for x in molecule.atoms], np.inf)
    span = (_FADE_START - _FADE_END) * radii
    t = np.where(ranks[:, None] < ranks, np.clip((distances - _FADE_END * radii) / span, 0, 1), 1)
    t[np.tril((ranks[:, None] == ranks) & (distances < _SAME_PLACE), -1)] = 0
    return t**3 * (10 - 15 * t + 6 * t**2), 30 * (t * (1 - t)) ** 2 / span


@kernel
def _cell_functions(
    distances: RealArray, inverse_widths: RealArray, borders: RealArray, strengths: RealArray
) -> RealArray:
    """P[A, g], from r[A, g], 1/W[A, B], a[A, B] and λ[A]."""
    cells = np.empty_like(distances)
    for a in range(len(distances)):
        cells[a] = strengths[a]
        for b in range(a):
            for g in range(distances.shape[1]):
                mu = min(max((distances[a, g] - distances[b, g]) * inverse_widths[a, b], -1), 1)
                s = mu + borders[a, b] * (1 - mu * mu)
                for _ in range(3):
                    s *= 1.5 - 0.5 * s * s
                cells[a, g] *= 1 - strengths[b] * (1 + s) / 2
                cells[b, g] *= 1 - strengths[a] * (1 - s) / 2
    return cells


@kernel
def _slopes(
    distances: RealArray,
    inverse_widths: RealArray,
    borders: RealArray,
    strengths: RealArray,
    weights: RealArray,
) -> tuple[RealArray, RealArray, RealArray]:
    """The derivatives of Σ weights[A, g] ln P[A, g] by r[A, g], W[A, B] for B < A, and ln λ[A]."""
    by_distance = np.zeros_like(distances)
    by_width = np.zeros_like(inverse_widths)
    by_strength = weights.sum(axis=1)
    for a in range(len(distances)):
        for b in range(a):
            for g in range(distances.shape[1]):
                mu = min(max((distances[a, g] - distances[b, g]) * inverse_widths[a, b], -1), 1)
                s = mu + borders[a, b] * (1 - mu * mu)
                slope = (1 - 2 * borders[a, b] * mu) * inverse_widths[a, b]
                for _ in range(3):
                    slope *= 1.5 * (1 - s * s)
                    s *= 1.5 - 0.5 * s * s
                # The derivatives by the part ½ (1 ± s) of the point that each takes from the other.
                of_a = -weights[b, g] * strengths[a] / max(1 - strengths[a] * (1 - s) / 2, _TINY)
                of_b = -weights[a, g] * strengths[b] / max(1 - strengths[b] * (1 + s) / 2, _TINY)
                slope *= (of_b - of_a) / 2
                by_distance[a, g] += slope
                by_distance[b, g] -= slope
                by_width[a, b] -= slope * mu
                by_strength[a] += of_a * (1 - s) / 2
                by_strength[b] += of_b * (1 + s) / 2
    return by_distance, by_width, by_strength
