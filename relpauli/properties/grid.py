"""Spinors at points in space."""

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.integrals.shells import cartesians, shell_classes, solid_harmonics
from relpauli.scf.result import Result
from relpauli.spin.pauli import SIGMA
from relpauli.system.basis import Basis

# The size of a batch, in numbers. It bounds the memory that temporary arrays take.
_NUMBERS_PER_BATCH = 2**20
# exp(−x) is cut off at this x, so that products of such values do not underflow.
_LARGEST_DECAY = 200


def component_densities(
    result: Result, spinors: IndexArray, weights: RealArray, points: RealArray
) -> RealArray:
    """(2, points): Σ weight |ψ^L|² and Σ weight |ψ^S|² over some spinors."""
    result = result.uncontracted
    basis = result.basis
    c = result.hamiltonian.speed_of_light
    columns: ComplexArray = result.coefficients[:, spinors] * np.sqrt(weights)
    large, small = columns.reshape(2, 2, basis.size, len(spinors))
    # ψ^S = −i Σ σ_j ∂_j χ C^S / 2c.
    by_axis = np.einsum("jab,bmk->ajmk", -1j * SIGMA / (2 * c), small).reshape(
        2, 3 * basis.size, len(spinors)
    )
    densities = []
    for batch in np.array_split(points, len(points) * basis.size // _NUMBERS_PER_BATCH + 1):
        values, gradients = basis_values(basis, batch)
        amplitudes = values @ large, gradients.reshape(len(batch), -1) @ by_axis
        densities.append([np.sum(np.abs(x) ** 2, axis=(0, 2)) for x in amplitudes])
    return np.hstack(densities)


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
