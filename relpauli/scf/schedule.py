"""When the SCF does a full Fock build (a refresh), and with which screening threshold."""

from collections.abc import Callable

import numpy as np

from relpauli.scf.incremental_fock import IncrementalFock
from relpauli.scf.orbitals import ScfState
from relpauli.scf.space import Space

# A full build is due when the gradient has fallen by this factor, or after this many steps.
_FALL = 1e-3
_LONGEST_LAG = 20
# Even with light atoms, the reused terms err by about this gradient for each radian that the
# spinors have turned. An open shell can move far on a small gradient.
_ERROR_PER_RADIAN = 2e-4
# The first steps screen coarsely, until a full build finds the gradient below _COARSE_GRADIENT.
_COARSE_THRESHOLD = 1e-8
_COARSE_GRADIENT = 1e-2
# Below this gradient the noise of coarse screening would stall the SCF.
_COARSE_NOISE = 1e-4


class RefreshSchedule:
    def __init__(self, fock: IncrementalFock, start: ScfState, tolerance: float) -> None:
        self._fock = fock
        self._tolerance = tolerance
        self._last_orbitals = start.orbitals
        self._last_gradient = start.gradient_norm
        plan = fock.plan
        self._goal = _FALL * start.gradient_norm if plan is None else plan.first_refresh_gradient
        self._lag = -1
        self._longest_lag = _LONGEST_LAG
        self._refreshes = 0

    def refreshed_if_due(
        self, state: ScfState, refreshed: Callable[[ScfState], ScfState]
    ) -> tuple[ScfState, ScfState]:
        """The state after a full build, if one is due, and the same state before that build.

        If full builds have come to be due at every step, both are the state after it.
        """
        self._lag += 1
        if state.is_final or not self._is_due(state):
            return state, state
        if state.gradient_norm <= max(_COARSE_GRADIENT, self._tolerance):
            self._fock.threshold = self._fock.final_threshold
        fresh = refreshed(state)
        every_step = self._longest_lag == 1
        # Stale terms favour an open shell's old spin direction, so the SCF oscillates. If a
        # full build undoes much of the progress, do them more often.
        undone = fresh.gradient_norm > max(5 * state.gradient_norm, 0.3 * self._last_gradient)
        if undone and self._refreshes and fresh.gradient_norm < _COARSE_GRADIENT:
            self._longest_lag = max(1, self._longest_lag // 4)
        self._lag = 0
        self._last_orbitals = fresh.orbitals
        self._last_gradient = fresh.gradient_norm
        # After approximate steps, one step removes most of the gradient that a full build adds.
        # So the next goal is measured from the gradient before the build.
        self._goal = _FALL * (fresh if self._fock.plan is None else state).gradient_norm
        self._refreshes += 1
        return fresh, fresh if every_step else state

    def _is_due(self, state: ScfState) -> bool:
        noise = _COARSE_NOISE if self._fock.coarse else 0
        lagging_error = _ERROR_PER_RADIAN * state.orbitals.distance_from(self._last_orbitals)
        goal = max(self._goal, 0.7 * self._tolerance, noise, lagging_error)
        return state.gradient_norm <= goal or self._lag >= self._longest_lag


def coarse_threshold(space: Space) -> float:
    """The screening threshold of the first steps. It is finer in a nearly dependent basis."""
    metric = space.builder.metric
    diagonals = [metric.spin_block(name).diagonal().real.copy() for name in metric]
    magnification = max(
        (np.abs(vectors) ** 2 * diagonal[block.rows[0, : len(vectors)], None]).max()
        for block in space.blocks
        for vectors, diagonal in zip(block.vectors, diagonals, strict=True)
    )
    return max(space.builder.threshold, min(_COARSE_THRESHOLD, 1e-4 / magnification))
