"""The SCF loop."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from relpauli.arrays import Array
from relpauli.scf.diis import Roothaan
from relpauli.scf.lbfgs import Descent
from relpauli.scf.orbitals import FULL, Orbitals, adopted
from relpauli.scf.result import Iteration
from relpauli.scf.schedule import RefreshSchedule
from relpauli.scf.space import Space
from relpauli.scf.state import Point

_STABLE = 1e-4
LOWER_BY = 1e-7
"""A state with less symmetry is preferred only if it lies this far below."""


class Stepper(Protocol):
    def step(self, point: Point, before_refresh: Point) -> Orbitals: ...


class OutOfIterationsError(Exception):
    def __init__(self, point: Point) -> None:
        self.point = point


class Progress(NamedTuple):
    """What a search says of the points that it is converging, so that it can be resumed."""

    configuration: str = ""
    remaining: str = "search"
    """What ends the calculation from such a point: "scf", "descent", or only a new "search"."""


@dataclass
class Solver:
    """Converges one state after another, and counts the iterations of them all."""

    tolerance: float
    max_iterations: int
    callback: Callable[[Iteration], object] | None = None
    save: Callable[[Point], object] | None = None
    history: list[Iteration] = field(default_factory=list)
    progress: Progress = field(default_factory=Progress)

    def __post_init__(self) -> None:
        self._clock = time.perf_counter()
        self._reported: Point | None = None

    @property
    def iterations(self) -> int:
        return len(self.history)

    def converge(
        self,
        point: Point,
        stage: str,
        *,
        follow: bool = False,
        shells: Sequence[Array] = (),
        tolerance: float = 0.0,
    ) -> Point:
        """By DIIS and, if that stalls, by descent. `follow` keeps the occupation by overlap."""
        tolerance = max(tolerance, self.tolerance)
        # In an open shell DIIS soon meets soft modes, which descent handles better.
        patience = 3 if shells else 8
        best = self._iterate(point, Roothaan(point.orbitals, follow), stage, tolerance, patience)
        if best.exact and best.gradient_norm < tolerance:
            return best
        return self.descend(best, f"{stage}, descent", shells, tolerance)

    def insist(self, point: Point, stage: str, tolerance: float) -> Point | None:
        """By DIIS alone, which can also reach a saddle point. None if that fails."""
        tolerance = max(tolerance, self.tolerance)
        best = self._iterate(point, Roothaan(point.orbitals, True), stage, tolerance, patience=20)
        return best if best.exact and best.gradient_norm < tolerance else None

    def descend(self, point: Point, stage: str, shells: Sequence[Array], tolerance: float) -> Point:
        descent = Descent(point, shells)
        return self._iterate(replace(point, orbitals=descent.start), descent, stage, tolerance)

    def stabilised(
        self, point: Point, shells: Sequence[Array], cheaper: Space | None
    ) -> Point | None:
        """The minimum below `point` once its symmetry is broken, or None if it is stable.

        If the way down leads back into the `cheaper` space, it goes on there.
        """
        descent, self.progress = Descent(point, shells), self.progress._replace(remaining="descent")
        rough = self._iterate(
            point.moved(descent.kicked()), descent, "stability", max(_STABLE, self.tolerance)
        )
        if rough.energy > point.energy - LOWER_BY:
            return None
        if cheaper and (
            within := adopted(cheaper, [rough.orbitals.columns(FULL)], impurity=_STABLE)
        ):
            return self.descend(rough.moved(within), "stability", shells, self.tolerance)
        return self._iterate(rough, descent, "stability", self.tolerance)

    def _iterate(
        self, point: Point, stepper: Stepper, stage: str, tolerance: float, patience: float = np.inf
    ) -> Point:
        """Returns a converged point, or the best one if the gradient stops falling."""
        best, waited, lag = point, 0, RefreshSchedule(point, tolerance)
        while True:
            point, before_refresh = lag.refreshed_if_due(point)
            self._report(point, stage)
            if point.exact and point.gradient_norm < tolerance:
                return point
            if self.iterations >= self.max_iterations:
                raise OutOfIterationsError(point)
            improved = before_refresh.gradient_norm < 0.7 * best.gradient_norm
            best, waited = (point, 0) if improved else (best, waited + 1)
            if waited > patience:
                return best
            point = point.moved(stepper.step(point, before_refresh))

    def _report(self, point: Point, stage: str) -> None:
        if point is self._reported:
            return
        if self.iterations >= self.max_iterations:
            raise OutOfIterationsError(point)
        self._clock, before, self._reported = time.perf_counter(), self._clock, point
        numbers = point.energy, point.gradient_norm, self._clock - before
        self.history.append(Iteration(self.iterations + 1, *numbers, stage))
        if self.save is not None:
            self.save(point)
        if self.callback is not None:
            self.callback(self.history[-1])
