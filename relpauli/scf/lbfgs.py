"""Direct minimisation over rotations of the orbitals, by L-BFGS. Slower than DIIS, but it descends.

A step rotates all the spinors, V → V exp(K − K†), with K_pq for all p and occupied q, and changes
the energy by 2 Re Σ K*_pq G_pq. The state is a minimum among positive-energy orbitals, but a
maximum against negative-energy ones; those rotations are so stiff that one Newton step is enough.

The gradients at both ends of a step say where the energy is least along it. The next step starts
from there, with an interpolated gradient. That line search costs no Fock build.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.numerics.lbfgs import InverseHessian, dot
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import BlockFrame, Frame
from relpauli.scf.memory import LBFGS_HISTORY, history_length
from relpauli.scf.orbitals import UNOCCUPIED, Orbitals, ScfState

_LARGEST_TRUST_RADIUS = 0.5
# Within this angle the energy is nearly quadratic, so the line search corrects a long step.
_SMALLEST_TRUST_RADIUS = 0.05
# No step exceeds this many times the last. In a flat direction, rounding would set its length.
_MOST_GROWTH = 20
# In radians: the length of each of the two random rotations that `perturbed` adds up.
_PERTURBATION = 0.15
# Electron–hole attraction narrows a gap by this share of the occupied orbital's binding energy, but
# by no more than _MOST_ATTRACTION, and to no less than _SMALLEST_GAP, both in Eh.
_ATTRACTION = 0.4
_MOST_ATTRACTION = 0.5
_SMALLEST_GAP = 0.1
# Rotating an electron within its own shell costs far less than the orbital energies suggest.
_SHELL_CURVATURE = 0.04
# Once the energy has fallen this far, in Eh, the frame's orbital energies no longer describe it.
_STALE_FALL = 0.1


class _SoftRotations(NamedTuple):
    """Within one shell and one block: from its occupied orbitals to its virtual ones."""

    virtual: Array
    """Over the frame's columns."""
    occupied: Array
    """Over the frame's occupied columns."""
    curvatures: RealArray

    def newton_step(self, gradient: Array) -> Array:
        within = self.virtual.conj().T @ gradient @ self.occupied
        return self.virtual @ (within / self.curvatures) @ self.occupied.conj().T


class Lbfgs:
    """`soft_shells` are sets of nearly degenerate orbitals, partly filled, as columns."""

    def __init__(self, frame: Frame, soft_shells: Sequence[Array]) -> None:
        self._frame = frame
        shells = [frame.space.coordinates(shell) for shell in soft_shells]
        self._soft_rotations = [
            list(_soft_rotations(part, in_block))
            for part, *in_block in zip(frame.blocks, *shells, strict=True)
        ]
        self._shapes = [part.allowed.shape for part in frame.blocks]
        self._curvatures = _joined([self._block_curvatures(part) for part in frame.blocks])
        self._negative = _joined(
            [np.indices(part.allowed.shape)[0] < part.block.negative for part in frame.blocks]
        )
        self._positive = _joined([part.allowed for part in frame.blocks]) & ~self._negative
        self._weights = _joined(
            [np.full(part.allowed.shape, part.block.copies**0.5) for part in frame.blocks]
        )
        length = history_length(frame.space, frame.orbitals().vectors, LBFGS_HISTORY)
        self._inverse_hessian = InverseHessian(length)
        self._gradient = np.zeros(0)
        """The gradient where the last step started."""
        self._step = np.zeros(0)
        """The part of the last rotation that is among the positive-energy states."""
        self._step_fraction = 1.0
        self._trust_radius = _LARGEST_TRUST_RADIUS
        self._longest_step = _LARGEST_TRUST_RADIUS

    def perturbed(self) -> Orbitals:
        """The start, rotated a little at random. Real orbitals stay real."""
        real, imaginary = np.random.default_rng(0).normal(size=(2, len(self._curvatures)))
        is_complex = any(np.iscomplexobj(part.vectors) for part in self._frame.blocks)
        noise = (real + 1j * imaginary if is_complex else real) * self._positive
        parts = np.array([self._soft_step(noise), noise / self._curvatures**3])
        self._rotate(_PERTURBATION / (np.linalg.norm(parts, axis=1) + 1e-300) @ parts)
        return self._frame.orbitals()

    def step(self, state: ScfState, before_refresh: ScfState) -> Orbitals:
        gradient = self._in_frame(state)
        retreat: Array | float = 0.0
        if self._step.size:
            # A full build shifts the gradient, so take the difference from before it.
            before = gradient if before_refresh is state else self._in_frame(before_refresh)
            change = (before - self._gradient) * self._positive
            predicted = -self._step_fraction * self._gradient * self._positive
            self._inverse_hessian.update(self._step, change, predicted)
            self._adjust_trust_radius(before)
            overshoot = _overshoot(self._step, gradient, change)
            retreat = overshoot * self._step
            gradient = gradient - overshoot * change
        self._gradient = gradient
        direction = -self._inverse_hessian.times(gradient * self._positive, self._preconditioned)
        length = float(np.linalg.norm(direction)) + 1e-300
        self._step_fraction = min(1.0, self._longest_step / length)
        self._step = self._step_fraction * direction
        self._rotate(self._step - retreat + self._negative * gradient / self._curvatures)
        return self._frame.orbitals()

    def _adjust_trust_radius(self, gradient: Array) -> None:
        """Judge the last step by the slopes at its ends: near convergence, ΔE is only rounding."""
        length = float(np.linalg.norm(self._step))
        if dot(self._step, self._gradient + gradient) < 0:
            self._trust_radius = min(2 * self._trust_radius, _LARGEST_TRUST_RADIUS)
        else:
            self._trust_radius = max(length / 2, _SMALLEST_TRUST_RADIUS)
        self._longest_step = min(self._trust_radius, _MOST_GROWTH * length)

    def _block_curvatures(self, part: BlockFrame) -> Array:
        occupied = part.energies[part.occupied]
        attraction = np.clip(-_ATTRACTION * occupied, 0, _MOST_ATTRACTION)
        gaps = np.maximum(np.abs(part.energies[:, None] - occupied) - attraction, _SMALLEST_GAP)
        return gaps * np.maximum(np.abs(self._frame.occupation_differences(part)), 0.1)

    def _in_frame(self, state: ScfState) -> Array:
        """G_pq over the frame's columns, whose occupied ones span the state's orbitals."""
        parts = [
            part.coordinates(gradient @ (c.conj().T @ part.vectors[:, part.occupied]))
            for part, c, gradient in zip(
                self._frame.blocks, state.orbitals.vectors, state.gradients, strict=True
            )
        ]
        return self._weights * _joined(parts) * (self._positive | self._negative)

    def _preconditioned(self, gradient: Array) -> Array:
        return gradient / self._curvatures + self._soft_step(gradient)

    def _soft_step(self, gradient: Array) -> Array:
        """The part of a gradient within the near-degenerate shells, divided by their curvatures."""
        steps = [
            sum((x.newton_step(block) for x in rotations), np.zeros_like(block))
            for rotations, block in zip(self._soft_rotations, self._split(gradient), strict=True)
        ]
        return _joined(steps)

    def _rotate(self, rotation: Array) -> None:
        self._frame.state = None
        for part, block in zip(
            self._frame.blocks, self._split(rotation / self._weights), strict=True
        ):
            if block.size:
                _rotate_block(part, block)

    def _split(self, joined: Array) -> list[Array]:
        ends = np.cumsum([rows * columns for rows, columns in self._shapes])
        return list(map(np.reshape, np.split(joined, ends[:-1]), self._shapes))


class RestartedLbfgs:
    """For a start that may be far from the minimum: restarts after a large fall in energy."""

    def __init__(self, frame_at: Callable[[ScfState], Frame], soft_shells: Sequence[Array]) -> None:
        self._frame_at = frame_at
        self._soft_shells = soft_shells
        self._first_energy = np.inf

    def step(self, state: ScfState, before_refresh: ScfState) -> Orbitals:
        if state.energy < self._first_energy - _STALE_FALL:
            self._first_energy = state.energy
            self._lbfgs = Lbfgs(self._frame_at(state), self._soft_shells)
        return self._lbfgs.step(state, before_refresh)


def _overshoot(step: Array, gradient: Array, change: Array) -> float:
    """The share of a step that lies past the minimum along it. It is negative for a short one.

    It is zero if that minimum is too far ahead to be trusted, or if there is none.
    """
    derivative = dot(step, gradient)
    curvature = dot(step, change)
    return min(derivative / curvature, 1) if curvature > max(-derivative, 0) else 0


def _soft_rotations(part: BlockFrame, shells: Sequence[Array]) -> Iterator[_SoftRotations]:
    """The rotations within each near-degenerate shell, and their curvatures.

    The one across the least gap is the softest. A ligand field or exchange stiffens the others.
    """
    virtual = np.flatnonzero(part.shells == UNOCCUPIED)[part.block.negative :]
    for shell in shells:
        members = part.coordinates(shell)
        virtual_levels, virtual_orbitals = _levels_of_shell(part, members, virtual)
        occupied_levels, occupied_orbitals = _levels_of_shell(part, members, part.occupied)
        if (gaps := virtual_levels[:, None] - occupied_levels).size:
            curvatures = _SHELL_CURVATURE + gaps - gaps.min()
            yield _SoftRotations(virtual_orbitals, occupied_orbitals[part.occupied], curvatures)


def _levels_of_shell(
    part: BlockFrame, members: Array, columns: IndexArray
) -> tuple[RealArray, Array]:
    """F made diagonal among the mixtures of these columns that lie mostly in a shell."""
    mixtures, overlaps, _ = np.linalg.svd(members[columns], full_matrices=False)
    mixtures = mixtures[:, overlaps**2 > 0.5]
    levels, rotation = eigenpairs(mixtures.conj().T * part.energies[columns] @ mixtures)
    orbitals = np.zeros((len(members), len(levels)), members.dtype)
    orbitals[columns] = mixtures @ rotation
    return levels, orbitals


def _rotate_block(part: BlockFrame, rotation: Array) -> None:
    """V exp(K − K†), in the span of the occupied orbitals and the virtual ones that K reaches."""
    rotation = part.block.unpacked(part.block.packed(rotation))  # Keep the Kramers pairs.
    virtual = part.shells == UNOCCUPIED
    reached, couplings = np.linalg.qr(rotation[virtual])
    count = rotation.shape[1]
    generator = np.zeros((count + len(couplings),) * 2, rotation.dtype)
    generator[:, :count] = np.vstack([rotation[part.occupied], couplings])
    span = np.zeros((len(virtual), len(generator)), rotation.dtype)
    span[part.occupied, :count] = np.eye(count)
    span[virtual, count:] = reached
    angles, axes = eigenpairs(1j * (generator - generator.conj().T))
    change = axes * np.expm1(-1j * angles) @ axes.conj().T
    change = change if np.iscomplexobj(rotation) else change.real
    part.vectors = part.vectors.astype(np.result_type(part.vectors, change), copy=False)
    part.vectors += (part.vectors @ span) @ (change @ span.conj().T)


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])
