"""The Hartree–Fock calculation, from its input to its result."""

from collections.abc import Callable

import numpy as np

from relpauli.basis import Basis, BasisSpec
from relpauli.errors import ConvergenceError, InputError, checked_integer, checked_number
from relpauli.fock.builder import DEFAULT_THRESHOLD, FockBuilder
from relpauli.hamiltonian import DEFAULT_HAMILTONIAN, Hamiltonian
from relpauli.jit.threads import blas_threads_for
from relpauli.molecule import Molecule
from relpauli.scf.request import Found, Request
from relpauli.scf.result import Iteration, Result
from relpauli.scf.routes import find_state
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.spinors import positive_energy_spinors

_CLOSE_LEVELS = 1e-3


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
    callback: Callable[[Iteration], object] | None = None,
) -> Result:
    """Solve the Hartree–Fock equations. Prints nothing.

    Args:
        molecule: The nuclei and the charge.
        basis: A `Basis`, or what `Basis` takes as its `spec`.
        hamiltonian: A `Hamiltonian` or its name.
        guess: An earlier result, in any basis and geometry. Its state is kept unless the
            electron count differs or another is asked for. By default, the sum of the atoms.
        configuration: For an atom, such as "[Xe] 4f7 5d1 6s2"; by default the ground one. For
            a molecule, "closed" or its open shells as electrons/spinors, such as "3/4".
        open_shell: "unrestricted" for one determinant, or "average" for the average of the
            configuration.
        filling: "hund", "jj" or, for an atom, its open spinors, such as "2p1/2 2p3/2(3/2,1/2)".
            By default the lowest is searched for.
        multiplicity: 2S + 1, for the nonrelativistic Hamiltonian. By default Hund's rule decides.
        algorithm: As for `FockBuilder`.
        threshold: As for `FockBuilder`.
        symmetry: As for `FockBuilder`. It saves time, and never constrains the state.
        tolerance: On the norm of the orbital gradient. The energy's error is about its square.
        max_iterations: For all stages together.
        threads: By default, all that Numba has.
        callback: Is given an `Iteration` after each step.

    Raises:
        InputError: If the input cannot be used.
        ConvergenceError: If the iterations run out. It carries the last state.
    """
    if not isinstance(basis, Basis):
        basis = Basis(molecule, basis)
    elif basis.molecule != molecule:
        raise InputError("The basis was made for another molecule.")
    builder = FockBuilder(basis, hamiltonian, algorithm, threshold, threads, symmetry=symmetry)
    request = Request.checked(builder, open_shell, configuration, filling, multiplicity)
    if checked_number("The tolerance", tolerance) <= 0:
        raise InputError(f"The tolerance must be positive, not {tolerance}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    if guess is not None and not isinstance(guess, Result):
        raise InputError(f"guess must be an earlier Result, not {guess!r}.")
    solver = Solver(tolerance, checked_integer("max_iterations", max_iterations, 1), callback)
    # An atom's matrices fall into small blocks.
    with blas_threads_for(4 * basis.size * (len(molecule.atoms) > 1), builder.threads):
        try:
            return _result(find_state(builder, request, solver, guess), solver, converged=True)
        except OutOfIterationsError as stop:
            raise ConvergenceError(
                f"No convergence in {solver.iterations} iterations: the gradient is "
                f"{stop.point.gradient_norm:.1e}.",
                _result(Found(stop.point, request.configuration or ""), solver, converged=False),
            ) from None


def _result(found: Found, solver: Solver, converged: bool) -> Result:
    point, builder = found.point, found.point.orbitals.space.model.builder
    spinors, warnings = positive_energy_spinors(point), found.warnings
    full, empty = (spinors.energies[spinors.occupations == n] for n in (1, 0))
    if len(full) and np.any(np.abs(empty - full[-1]) < _CLOSE_LEVELS):
        warnings += (f"The highest occupied level is within {_CLOSE_LEVELS} Eh of an empty one.",)
    return Result(
        energy=point.energy,
        energy_terms=point.terms,
        converged=converged,
        iterations=solver.iterations,
        orbital_energies=spinors.energies,
        occupations=spinors.occupations,
        coefficients=spinors.coefficients,
        kramers_restricted=spinors.kramers_restricted,
        open_shells=spinors.open_shells,
        configuration=found.configuration,
        warnings=warnings,
        basis=builder.basis,
        hamiltonian=builder.hamiltonian,
    )
