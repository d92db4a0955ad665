"""Quaternion algebra for spin: e₀ = 1 and e_j = −iσ_j.

A block ½ (Q_s + Σ Q_J σ_J) is the quaternion matrix Σ X_a e_a with X₀ = Q_s/2 and X_j = iQ_J/2.
The real parts of the X_a are even under time reversal, and the imaginary parts are odd. Here the
four components lie along the first axis of an array.
"""

from itertools import permutations

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray, frozen
from relpauli.numerics.products import product


def _levi_civita() -> RealArray:
    epsilon = np.zeros((3, 3, 3))
    for i, j, k in permutations(range(3)):
        epsilon[i, j, k] = (i - j) * (j - k) * (k - i) / 2
    return epsilon


def _multiplication_table() -> RealArray:
    table = np.zeros((4, 4, 4))
    table[0] = table[:, 0] = np.eye(4)
    table[1:, 1:, 0] = -np.eye(3)
    table[1:, 1:, 1:] = LEVI_CIVITA
    return table


LEVI_CIVITA = frozen(_levi_civita())

DOT_AND_CROSS = frozen(np.concatenate([np.eye(3)[None], LEVI_CIVITA]))
"""Σ_ij DOT_AND_CROSS[:, i, j] u_i v_j is u·v, followed by u×v."""

PRODUCT = frozen(_multiplication_table())
"""e_a e_b = Σ_c PRODUCT[a, b, c] e_c."""

BAR = frozen(np.array([1.0, -1.0, -1.0, -1.0]))
"""bar(e_a) = BAR[a] e_a."""

_FROM_PAULI = np.array([0.5, 0.5j, 0.5j, 0.5j])[:, None, None]


def to_spin_block(quaternion: Array) -> ComplexArray:
    """(4, M, N) → (2M, 2N) in the order α, β."""
    s, x, y, z = quaternion
    block = np.empty((2, len(s), 2, s.shape[1]), complex)
    block[0, :, 0] = s - 1j * z
    block[0, :, 1] = -y - 1j * x
    block[1, :, 0] = y - 1j * x
    block[1, :, 1] = s + 1j * z
    return block.reshape(2 * len(s), -1)


def from_spin_block(block: Array) -> ComplexArray:
    """(2M, 2N) in the order α, β → (4, M, N)."""
    (up, up_down), (down_up, down) = (np.hsplit(rows, 2) for rows in np.vsplit(block, 2))
    quaternion = np.empty((4, *up.shape), complex)
    quaternion[0] = (up + down) / 2
    quaternion[1] = 0.5j * (up_down + down_up)
    quaternion[2] = (down_up - up_down) / 2
    quaternion[3] = 0.5j * (up - down)
    return quaternion


def unit_applied(a: int, spinors: ComplexArray) -> ComplexArray:
    """e_a times spinors[α or β, …]."""
    if a == 0:
        return spinors
    up, down = spinors
    if a == 1:
        return np.array([-1j * down, -1j * up])
    return np.array([-down, up] if a == 2 else [-1j * up, 1j * down])


def time_even_product(first: ComplexArray, second: ComplexArray) -> RealArray:
    """The real part of the quaternion matrix first · second†, for spinors over α and then β."""
    up, down = np.split(first / 2, 2)
    other_up, other_down = np.split(second, 2)
    # The α rows of the product and of its time reverse hold all of it.
    rows = np.hstack([up, down.conj()])
    same = product(rows, np.hstack([other_up.conj(), other_down]).T)
    flipped = product(rows, np.hstack([-other_down.conj(), other_up]).T)
    return np.array([same.real, flipped.imag, flipped.real, -same.imag])


def on_unit(scalar: Array, a: int) -> Array:
    """The quaternion matrix scalar · e_a."""
    quaternion = np.zeros((4, *scalar.shape), scalar.dtype)
    quaternion[a] = scalar
    return quaternion


def from_pauli(components: ComplexArray) -> ComplexArray:
    return components * _FROM_PAULI


def to_pauli(quaternion: Array) -> ComplexArray:
    return quaternion * (1 / _FROM_PAULI)


def adjoint(matrix: Array) -> Array:
    """The Hermitian adjoint of a quaternion matrix, (4, M, N) → (4, N, M)."""
    return BAR[:, None, None] * matrix.conj().swapaxes(1, 2)
