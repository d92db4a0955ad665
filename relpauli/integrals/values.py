"""The values of the basis functions at points in space: plainly, and by a kernel."""

from typing import NamedTuple, Self

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.shells import (
    cartesian_count,
    cartesians,
    radial_norm,
    shell_classes,
    solid_harmonics,
)
from relpauli.runtime.kernels import helper, kernel
from relpauli.system.basis import Basis

# exp(−x) is cut off at this x, so that products of such values do not underflow,
_LARGEST_DECAY = 200
# and at this one in single precision.
_LARGEST_SINGLE_DECAY = 40.0


def basis_values(basis: Basis, points: RealArray) -> tuple[RealArray, RealArray]:
    """χ as (points, N), and ∇χ as (points, 3, N)."""
    values = np.empty((len(points), basis.size))
    gradients = np.empty((len(points), 3, basis.size))
    for shells, indices, functions in shell_classes(basis):
        atoms, owners = np.unique(basis.shell_atoms[indices], return_inverse=True)
        offsets = points[:, None] - basis.molecule.positions[atoms]
        powers = cartesians(shells.l)
        radial = shells.norm * np.exp(
            -np.minimum(shells.exponent * np.sum(offsets**2, axis=2)[:, owners], _LARGEST_DECAY)
        )
        angular = (_monomials(offsets, powers) @ solid_harmonics(shells.l).T)[:, owners]
        values[:, functions] = radial[..., None] * angular
        for axis, step in enumerate(np.eye(3, dtype=int)):
            lowered = powers[:, axis] * _monomials(offsets, np.maximum(powers - step, 0))
            decay = 2 * shells.exponent * offsets[:, owners, axis]
            of_polynomial = (lowered @ solid_harmonics(shells.l).T)[:, owners]
            derivative = of_polynomial - decay[..., None] * angular
            gradients[:, axis, functions] = radial[..., None] * derivative
    return values, gradients


def _monomials(offsets: RealArray, powers: IndexArray) -> RealArray:
    return np.prod(offsets[..., None, :] ** powers, axis=-1)


class ShellTable(NamedTuple):
    """What `fill_values` reads of a basis. All but the last have one entry for each shell."""

    atoms: IndexArray
    momenta: IndexArray
    exponents: RealArray
    norms: RealArray
    centres: RealArray
    harmonics: RealArray
    """[l, m, Cartesian]: `solid_harmonics`, padded with zeros."""

    @classmethod
    def of(cls, basis: Basis) -> Self:
        highest = int(basis.momenta.max())
        harmonics = np.zeros((highest + 1, 2 * highest + 1, cartesian_count(highest)))
        for l in range(highest + 1):
            harmonics[l, : 2 * l + 1, : cartesian_count(l)] = solid_harmonics(l)
        norms = np.array(list(map(radial_norm, basis.momenta, basis.exponents)))
        centres = basis.molecule.positions[basis.shell_atoms]
        columns = basis.shell_atoms, basis.momenta, basis.exponents, norms, centres, harmonics
        return cls(*map(np.array, columns))


@kernel
def fill_values(
    table: ShellTable, shells: IndexArray, points: RealArray, factors: RealArray, out: RealArray
) -> None:
    """out[μ, g] = factors[g] χ_μ(points[:, g]), for the functions of these shells in turn."""
    count = len(factors)
    squares = np.empty(count)
    radial = np.empty(count)
    angular = np.empty((table.harmonics.shape[1], count))
    atom = -1
    l = -1
    row = 0
    for shell in shells:
        if table.atoms[shell] != atom or table.momenta[shell] != l:
            atom = table.atoms[shell]
            l = table.momenta[shell]
            _fill_harmonics(table.harmonics[l], l, points, table.centres[shell], squares, angular)
        for g in range(count):
            decay = table.exponents[shell] * squares[g]
            radial[g] = np.exp(-decay) if decay < _LARGEST_SINGLE_DECAY else 0.0
        for m in range(2 * l + 1):
            for g in range(count):
                out[row + m, g] = table.norms[shell] * factors[g] * radial[g] * angular[m, g]
        row += 2 * l + 1


@helper
def _fill_harmonics(
    harmonics: RealArray,
    l: int,
    points: RealArray,
    centre: RealArray,
    squares: RealArray,
    angular: RealArray,
) -> None:
    """squares[g] = r² and angular[m, g] = r^l Y_lm, with r from the centre."""
    count = len(squares)
    powers = np.ones((3, l + 1, count))
    squares[:] = 0
    angular[: 2 * l + 1] = 0
    for axis in range(3):
        for g in range(count):
            squares[g] += (points[axis, g] - centre[axis]) ** 2
        for n in range(l):
            for g in range(count):
                powers[axis, n + 1, g] = powers[axis, n, g] * (points[axis, g] - centre[axis])
    cartesian = 0
    for off_axis in range(l + 1):
        for z in range(off_axis + 1):
            for m in range(2 * l + 1):
                coefficient = harmonics[m, cartesian]
                if coefficient:
                    for g in range(count):
                        across = powers[0, l - off_axis, g] * powers[1, off_axis - z, g]
                        angular[m, g] += coefficient * across * powers[2, z, g]
            cartesian += 1
