"""The SCF loop."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, Self

import numpy as np

from relpauli.arrays import Array
from relpauli.energy.mean_field import MeanField
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.accuracy import Plan, exact_step_threshold, plan_for
from relpauli.scf.diis import Diis
from relpauli.scf.frame import Aufbau, Frame
from relpauli.scf.incremental_fock import IncrementalFock
from relpauli.scf.lbfgs import RestartedLbfgs
from relpauli.scf.orbitals import Orbitals, ScfState
from relpauli.scf.result import Iteration
from relpauli.scf.schedule import RefreshSchedule
from relpauli.scf.space import Space
from relpauli.spin.matrices import BlockMatrix

# A step counts as progress if it brings the gradient below this share of the best so far.
_PROGRESS = 0.7
# How often a converged state may be filled anew because a virtual level lies below the HOMO.
_MOST_REFILLS = 3
# In the search for a saddle point: the length of the DIIS history, and the patience.
_SADDLE_HISTORY = 40


class Stepper(Protocol):
    def step(self, state: ScfState, before_refresh: ScfState) -> Orbitals:
        """The next spinors. `before_refresh` is the same state before the latest full build."""


class OutOfIterationsError(Exception):
    def __init__(self, state: ScfState) -> None:
        self.state = state


class _Patience:
    """Counts the steps since the gradient last fell, and keeps the best state."""

    def __init__(self, start: ScfState, steps: float) -> None:
        self.best = start
        self._steps = steps
        self._waited = 0

    def has_run_out(self, state: ScfState, before_refresh: ScfState) -> bool:
        self._waited += 1
        # A full build often raises the gradient. So any fall before it counts as progress, and the
        # state after it becomes the one to beat.
        needed = _PROGRESS if before_refresh is state else 1
        if before_refresh.gradient_norm < needed * self.best.gradient_norm:
            self.best = state
            self._waited = 0
        return self._waited > self._steps


class Solver:
    """Converges one state after another, and counts the iterations of them all.

    The Fock matrices and the canonical basis (`Frame`) are large, so only the latest are kept.
    """

    def __init__(
        self,
        mean_field: MeanField,
        tolerance: float,
        max_iterations: int,
        on_iteration: Callable[["Solver", ScfState], object] | None = None,
        plan: Plan | None = None,
        final_threshold: float | None = None,
    ) -> None:
        self.mean_field = mean_field
        self.fock = IncrementalFock(mean_field, plan, final_threshold)
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.history: list[Iteration] = []
        self._is_kohn_sham = mean_field.method.functional is not None
        self._on_iteration = on_iteration
        self._clock = time.perf_counter()
        self._frame: Frame | None = None
        self._latest: ScfState | None = None
        self._reported: ScfState | None = None
        self._constraint: Callable[[ScfState], ScfState] = lambda state: state

    @classmethod
    def for_accuracy(
        cls,
        mean_field: MeanField,
        builder: PrimitiveBuilder,
        accuracy: str,
        tolerance: float,
        threshold: float | None,
        max_iterations: int,
        on_iteration: Callable[["Solver", ScfState], object] | None = None,
    ) -> Self:
        """A solver whose Fock builds reach this accuracy. `threshold` is the user's, if any."""
        plan = plan_for(builder, accuracy, tolerance, threshold, mean_field.method.exact_exchange)
        final = builder.threshold
        if plan is None and threshold is None:
            final = exact_step_threshold(builder, tolerance)
        return cls(mean_field, tolerance, max_iterations, on_iteration, plan, final)

    def iterate(
        self,
        state: ScfState,
        stepper: Stepper,
        stage: str,
        tolerance: float,
        patience: float = np.inf,
        stop_at: Callable[[ScfState], bool] | None = None,
    ) -> ScfState:
        """Step until the state has converged, or until `stop_at` accepts it.

        If `patience` steps bring no progress, return the best state so far.
        """
        schedule = RefreshSchedule(self.fock, state, tolerance)
        stalled = _Patience(state, patience)
        while True:
            # The costly terms of F are reused from the last full build, until a new one is due.
            state, before_refresh = schedule.refreshed_if_due(state, self.refreshed)
            self._report(state, stage)
            if state.converged(tolerance) or (stop_at and stop_at(state)):
                return state
            if len(self.history) >= self.max_iterations:
                raise OutOfIterationsError(state)
            if stalled.has_run_out(state, before_refresh):
                return stalled.best
            orbitals = stepper.step(state, before_refresh)  # A DIIS or L-BFGS step.
            densities = orbitals.densities()  # D = Σ n C C†.
            self.fock.update(densities)  # The Fock matrix F[D].
            state = self._evaluated(orbitals)  # The energy, and the orbital gradient.

    def state_of(self, orbitals: Orbitals) -> ScfState:
        """Build F for these orbitals, without counting an iteration."""
        self.fock.update(orbitals.densities())
        return self._evaluated(orbitals)

    def converge(
        self,
        state: ScfState,
        stage: str,
        aufbau: Aufbau | None = None,
        soft_shells: Sequence[Array] = (),
        tolerance: float = 0.0,
        frame: Frame | None = None,
    ) -> ScfState:
        """Converge by DIIS and, if that stalls, by L-BFGS.

        Without `aufbau`, maximum overlap (MOM) chooses the occupied spinors. With it, a converged
        state that violates the aufbau rule is occupied anew, for as long as that lowers its energy.
        `soft_shells` are near-degenerate open shells, as columns. `frame` is the canonical basis
        that the orbitals came from, if its energies still apply.
        """
        tolerance = tolerance or self.tolerance
        # In an open shell DIIS soon meets soft modes, which L-BFGS handles better.
        patience = 3 if soft_shells else 8
        # Kohn–Sham levels cross with each shift of charge, and even the lowest state may have a
        # virtual level below the HOMO. So only Hartree–Fock applies `aufbau` at every step.
        at_each_step = None if self._is_kohn_sham else aufbau
        state = self.revisited(state)
        before_refill = None
        for refills in range(_MOST_REFILLS + 1):
            state = self.iterate(state, self._diis(at_each_step, frame), stage, tolerance, patience)
            if not state.converged(tolerance):
                state = self.minimise(state, f"{stage}, descent", soft_shells, tolerance)
                if not self._is_kohn_sham:
                    return state
            if before_refill is not None and not state.lies_below(before_refill):
                return self.revisited(before_refill)
            if aufbau is None or refills == _MOST_REFILLS:
                break
            before_refill = state
            refilled = self.frame_at(state)
            if not refilled.fill(aufbau, refilled.open_shells):
                break
            state = self.state_of(refilled.orbitals())
            frame = None
        return state

    def by_diis(
        self, state: ScfState, stage: str, tolerance: float, patience: float = 20
    ) -> ScfState:
        """DIIS with maximum overlap, which may end on a saddle point, or stall unconverged."""
        diis = self._diis()
        return self.iterate(self.revisited(state), diis, stage, tolerance, patience)

    def to_saddle_point(self, state: ScfState, stage: str, tolerance: float) -> ScfState:
        """As `by_diis`, with the long history that small curvatures of both signs need."""
        diis = self._diis(longest_history=_SADDLE_HISTORY)
        return self.iterate(self.revisited(state), diis, stage, tolerance, _SADDLE_HISTORY)

    def minimise(
        self,
        state: ScfState,
        stage: str,
        soft_shells: Sequence[Array],
        tolerance: float,
        stop_at: Callable[[ScfState], bool] | None = None,
    ) -> ScfState:
        lbfgs = RestartedLbfgs(self.frame_at, soft_shells)
        return self.iterate(self.revisited(state), lbfgs, stage, tolerance, stop_at=stop_at)

    def set_guess(self, density: BlockMatrix) -> None:
        """Build F for a density that has no orbitals, such as the SAD guess."""
        self._latest = None
        self.fock.update([density])

    def diagonalised(self, space: Space, fock: BlockMatrix) -> Frame:
        """The eigenvectors of a guess's Fock matrix, with no electrons in them yet."""
        self._frame = None  # Its memory is needed for the new one.
        self._frame = Frame(space, fock)
        return self._frame

    def frame_at(self, state: ScfState) -> Frame:
        """The canonical spinors of a state. This overwrites the last `Frame` returned."""
        if self._frame is None or self._frame.space is not state.orbitals.space:
            self._frame = Frame(state.orbitals.space)
        if self._frame.state is not state:
            self.revisited(state)
            self._frame.renew(state, self.fock.matrices()[0])
        return self._frame

    def final_frame(self, state: ScfState) -> Frame:
        """As `frame_at`, but a closed shell is first put into exact Kramers pairs."""
        paired = state.orbitals.in_kramers_pairs()
        if paired is not None and paired is not state.orbitals:
            self.revisited(state)
            state = self._evaluated(paired)
        return self.frame_at(state)

    def revisited(self, state: ScfState) -> ScfState:
        """The same state, with the Fock matrices rebuilt for it if they are now another state's."""
        if self._latest is not None and self._latest.orbitals is state.orbitals:
            return self._latest
        fresh = self.refreshed(self.state_of(state.orbitals))
        self._reported = fresh
        return fresh

    def refreshed(self, state: ScfState) -> ScfState:
        self.fock.refresh()
        return self._evaluated(state.orbitals)

    @contextmanager
    def constrained(self, constraint: Callable[[ScfState], ScfState]) -> Iterator[None]:
        """Within it, `constraint` takes a part out of the gradient of each new state."""
        free = self._constraint
        self._constraint = lambda state: constraint(free(state))
        self._evaluate_again()
        try:
            yield
        finally:
            self._constraint = free
            self._evaluate_again()

    def _diis(
        self, aufbau: Aufbau | None = None, frame: Frame | None = None, **settings: int
    ) -> Diis:
        return Diis(self.frame_at, aufbau, frame, shifted=self._is_kohn_sham, **settings)

    def _evaluate_again(self) -> None:
        """Apply the present constraint to the latest state, without counting an iteration."""
        if (old := self._latest) is not None:
            new = self._evaluated(old.orbitals)
            if self._reported is old:
                self._reported = new

    def _evaluated(self, orbitals: Orbitals) -> ScfState:
        self._latest = self._constraint(ScfState.of(orbitals, self.fock))
        return self._latest

    def _report(self, state: ScfState, stage: str) -> None:
        if state is self._reported:
            return
        if len(self.history) >= self.max_iterations:
            raise OutOfIterationsError(state)
        self._reported = state
        seconds = time.perf_counter() - self._clock
        self._clock += seconds
        number = len(self.history) + 1
        self.history.append(Iteration(number, state.energy, state.gradient_norm, seconds, stage))
        if self._on_iteration is not None:
            self._on_iteration(self, state)
