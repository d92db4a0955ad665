"""The checked input of one SCF."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from relpauli.energy.method import Method
from relpauli.errors import InputError, checked_integer
from relpauli.fock.builder import DEFAULT_THRESHOLD, PrimitiveBuilder
from relpauli.io.files import checked_path
from relpauli.scf.accuracy import TOLERANCES, checked_accuracy, checked_tolerance, plan_for
from relpauli.scf.result import Iteration, Result, checked_callback
from relpauli.states.atomic_balance import check_core_is_whole, contraction_of
from relpauli.states.continuity import has_the_state
from relpauli.states.dispatch import check_request
from relpauli.states.request import Request, keywords_from_file
from relpauli.system.basis import Basis, BasisSpec, checked_basis
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule

STATE_OPTIONS = ("configuration", "filling", "multiplicity", "core_hole")
"""Along a path of geometries these are for the first, whose state the others keep."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Apart from the first three and the last, its fields are keywords of `hartree_fock`."""

    basis: Basis
    method: Method
    request: Request
    guess: Result | None
    accuracy: str
    tolerance: float
    threshold: float | None
    max_iterations: int
    checkpoint: Path | None
    callback: Callable[[Iteration], object] | None
    builder_settings: Mapping[str, Any]
    """The algorithm, threshold, threads, symmetry and comm, which the builder checks."""

    @classmethod
    def checked(
        cls,
        molecule: Molecule,
        basis: Basis | BasisSpec,
        hamiltonian: Hamiltonian | str,
        options: Mapping[str, Any],
    ) -> Self:
        """`options` has every keyword of `hartree_fock`, and any of the method's."""
        basis = checked_basis(molecule, basis)
        method = Method.checked(molecule, hamiltonian, options)
        guess, threshold, checkpoint = (options[x] for x in ("guess", "threshold", "checkpoint"))
        if guess is not None and not isinstance(guess, Result):
            raise InputError(f"guess must be an earlier Result, not {guess!r}.")
        accuracy = checked_accuracy(options["accuracy"])
        return cls(
            basis,
            method,
            _checked_request(basis, method, options),
            guess,
            accuracy,
            checked_tolerance(options["tolerance"], TOLERANCES[accuracy]),
            threshold,
            checked_integer("max_iterations", options["max_iterations"], 1),
            None if checkpoint is None else checked_path("checkpoint", checkpoint),
            checked_callback(options["callback"]),
            {name: options[name] for name in ("algorithm", "threads", "symmetry", "comm")}
            | {"threshold": DEFAULT_THRESHOLD if threshold is None else threshold},
        )

    @cached_property
    def builder(self) -> PrimitiveBuilder:
        """On the geometry as given."""
        return self.method.builder(self.basis.uncontracted, **self.builder_settings)

    @cached_property
    def contraction(self) -> Contraction | None:
        return contraction_of(self.basis, self.method.hamiltonian, self.builder.threads)

    @cached_property
    def continued_guess(self) -> Result | None:
        """The guess, if its state is the one that is asked for."""
        problem = self.basis.molecule, self.method.hamiltonian, self.request
        return self.guess if self.guess and has_the_state(self.guess, *problem) else None

    @cached_property
    def stored_threshold(self) -> float:
        """The screening threshold by which a checkpoint's precision is judged."""
        plan = plan_for(self.builder, self.accuracy, self.tolerance, self.threshold)
        return self.builder.threshold if plan is None else plan.atoms.threshold


def _checked_request(basis: Basis, method: Method, options: Mapping[str, Any]) -> Request:
    """From the `STATE_OPTIONS`, and the multiplicity in the molecule's file."""
    molecule = basis.molecule
    hamiltonian = method.hamiltonian
    guess, open_shell = options["guess"], options["open_shell"]
    state = {name: options[name] for name in STATE_OPTIONS}
    # Along a path of geometries, the guess already has the state that the file names.
    if guess is None or guess.molecule.multiplicity != molecule.multiplicity:
        state |= keywords_from_file(molecule, hamiltonian, open_shell, state)
    request = Request.checked(basis, hamiltonian, open_shell, options["check_stability"], **state)
    check_request(request, basis, method)
    check_core_is_whole(basis, request.configuration, request.core_hole)
    return request
