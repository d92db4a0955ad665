"""The spin of a determinant, and which of its electrons have no Kramers partner.

σ acts on the α and β coefficients of both components. That spin commutes with the metric and with
every spin-free Hamiltonian. Spinors are orthonormal columns, as in `matrices`.
"""

from typing import NamedTuple, Self

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.spin.kramers import time_reversed
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.spin.pauli import SIGMA

# A spinor is unpaired if its time reverse overlaps the occupied space by less than this.
_UNPAIRED_OVERLAP = 0.5
# A smaller ⟨σ⟩ than this is neither up nor down. An f₅/₂ electron with m = ½ has 1/7.
NO_SPIN = 0.1
# With a larger ⟨σ⟩ than this, a spinor has under 10% of the other spin.
_PURE_SPIN = 0.8


def spin_applied(axis: RealArray, columns: Array, size: int) -> Array:
    """σ·n C, for spinors over `size` scalar functions."""
    sigma = np.real_if_close(np.tensordot(axis, SIGMA, 1))
    by_spin = columns.reshape(len(columns) // (2 * size), 2, size * columns.shape[1])
    return (sigma @ by_spin).reshape(columns.shape)


def spin_matrix(axis: RealArray, columns: Array, metric: BlockMatrix) -> Array:
    """⟨p|σ·n|q⟩."""
    return (metric @ columns).conj().T @ spin_applied(axis, columns, _size(metric))


def spin_vector(occupied: Array, metric: BlockMatrix) -> RealArray:
    """⟨σ⟩, which is twice the spin."""
    images = metric @ occupied
    spins = (spin_applied(axis, occupied, _size(metric)) for axis in np.eye(3))
    return np.array([np.vdot(images, x).real for x in spins])


def spin_signs(axis: RealArray, columns: Array, metric: BlockMatrix) -> Array:
    """σ·n among these spinors, with its eigenvalues set to ±1."""
    spins, vectors = np.linalg.eigh(spin_matrix(axis, columns, metric))
    return vectors * np.copysign(1, spins) @ vectors.conj().T


def axes_by_spin_purity(occupied: Array, metric: BlockMatrix) -> RealArray:
    """Three axes as columns, by rising Σ |⟨p|σ·n|q⟩|². Collinear spins lie along the last."""
    matrices = np.array([spin_matrix(axis, occupied, metric) for axis in np.eye(3)])
    return np.linalg.eigh(np.einsum("kpq,lqp->kl", matrices, matrices).real)[1]


class KramersPairing(NamedTuple):
    """The corresponding orbitals of Amos and Hall, between a determinant and its time reverse."""

    spinors: Array
    partners: Array
    """Each overlaps its own spinor alone."""
    overlaps: RealArray

    @classmethod
    def of(cls, occupied: Array, metric: BlockMatrix) -> Self:
        reversed_ = time_reversed(occupied, _size(metric))
        left, overlaps, right = np.linalg.svd(reversed_.conj().T @ (metric @ occupied))
        return cls(occupied @ right.conj().T, reversed_ @ left, overlaps)

    @property
    def is_unpaired(self) -> Array:
        return self.overlaps < _UNPAIRED_OVERLAP

    @property
    def unpaired_electrons(self) -> float:
        """Σ u⁶ (7 − 6u), where u = 1 − s² for each overlap s.

        That step from 0 to 1 is flat at both ends. So a pair that is only spin-polarised counts for
        nothing, and an unpaired electron still counts whole when spin–orbit coupling mixes it.
        """
        u = 1 - self.overlaps**2
        return float(np.sum(u**6 * (7 - 6 * u)))


def excess_of_one_spin(occupied: Array, metric: BlockMatrix) -> int:
    """How many more unpaired electrons have their spin one way than the other: 2S."""
    pairing = KramersPairing.of(occupied, metric)
    unpaired = pairing.spinors[:, pairing.is_unpaired]
    spin = spin_vector(unpaired, metric)
    axis = spin / max(float(np.linalg.norm(spin)), NO_SPIN)
    spins = np.linalg.eigvalsh(spin_matrix(axis, unpaired, metric))
    excess = abs(np.count_nonzero(spins > NO_SPIN) - np.count_nonzero(spins < -NO_SPIN))
    return int(excess + (occupied.shape[1] - excess) % 2)


def can_have_excess(occupied: Array, metric: BlockMatrix, excess: int) -> bool:
    """Whether a determinant has this 2S, if each spin that is strongly mixed may count either way.

    Spin–orbit coupling leaves a 6p₁/₂ or a t₂g electron neither up nor down.
    """
    if excess_of_one_spin(occupied, metric) == excess:
        return True
    # A closed shell has no axis of its own, so take the one along which its spins are most mixed.
    is_open = KramersPairing.of(occupied, metric).is_unpaired.any()
    axis = axes_by_spin_purity(occupied, metric)[:, -1 if is_open else 0]
    spins = np.linalg.eigvalsh(spin_matrix(axis, occupied, metric))
    is_pure = np.abs(spins) > _PURE_SPIN
    return abs(abs(np.sign(spins[is_pure]).sum()) - excess) <= np.count_nonzero(~is_pure)


def _size(metric: BlockMatrix) -> int:
    assert isinstance(metric, QuaternionMatrix), "An atom's own functions have no α and β rows."
    return metric["LL"].shape[-1]
