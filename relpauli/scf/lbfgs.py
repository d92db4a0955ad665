"""Direct minimisation over rotations of the orbitals, by L-BFGS. Slower than DIIS, but it descends.

A step rotates the whole frame, V → V exp(K − K†), with K_pq for all p and occupied q, and changes
the energy by 2 Re Σ K*_pq G_pq. The state is a minimum among positive-energy orbitals, but a
maximum against negative-energy ones; those rotations are so stiff that one Newton step is enough.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from relpauli.arrays import Array
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import BlockFrame, Frame
from relpauli.scf.memory import LBFGS_HISTORY, history_length
from relpauli.scf.orbitals import EMPTY, Orbitals, ScfState

_LARGEST_TRUST_RADIUS = 0.5
_PERTURBATION = 0.15
_SMALLEST_GAP = 0.05
# Rotating an electron within its own shell costs far less than the orbital energies suggest.
_SHELL_CURVATURE = 0.04
# Once the energy has fallen this far, in Eh, the frame's orbital energies no longer describe it.
_STALE_FALL = 0.1


class Lbfgs:
    """`soft_shells` are sets of nearly degenerate orbitals, partly filled, as columns."""

    def __init__(self, frame: Frame, soft_shells: Sequence[Array]) -> None:
        self._frame = frame
        self._soft_shells = [frame.space.coordinates(shell) for shell in soft_shells]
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
        self._history: deque[tuple[Array, Array]] = deque(maxlen=length)
        self._gradient = np.zeros(0)
        """Where the last step started."""
        self._step = np.zeros(0)
        """The part of the last rotation that is among the positive-energy states."""
        self._rotation = np.zeros(0)
        self._step_fraction = 1.0
        self._trust_radius = _LARGEST_TRUST_RADIUS

    def perturbed(self) -> Orbitals:
        """The start, rotated a little at random. Real orbitals stay real."""
        real, imaginary = np.random.default_rng(0).normal(size=(2, len(self._curvatures)))
        is_complex = any(np.iscomplexobj(part.vectors) for part in self._frame.blocks)
        noise = (real + 1j * imaginary if is_complex else real) * self._positive
        parts = np.array([self._within_soft_shells(noise), noise / self._curvatures**3])
        self._rotate(_PERTURBATION / (np.linalg.norm(parts, axis=1) + 1e-300) @ parts)
        return self._frame.orbitals()

    def step(self, state: ScfState, before_refresh: ScfState) -> Orbitals:
        gradient = self._in_frame(state)
        if not self._step.size:
            self._gradient = gradient
        else:
            # Differences count only between gradients with the same lagging terms.
            lagging = gradient if before_refresh is state else self._in_frame(before_refresh)
            change = lagging - self._gradient
            self._learn(change * self._positive)
            # Near the end the energy changes by less than its rounding, but its derivative is good.
            if _dot(self._step, 2 * gradient - change) < 0:
                self._gradient = gradient
                self._trust_radius = min(2 * self._trust_radius, _LARGEST_TRUST_RADIUS)
            else:
                self._rotate(-self._rotation)
                self._gradient = gradient - change
                self._trust_radius = float(np.linalg.norm(self._step)) / 2
        direction = -self._inverse_hessian(self._gradient * self._positive)
        length = float(np.linalg.norm(direction)) + 1e-300
        self._step_fraction = min(1.0, self._trust_radius / length)
        self._step = self._step_fraction * direction
        self._rotation = self._step + self._negative * self._gradient / self._curvatures
        self._rotate(self._rotation)
        return self._frame.orbitals()

    def _block_curvatures(self, part: BlockFrame) -> Array:
        occupied = part.energies[part.occupied]
        # An electron that leaves its orbital is drawn back by the hole.
        attraction = np.clip(-0.7 * occupied, 0, 0.5)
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

    def _learn(self, change: Array) -> None:
        """Powell's damping: where the curvature is negative or tiny, learn a fifth of the old."""
        predicted = -self._step_fraction * self._gradient * self._positive
        expected = _dot(self._step, predicted)
        found = _dot(self._step, change)
        if found < 0.2 * expected:
            share = 0.8 * expected / (expected - found)
            change = share * change + (1 - share) * predicted
        if expected > 0:
            self._history.append((self._step, change))

    def _inverse_hessian(self, gradient: Array) -> Array:
        """Nocedal's two loops."""
        shares = []
        for step, change in reversed(self._history):
            shares.append(_dot(step, gradient) / _dot(step, change))
            gradient = gradient - shares[-1] * change
        result = gradient / self._curvatures + self._within_soft_shells(gradient) / _SHELL_CURVATURE
        for (step, change), share in zip(self._history, reversed(shares), strict=True):
            result = result + (share - _dot(change, result) / _dot(step, change)) * step
        return result

    def _within_soft_shells(self, rotation: Array) -> Array:
        """The part of a rotation that goes from a shell's occupied orbitals to its empty ones."""
        found = []
        for k, (part, block) in enumerate(
            zip(self._frame.blocks, self._split(rotation), strict=True)
        ):
            within = np.zeros_like(block)
            for shell in self._soft_shells:
                members = part.coordinates(shell[k])
                occupied = members[part.occupied]
                within = (
                    within + members @ (members.conj().T @ block @ occupied) @ occupied.conj().T
                )
            found.append(within)
        return _joined(found) * self._positive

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
    """For a start that may be far from the minimum: begins anew whenever the frame is stale."""

    def __init__(self, frame_at: Callable[[ScfState], Frame], soft_shells: Sequence[Array]) -> None:
        self._frame_at = frame_at
        self._soft_shells = soft_shells
        self._first_energy = np.inf

    def step(self, state: ScfState, before_refresh: ScfState) -> Orbitals:
        if state.energy < self._first_energy - _STALE_FALL:
            self._first_energy = state.energy
            self._lbfgs = Lbfgs(self._frame_at(state), self._soft_shells)
        return self._lbfgs.step(state, before_refresh)


def _rotate_block(part: BlockFrame, rotation: Array) -> None:
    """V exp(K − K†), in the span of the occupied orbitals and the empty ones that K reaches."""
    rotation = part.block.unpacked(part.block.packed(rotation))  # It must not part a pair.
    empty = part.shells == EMPTY
    reached, couplings = np.linalg.qr(rotation[empty])
    count = rotation.shape[1]
    generator = np.zeros((count + len(couplings),) * 2, rotation.dtype)
    generator[:, :count] = np.vstack([rotation[part.occupied], couplings])
    span = np.zeros((len(empty), len(generator)), rotation.dtype)
    span[part.occupied, :count] = np.eye(count)
    span[empty, count:] = reached
    angles, axes = eigenpairs(1j * (generator - generator.conj().T))
    change = axes * np.expm1(-1j * angles) @ axes.conj().T
    change = change if np.iscomplexobj(rotation) else change.real
    part.vectors = part.vectors.astype(np.result_type(part.vectors, change), copy=False)
    part.vectors += (part.vectors @ span) @ (change @ span.conj().T)


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


def _dot(first: Array, second: Array) -> float:
    return float(np.vdot(first, second).real)
