"""The checkpoint of an SCF: saving it as the run goes, and whether it answers a request.

Every checkpoint passes here before it is used: that of a single run, and each one in the folder of
a scan, an optimisation or frequencies. Along such a path the state is named only by the guess, so
the guess is part of the request.
"""

import os
from dataclasses import replace

from relpauli.calculations.problem import Problem
from relpauli.errors import ConvergenceError, InputError
from relpauli.io.checkpoint import REVISION, Checkpoint, read_checkpoint, write_checkpoint
from relpauli.io.files import check_writable, going_on_if_unwritten
from relpauli.scf.orbitals import ScfState
from relpauli.scf.result import Result, contracted
from relpauli.scf.solver import Solver
from relpauli.scf.spinors import Solution, occupied_result_of, result_of
from relpauli.states.continuity import has_multiplicity, plainly_continues
from relpauli.states.nearby_symmetry import on_geometry_of
from relpauli.states.search import Bookmark, Remaining
from relpauli.system.configurations import CLOSED_SHELL
from relpauli.system.hamiltonian import Hamiltonian, gauge_origin
from relpauli.system.molecule import Molecule

# In Eh. Two runs of one state, on the same grid or a slightly different one, agree to this.
_SAME_ENERGY = 1e-5


class Recorder:
    """The solver's callback: it writes the checkpoint, and calls the user's callback."""

    def __init__(self, problem: Problem) -> None:
        if problem.checkpoint is not None:
            check_writable(problem.checkpoint)
        self._problem = problem
        self.bookmark = Bookmark()
        self.is_continued = False
        """As `Checkpoint.continued`."""

    def __call__(self, solver: Solver, latest: ScfState) -> None:
        if self._problem.checkpoint is not None:
            state, remaining = self.bookmark.to_resume(latest)
            found = occupied_result_of(solver, state, self.bookmark.configuration)
            self.saved(found, state, remaining)
        if self._problem.callback is not None:
            self._problem.callback(solver.history[-1])

    def saved(self, found: Result, state: ScfState, remaining: Remaining) -> Result:
        """The result on the user's geometry and contraction. It also goes to the checkpoint."""
        problem = self._problem
        found = replace(found, accuracy=problem.accuracy)
        result = contracted(on_geometry_of(problem.basis.uncontracted, found), problem.contraction)
        if problem.checkpoint is not None:
            _write(problem, self.checkpoint(result, remaining, state.gradient_norm))
        return result

    def checkpoint(self, result: Result, remaining: Remaining, gradient: float) -> Checkpoint:
        progress = remaining, gradient, self._problem.stored_threshold, self.is_continued
        return Checkpoint(result, self._problem.request, *progress)

    def out_of_iterations(self, solver: Solver, latest: ScfState) -> ConvergenceError:
        state, remaining = self.bookmark.to_resume(latest)
        last = result_of(solver, Solution(state, self.bookmark.configuration), False)
        cause = f"the gradient is {latest.gradient_norm:.1e}."
        if state is not latest:
            cause = "other spin states were still being tried. Name a multiplicity to skip them."
        message = f"No convergence in {last.iterations} iterations: {cause}"
        return ConvergenceError(message, self.saved(last, state, remaining))


class StoredRun:
    """What a problem's checkpoint holds, if it exists. One of another calculation is refused."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._stored = self.start = None
        if problem.checkpoint is not None and os.path.exists(problem.checkpoint):
            self._stored = read_checkpoint(problem.checkpoint)
            self._check_same_problem(self._stored)
            self.start = _with_revisions_due(self._stored, problem.continued_guess is not None)
            """Where the SCF goes on from."""

    @property
    def finished(self) -> Result | None:
        """The stored result, if it is all that is asked for."""
        if self.start is None or not self._is_good_enough(self.start):
            return None
        return replace(self.start.result, basis=self._problem.basis)

    @property
    def plainly_has_state(self) -> bool:
        """Whether the stored state is clearly the one asked for. If not, a fresh SCF must tell."""
        if self._stored is None:
            return True
        if (guess := self._problem.continued_guess) is None:
            return not self._stored.continued
        return plainly_continues(self._stored.result, guess)

    def check_same_state(self, resumed: Result, afresh: Result) -> None:
        if not _have_same_energy(resumed, afresh):
            raise self._refusal("state")

    def revised(self, result: Result) -> Result:
        """The result with the stored spinors, if a new `REVISION` has hardly changed its energy.

        The saved work of later methods, such as MP2, is valid only for those very spinors.
        """
        stored = self._stored
        if stored is None or not self._is_good_enough(stored):
            return result
        is_same = result.kramers_restricted == stored.result.kramers_restricted
        may_have_work = not self._problem.continued_guess and not result.hamiltonian.magnetic_field
        if is_same and may_have_work and _have_same_energy(result, stored.result):
            spinors = ("orbital_energies", "occupations", "coefficients", "open_shells")
            result = replace(result, **{name: getattr(stored.result, name) for name in spinors})
            _write(self._problem, replace(stored, result=result, revision=REVISION))
        return result

    def _is_good_enough(self, stored: Checkpoint) -> bool:
        problem = self._problem
        precise = (
            stored.gradient < problem.tolerance and stored.threshold <= problem.stored_threshold
        )
        accurate = stored.result.accuracy in ("full", problem.accuracy)
        return stored.result.converged and precise and accurate

    def _check_same_problem(self, stored: Checkpoint) -> None:
        problem = self._problem
        molecule = problem.basis.molecule
        methods = stored.result.method, problem.method
        pairs = {
            "molecule": (stored.result.molecule, molecule),
            "basis": (stored.result.basis, problem.basis),
            "Hamiltonian": [_with_origin(x.hamiltonian, molecule) for x in methods],
            "choice of state": (stored.request, problem.request),
        }
        differences = (what for what, (found, wanted) in pairs.items() if found != wanted)
        if what := next(differences, methods[0].difference_from(methods[1])):
            raise self._refusal(what)

    def _refusal(self, what: str) -> InputError:
        return InputError(
            f"{self._problem.checkpoint} is a checkpoint of another calculation: its {what} "
            "differs. Choose another file or folder; to start from this one, give it as the guess."
        )


def _with_revisions_due(stored: Checkpoint, is_continued: bool) -> Checkpoint:
    """A finished run is reopened if the present revision might give it another answer.

    Revision 0 had a shorter grid and too little diamagnetism. It also only warned of a closed shell
    that might not be the lowest state, and of a state that had left the named multiplicity.
    """
    result, request = stored.result, stored.request
    if stored.revision == REVISION or not result.converged:
        return stored
    reopened = replace(stored, result=replace(result, converged=False))
    if request.unpaired is not None and not has_multiplicity(result, request.unpaired):
        return replace(reopened, remaining=Remaining.SEARCH)
    if result.configuration == CLOSED_SHELL and not is_continued:
        if not result.kramers_restricted and result.hamiltonian.magnetic_field is None:
            return replace(reopened, remaining=Remaining.SEARCH)
        if result.warnings and request.configuration is None and not request.average:
            return replace(reopened, remaining=Remaining.STABILITY)
    is_revised = result.functional is not None or result.hamiltonian.magnetic_field is not None
    return reopened if is_revised else stored


def _write(problem: Problem, checkpoint: Checkpoint) -> None:
    if problem.checkpoint is not None:
        with going_on_if_unwritten(problem.checkpoint):
            write_checkpoint(problem.checkpoint, checkpoint)


def _with_origin(hamiltonian: Hamiltonian, molecule: Molecule) -> tuple[Hamiltonian, list[float]]:
    """A gauge origin is the same whether it was named or is the default, to six decimals."""
    origin = gauge_origin(hamiltonian, molecule).round(6).tolist()
    return replace(hamiltonian, gauge_origin=None), origin


def _have_same_energy(first: Result, second: Result) -> bool:
    errors = (x.estimated_error or 0 for x in (first, second))
    return abs(first.energy - second.energy) < _SAME_ENERGY + sum(errors)
