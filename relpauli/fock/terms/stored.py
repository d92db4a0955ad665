"""What the in-core twins share: contractions of a stored tensor, and quaternion products."""

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.spin.matrices import Blocks, block_of
from relpauli.spin.quaternions import BAR, PRODUCT

DOT_AND_CROSS_NAMES = ("dot", "cross_x", "cross_y", "cross_z")
"""The tensors that hold the quaternion components of bar(∇μ) ∇ν, each but for its sign in `BAR`."""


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


def between_currents(tensor: RealArray, p: int, q: int, density: Blocks) -> Blocks:
    """J − K for one component of (A_μν|A_κλ) = Σ W_pq[μ, ν, κ, λ] e_p ⊗ e_q, with B = −bar(A)."""
    sl, ls = block_of(density, "SL"), density["LS"]
    source = 2 * unit_times(q, sl - BAR[q] * ls.swapaxes(1, 2))[0]
    ll, ss, sl = (unit_times(p, times_unit(x, q)) for x in (density["LL"], density["SS"], sl))
    return {
        "LL": BAR[q] * contract("mlnk", tensor, ss),
        "SS": BAR[p] * contract("lmkn", tensor, ll),
        "LS": on_unit(contract("mnkl", tensor, source), p) - contract("mlkn", tensor, sl),
    }
