"""What every search for a state works with, and what it hands to the SCF."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Generic, NamedTuple, TypeVar

from relpauli.arrays import Array
from relpauli.scf.frame import Aufbau, Frame
from relpauli.scf.orbitals import ScfState
from relpauli.scf.solver import Solver
from relpauli.scf.spinors import Solution
from relpauli.states.request import Request

SpacesT = TypeVar("SpacesT", covariant=True)


class Remaining(StrEnum):
    """What is left to do from a stored state. Checkpoints hold these values."""

    SEARCH = "search"
    """The whole search: the stored state is not used."""
    SCF = "scf"
    DESCENT = "descent"
    """A minimisation, since DIIS could climb back to a saddle point."""
    STABILITY = "stability"
    """An SCF, and then the search for lower states."""
    GAP = "gap"
    """An SCF, and then that search only if the gap is small or a triplet lies low."""


class Bookmark:
    """Where a search has got to, for a checkpoint. Nothing but the checkpoint reads it."""

    def __init__(self) -> None:
        self.configuration = ""
        self._remaining = Remaining.SEARCH
        self._best: ScfState | None = None

    def converging(self, configuration: str, remaining: Remaining) -> None:
        """The coming iterations are of the state that the search means to return."""
        self.configuration = configuration
        self._remaining = remaining
        self._best = None

    def comparing(self, best: ScfState, descending: bool = False) -> None:
        """The coming iterations are of other candidates than `best`, which a checkpoint keeps.

        If `descending`, it keeps the latest state instead, once that lies lower.
        """
        self._remaining = Remaining.DESCENT if descending else Remaining.STABILITY
        self._best = best

    def to_resume(self, latest: ScfState) -> tuple[ScfState, Remaining]:
        """The state that a checkpoint is to keep."""
        if self._best is None:
            return latest, self._remaining
        if self._remaining is Remaining.DESCENT and latest.lies_below(self._best):
            return latest, self._remaining
        return self._best, Remaining.STABILITY


@dataclass(frozen=True)
class Search(Generic[SpacesT]):
    spaces: SpacesT
    """An atom's symmetry blocks, or a molecule's."""
    request: Request
    solver: Solver
    bookmark: Bookmark = field(default_factory=Bookmark)


class Start(NamedTuple):
    """The first SCF of a search, as the arguments of `Solver.converge`, and what follows it."""

    state: ScfState
    then: Callable[[ScfState], Solution]
    """From the converged state to the one that is returned."""
    stage: str | None = "scf"
    """None if `then` converges the state itself, as it must to hold a spin or a core hole."""
    aufbau: Aufbau | None = None
    soft_shells: Sequence[Array] = ()
    tolerance: float = 0.0
    frame: Frame | None = None

    def converged(self, solver: Solver) -> ScfState:
        if self.stage is None:
            return self.state
        settings = self.aufbau, self.soft_shells, self.tolerance, self.frame
        return solver.converge(self.state, self.stage, *settings)

    def solution(self, solver: Solver) -> Solution:
        return self.then(self.converged(solver))


def degeneracy_warning(level: str, electrons: int, spinors: int) -> str:
    return (
        f"The highest occupied level is degenerate with an empty one ({level}: {electrons} of "
        f"{spinors} spinors filled), so this determinant is one of several."
    )
