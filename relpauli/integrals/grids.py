"""Points and weights that integrate over all space: ∫ f ≈ Σ_g w_g f(r_g).

Each atom has shells of Lebedev points at the radii of Treutler and Ahlrichs. Becke's fuzzy cells
share space among the atoms. The shells go as far out as the basis does: see `GridSize.for_basis`.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import lebedev_rule
from scipy.spatial.transform import Rotation
from scipy.special import gammainccinv, zeta

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.integrals.becke import FuzzyCells, covalent_radius
from relpauli.system.basis import Basis
from relpauli.system.elements import ATOMIC_NUMBERS, is_in_f_block
from relpauli.system.molecule import Molecule

_LAST_OF_EACH_PERIOD = (2, 10, 18, 36, 54, 86)
# The power α in the radial mapping M4 of Treutler and Ahlrichs.
_POWER = 0.6
# The series in `_radial_rule` gets one term for each this many shells. The outer radii then grow
# by 20% at most.
_SHELLS_PER_TERM = 6
# The share of a function's density that may lie beyond the last shell.
_DENSITY_BEYOND_REACH = 1e-8
# In bohr. An atom's cell overlaps its neighbours', so its shells must go beyond its own density.
_OVERHANG = 11
# `GridSize.core` for an atom that a ghost has entered, whose core is then far from spherical.
_HOST_CORE = 0.01
# The Lebedev rules whose weights are all positive, by the degree that they integrate exactly.
_ORDERS = (3, 5, 7, 9, 11, 15, 17, 19, 21, 23, 29, 31, 35, 41, 47, 53, 59, 65, 71)

# The self-repulsion of an f electron is of degree 12. With less, it would depend on the electron's
# direction. The f shell lies between these values of Z r.
_F_SHELL_ORDER = 12
_F_SHELL_START = 10
_F_SHELL_END = 250


class GridSize(NamedTuple):
    radial: int
    """The number of radial shells on hydrogen."""
    radial_per_period: int
    """How many more each further period of the elements has."""
    order: int
    """The degree of the Lebedev rule on carbon, in the bonding region."""
    core: float = 0.6
    """Within this share of an atom's covalent radius, the degree falls."""
    crowding: float = 0.0
    """How much more the shells crowd at the nucleus, with each period. A heavy atom's density and
    its small component have structure down to the size of the nucleus."""
    smallest_share: float = 1e-6
    """A point is dropped if its Becke weight is below this."""
    reach: float = 15.0
    """In bohr. The shells go on to this radius. The default suits a basis with no diffuse shell."""
    outskirts: float = 0.4
    """Beyond the covalent radius plus this share of the reach, the degree falls."""

    def for_basis(self, basis: Basis) -> Self:
        """With shells as far out as the most diffuse function has density."""
        # The density of a normalised function beyond r is Q(l + 3/2, 2 α r²).
        squares = gammainccinv(basis.momenta + 1.5, _DENSITY_BEYOND_REACH) / (2 * basis.exponents)
        return self._replace(reach=float(np.sqrt(squares.max() + _OVERHANG**2)))


class Grid(NamedTuple):
    points: RealArray
    """(points, 3)."""
    weights: RealArray
    atoms: IndexArray
    """The atom that each point belongs to, and moves with."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        empty = np.zeros((0, 3)), np.zeros(0), np.zeros(0, int)
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def among(self, members: Array) -> Self:
        return type(self)(*(x[members] for x in self))


def molecular_grid(molecule: Molecule, size: GridSize, atom_weights: RealArray) -> Grid:
    """With each atom's weights times `atom_weights`. An atom with a zero there has no points."""
    cells = FuzzyCells(molecule)
    axes = lebedev_axes(molecule)
    unpruned = size._replace(core=_HOST_CORE)
    parts = []
    for cell, atom in enumerate(cells.atoms.tolist()):
        if atom_weights[atom]:
            number = ATOMIC_NUMBERS[molecule.atoms[atom].symbol]
            alone = _atomic_grid(number, unpruned if cells.hosts[atom] else size)
            points = alone.points @ axes + molecule.positions[atom]
            shares = cells.shares(points)[cell]
            weights = atom_weights[atom] * shares * alone.weights
            placed = Grid(points, weights, np.full(len(weights), atom))
            parts.append(placed.among(shares > size.smallest_share))
    return Grid.joined(parts)


def point_count(molecule: Molecule, size: GridSize) -> int:
    """Roughly the number of points in the molecule's grid."""
    return sum(len(_atomic_grid(ATOMIC_NUMBERS[x.symbol], size).weights) for x in molecule.atoms)


def lebedev_axes(molecule: Molecule) -> RealArray:
    """The axes of the Lebedev rules, as rows. They follow a diatomic's bond, or else are x, y, z.

    No choice for more atoms both follows the geometry smoothly and treats equal atoms equally.
    """
    bond = molecule.positions[-1] - molecule.positions[0]
    if len(molecule.atoms) != 2 or not bond.any():
        return np.eye(3)
    return Rotation.align_vectors([0, 0, 1], bond)[0].as_matrix()


@lru_cache(64)
def _atomic_grid(number: int, size: GridSize) -> Grid:
    """Around a lone atom at the origin. It is pruned: near and far shells have fewer points."""
    period = int(np.searchsorted(_LAST_OF_EACH_PERIOD, number))
    shells = []
    count = size.radial + period * size.radial_per_period
    radii, weights = _radial_rule(count, _POWER + period * size.crowding, size.reach)
    for radius, weight in zip(radii, weights, strict=True):
        directions, angular_weights = _lebedev_rule(_order_at(radius, number, period, size))
        atoms = np.zeros(len(angular_weights), int)
        shells.append(Grid(radius * directions.T, weight * angular_weights, atoms))
    return Grid.joined(shells)


def compact_batches(points: RealArray, size: int) -> Iterator[IndexArray]:
    """The indices of `size` neighbouring points at a time, by a k-d tree. The last has the rest."""
    by_axis = points.T.copy()
    waiting = [np.arange(len(points))] if len(points) else []
    while waiting:
        members = waiting.pop()
        if len(members) <= size:
            yield members
            continue
        coordinates = by_axis.take(members, axis=1)
        members = members[np.argsort(coordinates[coordinates.var(axis=1).argmax()], kind="stable")]
        half = size * -(-len(members) // (2 * size))
        waiting += [members[half:], members[:half]]


def batched_grid(molecule: Molecule, size: GridSize, points_in_a_batch: int = 256) -> list[Grid]:
    """The whole molecule's grid, in compact batches."""
    grid = molecular_grid(molecule, size, np.ones(len(molecule.atoms)))
    return [grid.among(x) for x in compact_batches(grid.points, points_in_a_batch)]


def _radial_rule(count: int, power: float, reach: float) -> tuple[RealArray, RealArray]:
    """The radii and weights, which include r², of the trapezoidal rule in t = i / (count + 1).

    The mapping M4 of Treutler and Ahlrichs is r = 2^0.6 (1 − exp(−y))^power y / ln 2, where
    y = −ln cos²(πt/2). It reaches infinity at t = 1, so its last shells lie far apart and miss a
    diffuse function. Here the series of y is cut off. That keeps the inner shells, and lets t go on
    beyond 1 in even steps. So a diffuse function adds shells, and moves none.
    """
    k = np.arange(1, max(count // _SHELLS_PER_TERM, 2) + 1)
    series = Polynomial(np.append(0, 2 * (1 - 4.0**-k) * zeta(2 * k) / k))(Polynomial([0, 0, 1]))
    scale = 2**_POWER / np.log(2)
    last = next(i for i in itertools.count(count // 2) if scale * series(i / (count + 1)) > reach)
    t = np.arange(1, last + 1) / (count + 1)
    y = series(t)
    rise = -np.expm1(-y)
    radii = scale * rise**power * y
    slopes = radii * (1 / y + power * (1 - rise) / rise) * series.deriv()(t)
    return radii, slopes * radii**2 / (count + 1)


def _order_at(radius: float, number: int, period: int, size: GridSize) -> int:
    """The degree of the Lebedev rule at this radius, which is what prunes the grid.

    A core is nearly spherical, and needs only the degree for the products of its own shells. That
    rises with Z r, as s is joined by p, d and then f.
    """
    of_own_shells = 3 + 2 * int(np.searchsorted([1, 3, 7], number * radius))
    if is_in_f_block(number) and _F_SHELL_START < number * radius < _F_SHELL_END:
        of_own_shells = _F_SHELL_ORDER
    bonding = size.order + (-6, 0, 2, 4, 6, 6, 6)[period]
    covalent = covalent_radius(number)
    inward = min(radius / (size.core * covalent), 1) ** 0.5
    outward = min((covalent + size.outskirts * size.reach) / radius, 1)
    wanted = max(of_own_shells, bonding * inward * outward)
    return next(x for x in _ORDERS if x >= wanted - 0.5)


_lebedev_rule = cache(lebedev_rule)
