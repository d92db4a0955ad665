"""The Hartree–Fock calculation, from its input to its result."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from relpauli.calculations.memory import scf_bytes
from relpauli.errors import ConvergenceError, InputError, checked_integer, checked_number
from relpauli.fock.builder import DEFAULT_THRESHOLD, PrimitiveBuilder
from relpauli.fock.memory import LESS_MEMORY
from relpauli.io.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from relpauli.io.files import check_writable, checked_path, going_on_if_unwritten
from relpauli.runtime.mpi import on_first_rank
from relpauli.runtime.resources import require_memory
from relpauli.runtime.threads import blas_threads_for
from relpauli.scf.result import Iteration, Result, contracted
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.spinors import result_of
from relpauli.scf.state import Point
from relpauli.states.atomic_balance import contraction_of
from relpauli.states.dispatch import check_request, continue_state, find_state, model_for
from relpauli.states.multiplicity import keywords_from_file
from relpauli.states.request import Found, Request
from relpauli.system.basis import Basis, BasisSpec, checked_basis
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import DEFAULT_HAMILTONIAN, Hamiltonian
from relpauli.system.molecule import Molecule

STATE_OPTIONS = ("configuration", "filling", "multiplicity")
"""Along a path of geometries these are for the first, whose state the others keep."""


def hartree_fock(
    molecule: Molecule,
    basis: Basis | BasisSpec,
    hamiltonian: Hamiltonian | str = DEFAULT_HAMILTONIAN,
    *,
    guess: Result | None = None,
    configuration: str | None = None,
    open_shell: str = "unrestricted",
    filling: str | None = None,
    multiplicity: int | None = None,
    algorithm: str = "auto",
    threshold: float = DEFAULT_THRESHOLD,
    symmetry: bool = True,
    tolerance: float = 1e-6,
    max_iterations: int = 600,
    threads: int | None = None,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> Result:
    """Solve the Hartree–Fock equations. Prints nothing.

    Args:
        molecule: The nuclei and the charge.
        basis: A `Basis`, or what `Basis` takes as its `spec`.
        hamiltonian: A `Hamiltonian` or its name.
        guess: An earlier result, in any basis and geometry. Its state is kept unless the
            atoms or the charge differ, or another is asked for. By default, the sum of the atoms.
        configuration: For an atom, such as "[Xe] 4f7 5d1 6s2"; by default the ground one. For
            a molecule, "closed" or its open shells as electrons/spinors, such as "3/4".
        open_shell: "unrestricted" for one determinant, or "average" for the average of the
            configuration.
        filling: "hund", "jj" or, for an atom, its open spinors, such as "2p1/2 2p3/2(3/2,1/2)".
            By default the lowest is searched for.
        multiplicity: 2S + 1, for the nonrelativistic Hamiltonian. By default Hund's rule decides.
        algorithm: As for `FockBuilder`.
        threshold: As for `FockBuilder`.
        symmetry: As for `FockBuilder`, and in the eigenproblem of a closed shell. It saves time;
            the lowest levels are filled, whatever their symmetry.
        tolerance: On the norm of the orbital gradient. The energy's error is about its square.
        max_iterations: For all stages together.
        threads: By default, all that Numba has.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments
            count, it alone writes and calls back, and every rank gets the result.
        checkpoint: A file to write after every iteration. If it exists, the run resumes from it.
        callback: Is given an `Iteration` after each step.

    Raises:
        InputError: If the input cannot be used.
        ConvergenceError: If the iterations run out. It carries the last state.
    """

    def calculate() -> Result:
        functions = checked_basis(molecule, basis)
        builder = PrimitiveBuilder(
            functions.uncontracted,
            hamiltonian,
            algorithm,
            threshold,
            threads,
            symmetry=symmetry,
            comm=comm,
        )
        if guess is not None and not isinstance(guess, Result):
            raise InputError(f"guess must be an earlier Result, not {guess!r}.")
        state: dict[str, Any] = {
            "configuration": configuration,
            "filling": filling,
            "multiplicity": multiplicity,
        }
        # Along a path of geometries, the guess already has the state that the file names.
        if guess is None or guess.molecule.multiplicity != molecule.multiplicity:
            state |= keywords_from_file(molecule, builder.hamiltonian, open_shell, state)
        request = Request.checked(functions, builder.hamiltonian, open_shell, **state)
        check_request(request, functions)
        path = None if checkpoint is None else checked_path("checkpoint", checkpoint)
        run = _Run(
            functions, builder, request, _checked_solver(tolerance, max_iterations, callback), path
        )
        needed = scf_bytes(builder.basis, builder.hamiltonian, builder.threads, request.average)
        require_memory(needed, f"An SCF with {builder.basis.size} functions", LESS_MEMORY)
        # An atom's matrices fall into small blocks.
        with blas_threads_for(4 * builder.basis.size * (len(molecule.atoms) > 1), builder.threads):
            return run.result(guess and guess.uncontracted)

    return on_first_rank(comm, calculate)


def _checked_solver(tolerance: float, max_iterations: int, callback: Any) -> Solver:
    if checked_number("The tolerance", tolerance) <= 0:
        raise InputError(f"The tolerance must be positive, not {tolerance}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    return Solver(tolerance, checked_integer("max_iterations", max_iterations, 1), callback)


@dataclass(frozen=True)
class _Run:
    basis: Basis
    builder: PrimitiveBuilder
    request: Request
    solver: Solver
    checkpoint: Path | None

    def result(self, guess: Result | None) -> Result:
        solver, stored = self.solver, self._stored()
        if stored is not None and self._is_good_enough(stored):
            return replace(stored.result, basis=self.basis)
        if self.checkpoint is not None:
            check_writable(self.checkpoint)
            solver.save = self._unfinished
        try:
            found, model = None, model_for(self.builder, self._contraction)
            if stored is not None and stored.remaining != "search":
                found = continue_state(model, solver, stored.result.uncontracted, stored.remaining)
            return self._saved(found or find_state(model, self.request, solver, guess), True)
        except OutOfIterationsError as stop:
            raise ConvergenceError(
                f"No convergence in {solver.iterations} iterations: the gradient is "
                f"{stop.point.gradient_norm:.1e}.",
                self._unfinished(stop.point),
            ) from None

    @cached_property
    def _contraction(self) -> Contraction | None:
        return contraction_of(self.basis, self.builder.hamiltonian, self.builder.threads)

    def _stored(self) -> Checkpoint | None:
        if self.checkpoint is None or not os.path.exists(self.checkpoint):
            return None
        stored = read_checkpoint(self.checkpoint)
        stored.check_is_of(self.basis, self.builder.hamiltonian, self.request, self.checkpoint)
        return stored

    def _is_good_enough(self, stored: Checkpoint) -> bool:
        precise = (
            stored.gradient < self.solver.tolerance and stored.threshold <= self.builder.threshold
        )
        return stored.result.converged and precise

    def _unfinished(self, point: Point) -> Result:
        return self._saved(Found(point, self.solver.progress.configuration), converged=False)

    def _saved(self, found: Found, converged: bool) -> Result:
        result = contracted(result_of(found, self.solver.history, converged), self._contraction)
        if self.checkpoint is not None:
            remaining = "scf" if converged else self.solver.progress.remaining
            precision = found.point.gradient_norm, self.builder.threshold
            with going_on_if_unwritten(self.checkpoint):
                write_checkpoint(
                    self.checkpoint, Checkpoint(result, self.request, remaining, *precision)
                )
        return result
