"""Direct minimisation over rotations of the orbitals, by L-BFGS. Slower than DIIS, but it descends.

A step is C → C exp(K − K†), with K_pq for all p and filled q, and changes the energy by
2 Re Σ K*_pq G_pq. The state is a minimum among positive-energy orbitals, but a maximum against
negative-energy ones; those rotations are so stiff that one Newton step settles them.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.scf.diis import canonical
from relpauli.scf.orbitals import EMPTY, Orbitals
from relpauli.scf.state import Point

_HISTORY = 60
_LONGEST_STEP = 0.5
_KICK = 0.15
_SMALLEST_GAP = 0.05
# Turning an electron within its own shell costs far less than the orbital energies suggest.
_SHELL_CURVATURE = 0.04


class Descent:
    """`shells` are sets of nearly degenerate orbitals, partly filled, as columns of the model."""

    def __init__(self, point: Point, shells: Sequence[Array]) -> None:
        self.start, energies = canonical(point)
        self._orbitals, space = self.start, self.start.space
        self._shells = [space.coordinates(shell) for shell in shells]
        curvatures, negative, allowed = [], [], []
        for block, members, n, e in zip(
            space.blocks, self.start.membership, self.start.occupations, energies, strict=True
        ):
            filled = members != EMPTY
            # An electron that leaves its orbital is drawn back by the hole.
            attraction = np.clip(-0.7 * e[filled], 0, 0.5)
            gaps = np.maximum(np.abs(e[:, None] - e[filled]) - attraction, _SMALLEST_GAP)
            curvatures.append(gaps * np.maximum(np.abs(n[:, None] - n[filled]), 0.1))
            negative.append(
                np.broadcast_to(np.arange(block.size)[:, None] < block.negative, gaps.shape)
            )
            allowed.append((members[:, None] > members[filled]) | ~filled[:, None])
        self._shapes = [x.shape for x in curvatures]
        self._curvatures, self._negative = _joined(curvatures), _joined(negative)
        self._positive = _joined(allowed) & ~self._negative
        self._weights = np.repeat(
            [b.copies**0.5 for b in space.blocks], [x.size for x in curvatures]
        )
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)
        self._gradient = self._step = np.zeros(0)
        self._fraction, self._radius = 1.0, _LONGEST_STEP

    def kicked(self) -> Orbitals:
        """The start, turned a little at random. Real orbitals stay real."""
        complex_valued = np.iscomplexobj(self.start.vectors[0])
        real, imaginary = np.random.default_rng(0).normal(size=(2, len(self._curvatures)))
        noise = (real + 1j * imaginary if complex_valued else real) * self._positive
        parts = np.array([self._within_shells(noise), noise / self._curvatures**3])
        self._orbitals = self._rotated(_KICK / (np.linalg.norm(parts, axis=1) + 1e-300) @ parts)
        return self._orbitals

    def step(self, point: Point, before_refresh: Point) -> Orbitals:
        gradient = self._weights * _joined(point.gradients)
        if not self._step.size:
            self._gradient = gradient
        else:
            # Differences count only between gradients with the same lagging terms.
            change = self._weights * _joined(before_refresh.gradients) - self._gradient
            self._learn(change * self._positive)
            # Near the end the energy changes by less than its rounding, but its slope is good.
            if _dot(self._step, 2 * gradient - change) < 0:
                self._orbitals, self._gradient = point.orbitals, gradient
                self._radius = min(2 * self._radius, _LONGEST_STEP)
            else:
                self._gradient = gradient - change
                self._radius = float(np.linalg.norm(self._step)) / 2
        direction = -self._inverse_hessian(self._gradient * self._positive)
        self._fraction = min(1.0, self._radius / (float(np.linalg.norm(direction)) + 1e-300))
        self._step = self._fraction * direction
        return self._rotated(self._step + self._negative * self._gradient / self._curvatures)

    def _learn(self, change: Array) -> None:
        """Powell's damping: where the curvature is negative or tiny, learn a fifth of the old."""
        predicted = -self._fraction * self._gradient * self._positive
        expected, found = _dot(self._step, predicted), _dot(self._step, change)
        if found < 0.2 * expected:
            share = 0.8 * expected / (expected - found)
            change = share * change + (1 - share) * predicted
        if expected > 0:
            self._history.append((self._step, change))

    def _inverse_hessian(self, gradient: Array) -> Array:
        shares = []
        for step, change in reversed(self._history):
            shares.append(_dot(step, gradient) / _dot(step, change))
            gradient = gradient - shares[-1] * change
        result = gradient / self._curvatures + self._within_shells(gradient) / _SHELL_CURVATURE
        for (step, change), share in zip(self._history, reversed(shares), strict=True):
            result = result + (share - _dot(change, result) / _dot(step, change)) * step
        return result

    def _within_shells(self, rotation: Array) -> Array:
        """The part of a rotation that goes from a shell's filled orbitals to its empty ones."""
        parts = []
        for k, block in enumerate(self._split(rotation)):
            vectors, filled = self._orbitals.vectors[k], self._orbitals.membership[k] != EMPTY
            part = np.zeros_like(block)
            for shell in self._shells:
                own = (shell[k].conj().T @ vectors).conj().T
                part = part + own @ (own.conj().T @ block @ own[filled]) @ own[filled].conj().T
            parts.append(part)
        return _joined(parts) * self._positive

    def _rotated(self, rotation: Array) -> Orbitals:
        old, parts = self._orbitals, self._split(rotation / self._weights)
        return replace(old, vectors=tuple(map(_turned, old.vectors, old.membership, parts)))

    def _split(self, joined: Array) -> list[Array]:
        ends = np.cumsum([rows * columns for rows, columns in self._shapes])
        return list(map(np.reshape, np.split(joined, ends[:-1]), self._shapes))


def _turned(vectors: Array, members: Array, rotation: Array) -> Array:
    """C exp(K − K†), in the space of the filled orbitals and the empty ones that K reaches."""
    filled = members != EMPTY
    if not filled.any():
        return vectors
    reached, couplings = np.linalg.qr(rotation[~filled])
    count = rotation.shape[1]
    generator = np.zeros((count + len(couplings),) * 2, rotation.dtype)
    generator[:, :count] = np.vstack([rotation[filled], couplings])
    frame = np.zeros((len(members), len(generator)), rotation.dtype)
    frame[filled, :count], frame[~filled, count:] = np.eye(count), reached
    angles, axes = np.linalg.eigh(1j * (generator - generator.conj().T))
    change = axes * np.expm1(-1j * angles) @ axes.conj().T
    change = change if np.iscomplexobj(rotation) else change.real
    return vectors + (vectors @ frame) @ (change @ frame.conj().T)


def _joined(parts: Sequence[Array]) -> RealArray:
    return np.concatenate([part.ravel() for part in parts])


def _dot(first: Array, second: Array) -> float:
    return float(np.vdot(first, second).real)
