"""Pulay's DIIS on the occupied spinors alone, with no eigensolver in a step.

In a canonical basis V (a `Frame`) whose occupied columns come first, nearby orbitals span V (1; X).
DIIS combines recent X so that the gradient G is least, and adds a Newton step on V's energies:

    X_pq → X_pq − G_pq / ((n_q − n_p)(ε_p − ε_q)).
"""

from collections.abc import Callable, Sequence

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.numerics.diis import DiisHistory, Iterate
from relpauli.scf.frame import Aufbau, BlockFrame, Frame
from relpauli.scf.memory import DIIS_HISTORY, history_length
from relpauli.scf.orbitals import Orbitals, ScfState, orthonormalised

# F is diagonalised again once an occupied spinor has rotated by this angle from the frame's,
_STALE_ANGLE = 0.2
# or once this many steps have not made the gradient fall by this factor.
_SLOW_STEPS = 3
_SLOW_FALL = 0.2
# Diagonalising a large block costs several steps, so it is kept up to a larger angle.
_LARGE_BLOCK = 1200
_LARGE_STALE_ANGLE = 0.5
# In radians. No spinor rotates further in a step, since DIIS combines the steps as if linear.
_TRUST_RADIUS = 0.3
# In Eh. Electron–hole attraction narrows each orbital energy gap by the first, down to the second.
_HOLE_ATTRACTION = 0.1
_SMALLEST_GAP = 0.2
# In Eh. Spinors whose energies are this close form one level.
_DEGENERATE = 1e-6
# In Eh. A Kohn–Sham step's level shift is the first, plus the gradient's norm up to the second.
_LEAST_SHIFT = 0.15
_MOST_ADDED_SHIFT = 2.0


class Diis:
    """Without `aufbau`, each shell keeps the spinors that continue its own: maximum overlap.

    `shifted` adds the level shift that a functional needs.
    """

    def __init__(
        self,
        frame_at: Callable[[ScfState], Frame],
        aufbau: Aufbau | None,
        frame: Frame | None = None,
        longest_history: int = DIIS_HISTORY,
        shifted: bool = False,
    ) -> None:
        self._shifted = shifted
        self._longest_history = longest_history
        self._frame_at = frame_at
        self._aufbau = aufbau
        self._frame = frame
        self._history = DiisHistory()
        """V (1; X) and its gradient, with one packed array for each symmetry block."""
        self._norms: list[float] = []
        """Of the gradients since the frame was made, or since the last full build."""

    def step(self, state: ScfState, before_refresh: ScfState) -> Orbitals:
        if before_refresh is not state:
            self._norms.clear()
        self._norms.append(state.gradient_norm)
        if self._frame is None or self._is_stale(self._frame, state):
            self._frame = self._frame_at(state)
            self._norms = [state.gradient_norm]
            if self._aufbau and self._frame.fill(self._aufbau, self._frame.open_shells):
                self._history.clear()
                return self._frame.orbitals()
            for k, entry in enumerate(self._history):
                self._history[k] = _in_frame(
                    self._frame, *(_unpacked(self._frame, x) for x in entry)
                )
        start = self._extrapolated(self._frame, state, before_refresh)
        return _newton_step(
            self._frame, start, _level_shift(before_refresh) if self._shifted else 0.0
        )

    def _is_stale(self, frame: Frame, state: ScfState) -> bool:
        norms = self._norms
        if len(norms) > _SLOW_STEPS and norms[-1] > _SLOW_FALL * norms[-1 - _SLOW_STEPS]:
            return True
        for part, c in zip(frame.blocks, state.orbitals.vectors, strict=True):
            cosines = np.linalg.norm(part.occupied_coordinates(c), axis=0)
            angle = _STALE_ANGLE if part.block.size < _LARGE_BLOCK else _LARGE_STALE_ANGLE
            if cosines.min(initial=1) < np.cos(angle):
                return True
        return False

    def _extrapolated(self, frame: Frame, state: ScfState, before_refresh: ScfState) -> Iterate:
        history = self._history
        latest = _in_frame(frame, state.orbitals.vectors, before_refresh.gradients)
        history.remember(latest, history_length(frame.space, latest.vectors, self._longest_history))
        weights = history.weights([part.block.copies for part in frame.blocks])
        if before_refresh is not state:
            # A full build has changed F. No earlier gradient has that change, so add it to each.
            changes = list(map(np.subtract, state.gradients, before_refresh.gradients))
            changes = _in_frame(frame, state.orbitals.vectors, changes).errors
            for entry in history:
                entry.errors[:] = map(np.add, entry.errors, changes)
        return history.combined(weights)


def _unpacked(frame: Frame, arrays: Sequence[Array]) -> list[Array]:
    return [part.block.unpacked(x) for part, x in zip(frame.blocks, arrays, strict=True)]


def _in_frame(frame: Frame, vectors: Sequence[Array], gradients: Sequence[Array]) -> Iterate:
    """The same state, with its columns recombined into the form V (1; X).

    With averaged shells, X also has the rotations from each shell into the later ones.
    """
    entry = Iterate([], [])
    for part, c, gradient in zip(frame.blocks, vectors, gradients, strict=True):
        shells = part.shells[part.occupied]
        overlaps = part.occupied_coordinates(c)
        recombination = np.zeros_like(overlaps)
        for shell in np.unique(shells):
            end = np.count_nonzero(shells <= shell)
            inverse = np.linalg.inv(overlaps[:end, :end])
            recombination[:end, shells == shell] = inverse[:, shells[:end] == shell]
        entry.vectors.append(c @ part.block.packed(recombination))
        within_shells = recombination * (shells[:, None] == shells)
        entry.errors.append(gradient @ part.block.packed(within_shells))
    return entry


def _level_shift(state: ScfState) -> float:
    """Kohn–Sham gaps omit the Coulomb repulsion of the charge that moves, so steps overshoot."""
    return _LEAST_SHIFT + min(state.gradient_norm, _MOST_ADDED_SHIFT)


def _newton_step(frame: Frame, start: Iterate, shift: float) -> Orbitals:
    vectors = []
    unpacked = (_unpacked(frame, x) for x in start)
    for part, c, gradient in zip(frame.blocks, *unpacked, strict=True):
        tangents = -part.coordinates(gradient) * part.allowed / _curvatures(frame, part, shift)
        # A large step is cut to the angle that would diagonalise its two levels.
        tangents *= 2 / (1 + np.sqrt(1 + 4 * _squares_by_level(tangents, part.energies)))
        tangents *= _TRUST_RADIUS / np.maximum(np.linalg.norm(tangents, axis=0), _TRUST_RADIUS)
        vectors.append(orthonormalised(c + part.block.product(part.vectors, tangents)))
    shells = tuple(part.shells[part.occupied] for part in frame.blocks)
    return Orbitals(frame.space, tuple(vectors), shells, frame.open_shells)


def _squares_by_level(tangents: Array, energies: RealArray) -> RealArray:
    """[p, q]: Σ |X_rq|² over the spinors r of p's level.

    A single element depends on how a degenerate level was diagonalised. A step that was cut
    element by element would break the molecule's symmetry, and every later build would lose it.
    """
    order = np.argsort(energies)
    starts = np.diff(energies[order], prepend=-np.inf) > _DEGENERATE
    sums = np.add.reduceat(np.abs(tangents[order]) ** 2, np.flatnonzero(starts))
    levels = np.empty_like(order)
    levels[order] = np.cumsum(starts) - 1
    return sums[levels]


def _curvatures(frame: Frame, part: BlockFrame, shift: float) -> RealArray:
    """The denominators of the Newton step: the approximate diagonal of the orbital Hessian.

    They keep their signs, so that a core hole and the negative-energy states stay unoccupied.
    """
    gaps = part.energies[:, None] - part.energies[part.occupied]
    differences = frame.occupation_differences(part)
    gaps += shift * np.sign(differences)
    sizes = np.maximum(np.abs(gaps) - _HOLE_ATTRACTION, _SMALLEST_GAP)
    # Two shells with the same occupation still differ in their coupling.
    return np.where(np.abs(differences) > 0.01, differences * np.copysign(sizes, gaps), sizes / 2)
