"""The surface of the cavity, by the switching/Gaussian (SWIG) scheme of Lange and Herbert.

Each atom has a sphere of Lebedev points, and each point a Gaussian charge of exponent ζ². The
charges interact through

    S_ij = erf(ζ_ij r_ij) / r_ij,        S_ii = ζ_i √(2/π) / F_i,

with 1/ζ_ij² = 1/ζ_i² + 1/ζ_j². As a point sinks into another sphere, its switching function F falls
smoothly from 1 to 0, and its charge with it. So the energy is a smooth function of the geometry.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import erf

from relpauli.arrays import RealArray
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.integrals.grids import lebedev_axes
from relpauli.runtime.resources import require_memory
from relpauli.system.molecule import Molecule

FINE_ORDER = 29
"""Of the Lebedev rule, which has 302 points."""
COARSE_ORDER = 11
"""50 points."""

# Van der Waals radii in ångström, as PySCF 2.15 lists them. Hydrogen has the modified Bondi radius.
_BONDI = (
    "H 1.10 He 1.40 Li 1.82 C 1.70 N 1.55 O 1.52 F 1.47 Ne 1.54 Na 2.27 Mg 1.73 Si 2.10 P 1.80 "
    "S 1.80 Cl 1.75 Ar 1.88 K 2.75 Ni 1.63 Cu 1.40 Zn 1.39 Ga 1.87 As 1.85 Se 1.90 Br 1.85 "
    "Kr 2.02 Pd 1.63 Ag 1.72 Cd 1.58 In 1.93 Sn 2.17 Te 2.06 I 1.98 Xe 2.16 Pt 1.75 Au 1.66 "
    "Hg 1.55 Tl 1.96 Pb 2.02 U 1.86"
)
_MANTINA = (
    "Be 1.53 B 1.92 Al 1.84 Ca 2.31 Ge 2.11 Rb 3.03 Sr 2.49 Sb 2.06 Cs 3.43 Ba 2.68 Bi 2.07 "
    "Po 1.97 At 2.02 Rn 2.20 Fr 3.48 Ra 2.83"
)
_WORDS = f"{_BONDI} {_MANTINA}".split()
_RADII = dict(zip(_WORDS[::2], map(float, _WORDS[1::2]), strict=True))
# For the metals that are in neither list, and from Z = 104 on. PySCF uses the same value.
_OTHER_RADIUS = 2.0
_SCALE = 1.2
# By the order of the Lebedev rule. With ζ_i = this / √(the point's area), a charge at the centre of
# one sphere has exactly the Born energy.
_ZETA_FACTORS = {FINE_ORDER: 4.90498088169, COARSE_ORDER: 4.89250673295}
# A point whose switching function F is smaller than this is dropped.
_BURIED = 1e-8
# The rows of S that are worked on at once. It bounds the memory that temporary arrays take.
_STRIP = 256


def cavity_radius(symbol: str) -> float:
    """In bohr."""
    return _SCALE * _RADII.get(symbol, _OTHER_RADIUS) / ANGSTROM_PER_BOHR


class Cavity:
    """The surface points of a molecule, and their matrix S. A ghost atom has no sphere."""

    def __init__(self, molecule: Molecule, order: int) -> None:
        self._atom_count = len(molecule.atoms)
        self._spheres = np.flatnonzero(molecule.nuclear_charges)
        self._centres = molecule.positions[self._spheres]
        radii = np.array([cavity_radius(molecule.atoms[k].symbol) for k in self._spheres])
        directions, weights = lebedev_rule(order)
        # F rises over a shell about as thick as the points are apart, by Lange and Herbert's rule.
        self._thicknesses = radii * np.sqrt(14 / len(weights))
        ratios = radii / self._thicknesses
        inward = 0.5 + ratios - np.sqrt(ratios**2 - 1 / 28)
        self._inner_radii = radii - inward * self._thicknesses

        offsets = radii[:, None, None] * (directions.T @ lebedev_axes(molecule))
        self.points = (self._centres[:, None] + offsets).reshape(-1, 3)
        self.atoms = np.repeat(self._spheres, len(weights))
        """The atom that each point moves with."""
        switches = _switch(self._heights()).prod(axis=1)
        zetas = _ZETA_FACTORS[order] / np.outer(radii, np.sqrt(weights)).ravel()
        kept = switches > _BURIED
        self.points, self.atoms = self.points[kept], self.atoms[kept]
        self.exponents = zetas[kept] ** 2
        self._diagonal = (zetas * np.sqrt(2 / np.pi))[kept] / switches[kept]

    def solve(self, potentials: RealArray) -> RealArray:
        """S⁻¹ v, for v[point] or v[point, k]."""
        return cho_solve(self._factor, potentials, check_finite=False)

    def repulsion_gradient(self, charges: RealArray) -> RealArray:
        """(atoms, 3): the derivative of ½ qᵀ S q, as the spheres move."""
        on_points = np.zeros_like(self.points)
        for rows, distances, zetas in self._strips():
            x = zetas * distances
            slopes = (2 / np.sqrt(np.pi) * x * np.exp(-x * x) - erf(x)) / distances**3
            weights = charges[rows, None] * slopes * charges
            on_points[rows] = (
                weights.sum(axis=1)[:, None] * self.points[rows] - weights @ self.points
            )
        # ∂S_ii = −S_ii ∂ ln F_i, and F_i has a factor for each other sphere.
        heights = self._heights()
        logarithmic = 30 * (heights * (1 - heights)) ** 2 / _switch(heights) / self._thicknesses
        pulls = -(charges**2 * self._diagonal / 2)[:, None] * logarithmic
        pulls /= cdist(self.points, self._centres)
        on_points += pulls.sum(axis=1)[:, None] * self.points - pulls @ self._centres
        gradient = self.on_atoms(on_points)
        gradient[self._spheres] += (
            pulls.sum(axis=0)[:, None] * self._centres - pulls.T @ self.points
        )
        return gradient

    def on_atoms(self, vectors: RealArray) -> RealArray:
        """The sum over each atom's points."""
        sums = np.zeros((self._atom_count, 3))
        np.add.at(sums, self.atoms, vectors)
        return sums

    @cached_property
    def _factor(self) -> tuple[RealArray, bool]:
        count = len(self.points)
        require_memory(8 * count**2, f"A cavity with {count} points", "Use a smaller molecule.")
        matrix = np.empty((count, count))
        for rows, distances, zetas in self._strips():
            matrix[rows] = erf(zetas * distances) / distances
        np.fill_diagonal(matrix, self._diagonal)
        return cho_factor(matrix.T, overwrite_a=True, check_finite=False)

    def _strips(self) -> Iterator[tuple[slice, RealArray, RealArray]]:
        """Each strip of rows of S, with its r_ij and ζ_ij. A floor on r_ij avoids 0/0."""
        for first in range(0, len(self.points), _STRIP):
            rows = slice(first, first + _STRIP)
            distances = np.maximum(cdist(self.points[rows], self.points), 1e-3)
            yield rows, distances, (1 / self.exponents[rows, None] + 1 / self.exponents) ** -0.5

    def _heights(self) -> RealArray:
        """[point, sphere]: from 0 within the sphere to 1 outside it, and 1 on the point's own."""
        heights = (cdist(self.points, self._centres) - self._inner_radii) / self._thicknesses
        return np.where(self.atoms[:, None] == self._spheres, 1, heights.clip(0, 1))


def _switch(x: RealArray) -> RealArray:
    return x**3 * (10 - 15 * x + 6 * x * x)
