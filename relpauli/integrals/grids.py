"""Points and weights that integrate over all space: ∫ f ≈ Σ_g w_g f(r_g).

Each atom has shells of Lebedev points at the radii of Treutler and Ahlrichs. Becke's fuzzy cells
share space among the atoms.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import periodictable
from scipy.integrate import lebedev_rule

from relpauli.arrays import IndexArray, RealArray
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.runtime.kernels import kernel
from relpauli.system.molecule import Molecule

_LAST_OF_EACH_PERIOD = (2, 10, 18, 36, 54, 86)
# The Lebedev rules whose weights are all positive, by the degree that they integrate exactly.
_ORDERS = (3, 5, 7, 9, 11, 15, 17, 19, 21, 23, 29, 31, 35, 41, 47, 53, 59)
# In Å, for the elements beyond curium, which have no measured radius.
_SUPERHEAVY_RADIUS = 1.7
# A point with less than this share of its atom's cell is dropped.
_SMALLEST_SHARE = 1e-6
# In bohr. Atoms this close have one grid between them: a ghost may lie on top of an atom.
_SAME_PLACE = 1e-4


class GridSize(NamedTuple):
    radial: int
    """The number of shells on hydrogen."""
    radial_per_period: int
    """How many more each further period of the elements has."""
    order: int
    """The degree that the shells of carbon integrate exactly, where the bonds are."""


class Grid(NamedTuple):
    points: RealArray
    """(points, 3)."""
    weights: RealArray


def molecular_grid(molecule: Molecule, size: GridSize, atom_weights: RealArray) -> Grid:
    """With each atom's weights times `atom_weights`. An atom with a zero there has no points."""
    numbers = [periodictable.elements.symbol(atom.symbol).number for atom in molecule.atoms]
    positions = molecule.positions
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    heaviest_here = np.argmax(np.where(distances < _SAME_PLACE, numbers, -1), axis=1)
    owners = np.unique(heaviest_here)
    radii = np.array([_covalent_radius(numbers[k]) for k in owners])
    borders = _cell_borders(radii)
    inverse_distances = 1 / (distances + np.eye(len(positions)))[np.ix_(owners, owners)]
    points = [np.zeros((0, 3))]
    weights = [np.zeros(0)]
    for cell, atom in enumerate(owners):
        if atom_weights[atom]:
            alone = atomic_grid(numbers[atom], size)
            placed = alone.points + positions[atom]
            to_atoms = np.linalg.norm(placed - positions[owners, None], axis=2)
            cells = _becke_cells(to_atoms, inverse_distances, borders)
            shares = cells[cell] / cells.sum(axis=0)
            kept = shares > _SMALLEST_SHARE
            points.append(placed[kept])
            weights.append(atom_weights[atom] * (shares * alone.weights)[kept])
    return Grid(np.concatenate(points), np.concatenate(weights))


@cache
def atomic_grid(number: int, size: GridSize) -> Grid:
    """Around a lone atom at the origin. It is pruned: near and far shells have fewer points."""
    period = int(np.searchsorted(_LAST_OF_EACH_PERIOD, number))
    points = []
    weights = []
    for radius, weight in zip(
        *_radial_rule(size.radial + period * size.radial_per_period), strict=True
    ):
        directions, angular_weights = _lebedev_rule(_order_at(radius, number, period, size.order))
        points.append(radius * directions.T)
        weights.append(weight * angular_weights)
    return Grid(np.concatenate(points), np.concatenate(weights))


def compact_batches(points: RealArray, size: int) -> Iterator[IndexArray]:
    """The indices of `size` neighbouring points at a time, by a k-d tree. The last has the rest."""
    waiting = [np.arange(len(points))] if len(points) else []
    while waiting:
        members = waiting.pop()
        if len(members) <= size:
            yield members
            continue
        longest_axis = points[members].std(axis=0).argmax()
        members = members[np.argsort(points[members, longest_axis], kind="stable")]
        half = size * -(-len(members) // (2 * size))
        waiting += [members[half:], members[:half]]


def _radial_rule(count: int) -> tuple[RealArray, RealArray]:
    """The mapping M4 of a Chebyshev rule. The weights take in r²."""
    angles = np.pi * np.arange(count, 0, -1) / (count + 1)
    x = np.cos(angles)
    logarithm = np.log2(2 / (1 - x))
    radii = (1 + x) ** 0.6 * logarithm
    derivatives = (1 + x) ** 0.6 * (0.6 * logarithm / (1 + x) + 1 / (np.log(2) * (1 - x)))
    return radii, np.pi / (count + 1) * np.sin(angles) * derivatives * radii**2


def _order_at(radius: float, number: int, period: int, order: int) -> int:
    """A core is nearly spherical, but for the products of its own shells: s, p, d and then f."""
    of_own_shells = 3 + 2 * int(np.searchsorted([1, 3, 7], number * radius))
    bonding = order + (-6, 0, 2, 4, 6, 6, 6)[period]
    size = _covalent_radius(number)
    inward = min(radius / (0.6 * size), 1) ** 0.5
    outward = min(((size + 2.5) / radius), 1)
    wanted = max(of_own_shells, bonding * inward * outward)
    return next(x for x in _ORDERS if x >= wanted - 0.5)


_lebedev_rule = cache(lebedev_rule)


def _covalent_radius(number: int) -> float:
    """In bohr."""
    return (
        periodictable.elements[number].covalent_radius or _SUPERHEAVY_RADIUS
    ) / ANGSTROM_PER_BOHR


def _cell_borders(radii: RealArray) -> RealArray:
    """Becke's a_AB, which moves the border towards the smaller atom, by the root of the radii."""
    ratios = np.sqrt(radii[:, None] / radii)
    return np.clip((1 / ratios - ratios) / 4, -0.5, 0.5)


@kernel
def _becke_cells(distances: RealArray, inverse: RealArray, borders: RealArray) -> RealArray:
    """P[A, g] = Π_B s(ν_AB), with ν = μ + a (1 − μ²) and μ = (r_A − r_B)/R_AB.

    `distances` is r[atom, point], and `inverse` is 1/R[atom, atom].
    """
    cells = np.ones_like(distances)
    for a in range(len(distances)):
        for b in range(a):
            for g in range(distances.shape[1]):
                mu = (distances[a, g] - distances[b, g]) * inverse[a, b]
                nu = mu + borders[a, b] * (1 - mu * mu)
                for _ in range(3):
                    nu *= 1.5 - 0.5 * nu * nu
                cells[a, g] *= (1 - nu) / 2
                cells[b, g] *= (1 + nu) / 2
    return cells
