"""A rotation of a determinant's spin as a whole: by a finite angle, and its tangents."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.orbitals import Orbitals, ScfState, orthonormalised
from relpauli.spin.pauli import SIGMA
from relpauli.spin.unpaired import KramersPairing, spin_applied, spin_matrix

# For a free spin ½, |dC/dθ|² is ¼. Below this, spin–orbit coupling locks the spin to the orbitals.
FREE_SPIN = 0.15
# Spins are collinear if |dC/dθ|² about their own axis is at most this share of that across it.
_COLLINEAR = 0.1
# If σ has shrunk below this along some axis, it cannot say which way a Kramers pair turns.
LOCKED = 0.01
_SMALL_ANGLE = 1e-5
# A torque errs by about this share of the gradient that is left, and the fit by this share of the
# torque's change from one direction to another.
TORQUE_ERROR = 0.05


class Torque(NamedTuple):
    direction: RealArray
    vector: RealArray
    """dE/dθ for a rotation by the vector θ."""
    error: float


class Tangents(NamedTuple):
    """dC/dθ about two axes across the spin, for the spinors C."""

    direction: RealArray
    axes: RealArray
    spinors: Array
    vectors: Array

    def part_of_gradient(self, state: ScfState) -> Array:
        vectors = self._at(state.orbitals)
        shares = np.linalg.solve(_dots(vectors, vectors), _dots(vectors, state.gradients))
        return np.tensordot(shares[:, 0], vectors, 1)

    def torque(self, state: ScfState) -> Torque:
        slopes = 2 * _dots(self._at(state.orbitals), state.gradients)[:, 0]
        left = np.linalg.norm(state.gradients[0] - self.part_of_gradient(state))
        return Torque(self.direction, self.axes @ slopes, TORQUE_ERROR * float(left))

    def _at(self, orbitals: Orbitals) -> Array:
        (c,) = orbitals.vectors
        vectors = self.vectors @ (self.spinors.conj().T @ c)
        return vectors - c @ (c.conj().T @ vectors)


class SpinRotation:
    """Turns the spin of a determinant, and leaves its closed shells' spin–orbit coupling alone.

    A paired spinor is cos φ E + sin φ X, where E is the mean of it and its partner, and X is their
    difference. Only X turns. An unpaired spinor turns within the space of itself and its partner.
    """

    def __init__(self, orbitals: Orbitals) -> None:
        self._space = orbitals.space
        self._metric = orbitals.space.builder.metric
        spinors, partners, overlaps = pairing = KramersPairing.of(orbitals.columns(), self._metric)
        unpaired = pairing.is_unpaired
        means = (spinors + partners) / np.sqrt(2 * (1 + overlaps))
        differences = (spinors - partners) / np.sqrt(2 * (1 + overlaps))
        ratios = (1 + overlaps[unpaired]) / (1 - overlaps[unpaired])
        self.open = np.hstack([means[:, unpaired], differences[:, unpaired] * np.sqrt(ratios)])
        """Orthonormal columns that span the unpaired spinors and their partners."""
        self._means = means[:, ~unpaired]
        self._polarisation = differences[:, ~unpaired]
        self._cosines = np.sqrt((1 + overlaps[~unpaired]) / 2)
        self._open_images = self._metric @ self.open
        self._mean_images = self._metric @ self._means
        self._unpaired = self._open_images.conj().T @ spinors[:, unpaired]
        self._spins = _pseudospin(
            np.array([spin_matrix(axis, self.open, self._metric) for axis in np.eye(3)])
        )

    def coordinates(self, turn: RealArray) -> Array:
        """Of the spinors after a rotation by the vector `turn`. They are not yet orthonormal."""
        angle = float(np.linalg.norm(turn))
        size = self._space.builder.basis.size
        cosine = np.cos(angle / 2)
        sines = turn * np.sinc(angle / (2 * np.pi)) / 2

        def rotated(columns: Array) -> Array:
            return cosine * columns - 1j * spin_applied(sines, columns, size)

        among_means = self._mean_images.conj().T @ rotated(self._means)
        polarisation = rotated(self._polarisation) @ among_means.conj().T
        polarisation -= self._means @ (self._mean_images.conj().T @ polarisation)
        polarisation -= self.open @ (self._open_images.conj().T @ polarisation)
        paired = (self._means + polarisation) * self._cosines
        turned = np.tensordot(sines, self._spins, 1) @ self._unpaired
        unpaired = self.open @ (cosine * self._unpaired - 1j * turned)
        return self._space.coordinates(np.hstack([paired, unpaired]))[0]

    def orbitals(self, turn: RealArray) -> Orbitals:
        return Orbitals.determinant(self._space, [orthonormalised(self.coordinates(turn))])

    @property
    def pseudospin(self) -> RealArray:
        """The vector that the rotation turns. It is along ⟨σ⟩ or, as for p₁/₂, against it."""
        return np.einsum("pi,kpq,qi->k", self._unpaired.conj(), self._spins, self._unpaired).real

    def derivatives(self) -> tuple[Array, Array]:
        """The coordinates C of the spinors, and the virtual part of dC/dθ about x, y and z."""
        spinors = self.coordinates(np.zeros(3))
        turns = _SMALL_ANGLE * np.eye(3)
        vectors = np.array([self.coordinates(x) - self.coordinates(-x) for x in turns])
        vectors /= 2 * _SMALL_ANGLE
        return spinors, vectors - spinors @ (spinors.conj().T @ vectors)

    def tangents(self) -> Tangents | None:
        """None unless the spins are collinear, and free to turn."""
        spinors, vectors = self.derivatives()
        squares, axes = eigenpairs(_dots(vectors, vectors))
        if squares[1] < FREE_SPIN or squares[0] > _COLLINEAR * squares[1]:
            return None
        return Tangents(axes[:, 0], axes[:, 1:], spinors, np.tensordot(axes[:, 1:].T, vectors, 1))


def _pseudospin(spins: Array) -> Array:
    """σ within the open space. In a single Kramers pair, the nearest full-sized Pauli matrices.

    Spin–orbit coupling shrinks σ there, but the pair still turns as a free spin ½ does.
    """
    if spins.shape[1] != 2:
        return spins
    left, sizes, right = np.linalg.svd(np.einsum("kab,jba->kj", spins, SIGMA).real / 2)
    if sizes[-1] < LOCKED:
        return spins
    rotation = left @ right
    return np.tensordot(np.linalg.det(rotation) * rotation, SIGMA, 1)


def _dots(first: Sequence[Array] | Array, second: Sequence[Array] | Array) -> RealArray:
    return np.array([[np.vdot(x, y).real for y in second] for x in first])
