"""What the in-core twins share: contractions of a stored tensor, and quaternion products."""

from collections.abc import Iterable

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.fock.term import CoulombAndExchange
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import BAR, PRODUCT, on_unit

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


def summed(parts: Iterable[CoulombAndExchange]) -> CoulombAndExchange:
    coulomb, exchange = zip(*parts, strict=True)
    return sum(coulomb, QuaternionMatrix()), sum(exchange, QuaternionMatrix())


def between_currents(
    tensor: RealArray, p: int, q: int, density: QuaternionMatrix
) -> CoulombAndExchange:
    """For one component of (A_μν|A_κλ) = Σ W_pq[μ, ν, κ, λ] e_p ⊗ e_q, with B = −bar(A)."""
    sl = density.block("SL")
    source = 2 * unit_times(q, sl - BAR[q] * density["LS"].swapaxes(1, 2))[0]
    coulomb = QuaternionMatrix(LS=on_unit(contract("mnkl", tensor, source), p))
    ll, ss, sl = (unit_times(p, times_unit(x, q)) for x in (density["LL"], density["SS"], sl))
    exchange = QuaternionMatrix(
        LL=-BAR[q] * contract("mlnk", tensor, ss),
        SS=-BAR[p] * contract("lmkn", tensor, ll),
        LS=contract("mlkn", tensor, sl),
    )
    return coulomb, exchange
