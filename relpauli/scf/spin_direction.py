"""Convergence of an open shell whose spin can point almost anywhere.

Only spin–orbit coupling ties the spin to the molecule, so rotating it costs a millionth of what
other rotations do, and the way is curved. DIIS and L-BFGS crawl along it. So the direction n is a
coordinate of its own. The SCF converges with n held, which leaves a torque. The torques so far are
fitted by the energy E(n) = nᵀ A n, and the spin is turned to its minimum in one finite rotation.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.orbitals import Orbitals, ScfState, orthonormalised
from relpauli.scf.solver import Solver
from relpauli.spin.pauli import SIGMA
from relpauli.spin.unpaired import KramersPairing, spin_applied, spin_matrix

# Below this gradient a state has its spin, so that the direction can be held.
_HOLD_BELOW = 3e-2
# A free spin ½ has a tangent whose square is ¼. With much less, the orbitals hold the spin.
_FREE_SPIN = 0.15
# The tangent along the spin is at most this share of the others, in squares, if it is collinear.
_COLLINEAR = 0.1
# If σ has shrunk below this along some axis, it cannot say which way a Kramers pair turns.
_LOCKED = 0.01
_SMALL_ANGLE = 1e-5
_MOST_TURNS = 10
# The largest turn grows by this factor each time.
_BOLDER = 4
# Two parts of this share of the tolerance add up to less than it.
_SHARE = 0.7


class _Torque(NamedTuple):
    direction: RealArray
    vector: RealArray
    """dE/dθ for a rotation by the vector θ."""


def converge_with_spin_direction(
    solver: Solver,
    state: ScfState,
    converge: Callable[[ScfState, float], ScfState],
    largest_turn: float,
) -> ScfState:
    """`converge` takes a state to a tolerance. `largest_turn` is the first one's, in radians."""
    goal = _SHARE * solver.tolerance
    tolerance = goal
    torques = []
    for _ in range(_MOST_TURNS):
        hold = _Hold()
        with solver.constrained(hold):
            state = converge(state, tolerance)
        state = solver.revisited(state)
        if state.converged(solver.tolerance) or hold.tangents is None:
            break
        torques.append(hold.torque(state))
        held = float(np.linalg.norm(hold.held_part(state)))
        tolerance = max(goal, 2 * held) if held > goal else goal
        if held > goal:
            turn = _turn_to_minimum(torques, 0.3 * solver.tolerance)
            turn *= largest_turn / max(largest_turn, float(np.linalg.norm(turn)))
            largest_turn *= _BOLDER
            state = solver.state_of(_SpinRotation(state.orbitals).orbitals(turn))
    return converge(state, solver.tolerance)


class _SpinRotation:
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
        self._open = np.hstack([means[:, unpaired], differences[:, unpaired] * np.sqrt(ratios)])
        self._means = means[:, ~unpaired]
        self._polarisation = differences[:, ~unpaired]
        self._cosines = np.sqrt((1 + overlaps[~unpaired]) / 2)
        self._open_images = self._metric @ self._open
        self._mean_images = self._metric @ self._means
        self._unpaired = self._open_images.conj().T @ spinors[:, unpaired]
        self._spins = _pseudospin(
            np.array([spin_matrix(axis, self._open, self._metric) for axis in np.eye(3)])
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
        polarisation -= self._open @ (self._open_images.conj().T @ polarisation)
        paired = (self._means + polarisation) * self._cosines
        turned = np.tensordot(sines, self._spins, 1) @ self._unpaired
        unpaired = self._open @ (cosine * self._unpaired - 1j * turned)
        return self._space.coordinates(np.hstack([paired, unpaired]))[0]

    def orbitals(self, turn: RealArray) -> Orbitals:
        return Orbitals.determinant(self._space, [orthonormalised(self.coordinates(turn))])


def _pseudospin(spins: Array) -> Array:
    """σ within the open space. In a single Kramers pair, the nearest full-sized Pauli matrices.

    Spin–orbit coupling shrinks σ there, but the pair still turns as a free spin ½ does.
    """
    if spins.shape[1] != 2:
        return spins
    left, sizes, right = np.linalg.svd(np.einsum("kab,jba->kj", spins, SIGMA).real / 2)
    if sizes[-1] < _LOCKED:
        return spins
    rotation = left @ right
    return np.tensordot(np.linalg.det(rotation) * rotation, SIGMA, 1)


class _Hold:
    """Takes the rotations of the spin out of each state's gradient, once there is a free spin."""

    def __init__(self) -> None:
        self.tangents: Array | None = None
        """dC/dθ about the two `_axes`, for the spinors `_spinors`."""
        self._looked = False

    def __call__(self, state: ScfState) -> ScfState:
        if not self._looked and state.gradient_norm < _HOLD_BELOW:
            self._find_tangents(state.orbitals)
        if self.tangents is None:
            return state
        return replace(state, gradients=(state.gradients[0] - self.held_part(state),))

    def held_part(self, state: ScfState) -> Array:
        tangents = self._tangents_at(state.orbitals)
        shares = np.linalg.solve(_dots(tangents, tangents), _dots(tangents, state.gradients))
        return np.tensordot(shares[:, 0], tangents, 1)

    def torque(self, state: ScfState) -> _Torque:
        slopes = 2 * _dots(self._tangents_at(state.orbitals), state.gradients)[:, 0]
        return _Torque(self._direction, self._axes @ slopes)

    def _find_tangents(self, orbitals: Orbitals) -> None:
        self._looked = True
        rotation = _SpinRotation(orbitals)
        self._spinors = rotation.coordinates(np.zeros(3))
        moved = np.array([rotation.coordinates(_SMALL_ANGLE * axis) for axis in np.eye(3)])
        tangents = (moved - self._spinors) / _SMALL_ANGLE
        tangents -= self._spinors @ (self._spinors.conj().T @ tangents)
        squares, axes = eigenpairs(_dots(tangents, tangents))
        if squares[1] > _FREE_SPIN and squares[0] < _COLLINEAR * squares[1]:
            self._direction = axes[:, 0]
            self._axes = axes[:, 1:]
            self.tangents = np.tensordot(self._axes.T, tangents, 1)

    def _tangents_at(self, orbitals: Orbitals) -> Array:
        (c,) = orbitals.vectors
        tangents = self.tangents @ (self._spinors.conj().T @ c)
        return tangents - c @ (c.conj().T @ tangents)


def _turn_to_minimum(torques: Sequence[_Torque], negligible: float) -> RealArray:
    """From the last direction to the nearest whose fitted energy is least, within `negligible`."""
    last = torques[-1].direction
    units = np.zeros((6, 3, 3))
    for unit, (i, j) in zip(units, combinations_with_replacement(range(3), 2), strict=True):
        unit[i, j] = unit[j, i] = 1 if i == j else np.sqrt(0.5)
    rows = []
    values = []
    for direction, vector in torques:
        # E(n) is only nearly quadratic, so near torques count most. Each is 2 n × A n.
        weight = 1 / (np.linalg.norm(np.cross(direction, last)) + 1e-3)
        rows.append(weight * 2 * np.cross(direction, units @ direction).T)
        values.append(weight * vector)
    fitted = np.linalg.lstsq(np.vstack(rows), np.concatenate(values), rcond=1e-7)[0]
    energies, axes = eigenpairs(np.tensordot(fitted, units, 1))
    easy = axes[:, energies <= energies[0] + negligible]
    best = easy @ (easy.T @ last)
    normal = np.cross(last, best)
    sine = np.linalg.norm(normal) + 1e-300
    return np.arctan2(sine, last @ best) * normal / sine


def _dots(first: Sequence[Array] | Array, second: Sequence[Array] | Array) -> RealArray:
    return np.array([[np.vdot(x, y).real for y in second] for x in first])
