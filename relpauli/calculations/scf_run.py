"""One SCF with checked input: it resumes from its checkpoint, converges, and saves as it goes."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from relpauli.errors import ConvergenceError, checked_integer
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.io.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from relpauli.io.files import check_writable, going_on_if_unwritten
from relpauli.scf.accuracy import (
    TOLERANCES,
    accuracy_warnings,
    checked_accuracy,
    checked_tolerance,
    exact_step_threshold,
    plan_for,
)
from relpauli.scf.mean_field import MeanField
from relpauli.scf.memory import require_scf_memory
from relpauli.scf.nearby_symmetry import is_symmetric, on_geometry_of
from relpauli.scf.orbitals import ScfState
from relpauli.scf.result import Iteration, Result, checked_callback, contracted
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.spinors import Solution, occupied_result_of, result_of
from relpauli.states.atomic_balance import contraction_of
from relpauli.states.dispatch import continue_state, find_state, spaces_for, state_warnings
from relpauli.states.request import Request
from relpauli.system.basis import Basis
from relpauli.system.contraction import Contraction

# A grid that misses more than this share of the electrons is too coarse for the density.
_MISSED_SHARE = 1e-5


@dataclass(frozen=True)
class Settings:
    """As the keywords of `hartree_fock`."""

    accuracy: str
    tolerance: float
    threshold: float | None
    max_iterations: int
    callback: Callable[[Iteration], object] | None

    @classmethod
    def checked(
        cls, accuracy: Any, tolerance: Any, threshold: Any, max_iterations: Any, callback: Any
    ) -> Self:
        """The threshold is the builder's to check."""
        accuracy = checked_accuracy(accuracy)
        tolerance = checked_tolerance(tolerance, TOLERANCES[accuracy])
        callback = checked_callback(callback)
        iterations = checked_integer("max_iterations", max_iterations, 1)
        return cls(accuracy, tolerance, threshold, iterations, callback)


class BrokenSymmetryError(Exception):
    """The state on a symmetrised geometry is not symmetric, so it is only a guess for the given."""

    def __init__(self, result: Result) -> None:
        self.result = result


class ScfRun:
    """Its results are in `basis`. The builder may be on the symmetric geometry beside that."""

    def __init__(
        self,
        basis: Basis,
        builder: PrimitiveBuilder,
        request: Request,
        settings: Settings,
        checkpoint: Path | None,
    ) -> None:
        self._basis = basis
        self._builder = builder
        self._request = request
        self._settings = settings
        self._checkpoint = checkpoint
        self._plan = plan_for(builder, settings.accuracy, settings.tolerance, settings.threshold)
        self._threshold = builder.threshold if self._plan is None else self._plan.atoms.threshold
        require_scf_memory(builder, request.average, request.expects_closed_shell(basis.molecule))

    def result(self, guess: Result | None) -> Result:
        stored = self._stored()
        if stored is not None and self._is_good_enough(stored):
            return replace(stored.result, basis=self._basis)
        if self._checkpoint is not None:
            check_writable(self._checkpoint)
        spaces = spaces_for(self._builder, self._contraction)
        solver = Solver(
            MeanField(spaces.builder),
            self._settings.tolerance,
            self._settings.max_iterations,
            self._on_iteration,
            self._plan,
            self._final_threshold(),
        )
        try:
            solution = None
            if stored is not None and stored.remaining != "search":
                start = stored.result.uncontracted
                solution = continue_state(spaces, self._request, solver, start, stored.remaining)
            solution = solution or find_state(spaces, self._request, solver, guess)
        except OutOfIterationsError as stop:
            kept, remaining = solver.progress.to_resume(stop.state)
            last = result_of(solver, Solution(kept, solver.progress.configuration), False)
            raise ConvergenceError(
                f"No convergence in {last.iterations} iterations: the gradient is "
                f"{stop.state.gradient_norm:.1e}.",
                self._saved(last, kept, remaining),
            ) from None
        doubts = accuracy_warnings(
            self._settings.accuracy, solver.fock.largest_modelled, solver.fock.density, self._basis
        )
        found = result_of(solver, solution._replace(warnings=solution.warnings + doubts), True)
        doubts = state_warnings(self._request, found) + _grid_warnings(found)
        found = replace(found, warnings=found.warnings + doubts)
        if found.basis != self._basis.uncontracted and not is_symmetric(found, found.basis):
            raise BrokenSymmetryError(found)
        return self._saved(found, solution.state, "scf")

    @cached_property
    def _contraction(self) -> Contraction | None:
        return contraction_of(self._basis, self._builder.hamiltonian, self._builder.threads)

    def _final_threshold(self) -> float:
        if self._plan is not None or self._settings.threshold is not None:
            return self._builder.threshold
        return exact_step_threshold(self._builder, self._settings.tolerance)

    def _stored(self) -> Checkpoint | None:
        if self._checkpoint is None or not os.path.exists(self._checkpoint):
            return None
        stored = read_checkpoint(self._checkpoint)
        problem = self._basis, self._builder.hamiltonian, self._builder.method
        stored.check_is_of(*problem, self._request, self._checkpoint)
        return stored

    def _is_good_enough(self, stored: Checkpoint) -> bool:
        precise = stored.gradient < self._settings.tolerance and stored.threshold <= self._threshold
        accurate = stored.result.accuracy in ("full", self._settings.accuracy)
        return stored.result.converged and precise and accurate

    def _on_iteration(self, solver: Solver, state: ScfState) -> None:
        if self._checkpoint is not None:
            kept, remaining = solver.progress.to_resume(state)
            self._saved(occupied_result_of(solver, kept), kept, remaining)
        if self._settings.callback is not None:
            self._settings.callback(solver.history[-1])

    def _saved(self, found: Result, state: ScfState, remaining: str) -> Result:
        """`found` is over the builder's primitives."""
        found = replace(found, accuracy=self._settings.accuracy)
        result = contracted(on_geometry_of(self._basis.uncontracted, found), self._contraction)
        if self._checkpoint is not None:
            gradient = state.gradient_norm
            checkpoint = Checkpoint(result, self._request, remaining, gradient, self._threshold)
            with going_on_if_unwritten(self._checkpoint):
                write_checkpoint(self._checkpoint, checkpoint)
        return result


def _grid_warnings(result: Result) -> tuple[str, ...]:
    electrons = result.molecule.electrons
    found = result.grid_electrons
    if found is None or abs(found - electrons) <= _MISSED_SHARE * max(electrons, 10):
        return ()
    return (
        f"The {result.grid} grid finds {found:.5f} of the {electrons} electrons, so it is too "
        "coarse for this density, and the energy is in doubt.",
    )
