"""Spinors at points in space."""

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.integrals.values import basis_values
from relpauli.scf.result import Result
from relpauli.spin.pauli import SIGMA

# The size of a batch, in numbers. It bounds the memory that temporary arrays take.
_NUMBERS_PER_BATCH = 2**20


def component_densities(
    result: Result,
    spinors: IndexArray,
    weights: RealArray,
    points: RealArray,
    spin_axis: RealArray | None = None,
) -> RealArray:
    """(2, points): Σ weight |ψ^L|² and Σ weight |ψ^S|² over some spinors.

    With an axis n, each |ψ|² becomes the spin density ψ† σ·n ψ.
    """
    operator = np.eye(2) if spin_axis is None else np.tensordot(spin_axis, SIGMA, 1)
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
        products = (x.conj() * np.tensordot(operator, x, 1) for x in amplitudes)
        densities.append([x.real.sum(axis=(0, 2)) for x in products])
    return np.hstack(densities)
