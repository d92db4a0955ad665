"""What the in-core twins share: contractions of a stored tensor, and quaternion products."""

import numpy as np

from relpauli.arrays import Array, ComplexArray
from relpauli.quaternions import PRODUCT

DOT_AND_CROSS_SIGNS = {"dot": 1, "cross_x": -1, "cross_y": -1, "cross_z": -1}
"""The quaternion components of bar(∇μ) ∇ν, in order, by the name of their tensor."""


def contract(pattern: str, tensor: Array, density: ComplexArray) -> ComplexArray:
    """Σ_κλ tensor[pattern] density[..., λ, κ] → [..., μ, ν], with m, n, k, l for μ, ν, κ, λ."""
    rearranged = np.einsum(f"{pattern}->lkmn", tensor)
    # The parts go through separately, or NumPy would make a complex copy of the tensor.
    real, imaginary = np.tensordot(np.array([density.real, density.imag]), rearranged, axes=2)
    return real + 1j * imaginary


def unit_times(a: int, quaternion: Array) -> Array:
    """e_a X."""
    return np.tensordot(PRODUCT[a], quaternion, axes=(0, 0))


def times_unit(quaternion: Array, b: int) -> Array:
    """X e_b."""
    return np.tensordot(PRODUCT[:, b], quaternion, axes=(0, 0))


def on_unit(scalar: Array, a: int) -> Array:
    """The quaternion matrix scalar · e_a."""
    return np.multiply.outer(np.eye(4)[a], scalar)
