"""The Hartree–Fock calculation, from its input to its result."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from relpauli.errors import ConvergenceError, InputError, checked_integer, checked_number
from relpauli.fock.builder import DEFAULT_THRESHOLD, PrimitiveBuilder
from relpauli.fock.memory import LESS_MEMORY
from relpauli.io.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from relpauli.io.files import check_writable, checked_path, going_on_if_unwritten
from relpauli.runtime.mpi import on_first_rank
from relpauli.runtime.resources import require_memory
from relpauli.runtime.threads import blas_threads_for
from relpauli.scf.mean_field import MeanField
from relpauli.scf.memory import scf_bytes
from relpauli.scf.orbitals import ScfState
from relpauli.scf.result import Iteration, Result, contracted
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.spinors import Solution, occupied_result_of, result_of
from relpauli.states.atomic_balance import contraction_of
from relpauli.states.dispatch import check_request, continue_state, find_state, spaces_for
from relpauli.states.multiplicity import keywords_from_file
from relpauli.states.request import Request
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
        algorithm: "auto", "direct", "one-centre", or one of those that hold all integrals:
            "in-core", "two-spinor" and "unrestricted-balance".
        threshold: Contributions with a Schwarz × density bound below this may be skipped.
        symmetry: Whether to save time by the molecule's symmetry. The lowest levels are filled,
            whatever their symmetry.
        tolerance: On the norm of the orbital gradient. The energy's error is about its square.
        max_iterations: For all stages together.
        threads: By default, all the cores that the process may use.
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
        _check_loop_settings(tolerance, max_iterations, callback)
        run = _Run(functions, builder, request, tolerance, int(max_iterations), callback, path)
        needed = scf_bytes(builder.basis, builder.hamiltonian, builder.threads, request.average)
        require_memory(needed, f"An SCF with {builder.basis.size} functions", LESS_MEMORY)
        # An atom's matrices fall into small blocks.
        dimension = 4 * builder.basis.size if len(molecule.atoms) > 1 else 0
        with blas_threads_for(dimension, builder.threads):
            return run.result(guess and guess.uncontracted)

    return on_first_rank(comm, calculate)


def _check_loop_settings(tolerance: float, max_iterations: int, callback: Any) -> None:
    if checked_number("The tolerance", tolerance) <= 0:
        raise InputError(f"The tolerance must be positive, not {tolerance}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    checked_integer("max_iterations", max_iterations, 1)


@dataclass(frozen=True)
class _Run:
    basis: Basis
    builder: PrimitiveBuilder
    request: Request
    tolerance: float
    max_iterations: int
    callback: Callable[[Iteration], object] | None
    checkpoint: Path | None

    def result(self, guess: Result | None) -> Result:
        stored = self._stored()
        if stored is not None and self._is_good_enough(stored):
            return replace(stored.result, basis=self.basis)
        if self.checkpoint is not None:
            check_writable(self.checkpoint)
        spaces = spaces_for(self.builder, self._contraction)
        solver = Solver(
            MeanField(spaces.builder), self.tolerance, self.max_iterations, self._on_iteration
        )
        try:
            solution = None
            if stored is not None and stored.remaining != "search":
                start = stored.result.uncontracted
                solution = continue_state(spaces, solver, start, stored.remaining)
            solution = solution or find_state(spaces, self.request, solver, guess)
        except OutOfIterationsError as stop:
            last = result_of(solver, Solution(stop.state, solver.progress.configuration), False)
            raise ConvergenceError(
                f"No convergence in {last.iterations} iterations: the gradient is "
                f"{stop.state.gradient_norm:.1e}.",
                self._saved(last, stop.state, solver.progress.remaining),
            ) from None
        return self._saved(result_of(solver, solution, True), solution.state, "scf")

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
        precise = stored.gradient < self.tolerance and stored.threshold <= self.builder.threshold
        return stored.result.converged and precise

    def _on_iteration(self, solver: Solver, state: ScfState) -> None:
        if self.checkpoint is not None:
            self._saved(occupied_result_of(solver, state), state, solver.progress.remaining)
        if self.callback is not None:
            self.callback(solver.history[-1])

    def _saved(self, over_primitives: Result, state: ScfState, remaining: str) -> Result:
        result = contracted(over_primitives, self._contraction)
        if self.checkpoint is not None:
            checkpoint = Checkpoint(
                result, self.request, remaining, state.gradient_norm, self.builder.threshold
            )
            with going_on_if_unwritten(self.checkpoint):
                write_checkpoint(self.checkpoint, checkpoint)
        return result
