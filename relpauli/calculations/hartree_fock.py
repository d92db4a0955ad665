"""The Hartree–Fock calculation, from its input to its result."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from relpauli.calculations.problem import Problem
from relpauli.calculations.scf_run import self_consistent
from relpauli.energy.method import method_keywords
from relpauli.runtime.mpi import first_rank_leads
from relpauli.scf.result import Iteration, Result
from relpauli.system.basis import Basis, BasisSpec
from relpauli.system.hamiltonian import DEFAULT_HAMILTONIAN, Hamiltonian
from relpauli.system.molecule import Molecule


def hartree_fock(
    molecule: Molecule,
    basis: Basis | BasisSpec,
    hamiltonian: Hamiltonian | str = DEFAULT_HAMILTONIAN,
    *,
    point_charges: ArrayLike | None = None,
    solvent: str | float | None = None,
    guess: Result | None = None,
    configuration: str | None = None,
    open_shell: str = "unrestricted",
    filling: str | None = None,
    multiplicity: int | str | None = None,
    core_hole: str | None = None,
    check_stability: bool = False,
    accuracy: str = "full",
    algorithm: str = "auto",
    threshold: float | None = None,
    symmetry: bool = True,
    tolerance: float | None = None,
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
        point_charges: Rows of x, y, z in bohr and a charge, which stay fixed in space.
        solvent: A continuum (C-PCM) around the molecule: a name such as "water", or its ε.
        guess: An earlier result, in any basis and geometry. Its state is kept unless the
            atoms or the charge differ, or another is asked for. By default, the sum of the atoms.
        configuration: For an atom, such as "[Xe] 4f7 5d1 6s2"; by default the ground one. For
            a molecule, "closed" or its open shells as electrons/spinors, such as "3/4". An
            average may name a metal's shell, such as "Co 3d"; an f shell is its default.
        open_shell: "unrestricted" for one determinant, or "average" for the average of the
            configuration.
        filling: "hund", "jj" or, for an atom, its open spinors, such as "2p1/2 2p3/2(3/2,1/2)".
            By default the lowest is searched for.
        multiplicity: 2S + 1, which holds or else the run fails; 1 is a closed shell. By default it
            is the lowest state found, where a closed shell gives way only to a higher multiplicity.
            "lowest" tries the other multiplicities even if none seems near.
        core_hole: For a molecule, the atom and subshell that lack an electron, such as "O 1s" or
            "Au3 2p1/2". The molecule's charge is that of the state with the hole.
        check_stability: Test a molecule's state for instabilities, even if nothing casts doubt on
            it. An open shell follows them, and a closed shell warns.
        accuracy: "full", or "fast" for an approximate energy, within about 1e-5 Eh an atom.
        algorithm: "auto", "direct", "one-centre", or one of those that hold all integrals:
            "in-core", "two-spinor" and "unrestricted-balance".
        threshold: Contributions with a Schwarz × density bound below this may be skipped. By
            default it is what the accuracy needs, and 1e-12 or less for a small molecule.
        symmetry: Whether to save time by the molecule's symmetry, which may hold only to about
            1e-5 bohr. The lowest levels are filled, whatever their symmetry.
        tolerance: On the norm of the orbital gradient. The energy's error is about its square. By
            default it is 1e-6, or 1e-4 when fast.
        max_iterations: For all stages together.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments
            count, it alone writes and calls back, and every rank gets the result.
        checkpoint: A file to write after every iteration. If it exists, the run resumes from it.
        callback: Is given an `Iteration` after each step.

    Raises:
        InputError: If the input cannot be used.
        ConvergenceError: If the iterations run out, or a named state does not hold. It
            carries the last state.
    """
    options: dict[str, Any] = {
        "point_charges": point_charges,
        "solvent": solvent,
        "guess": guess,
        "configuration": configuration,
        "open_shell": open_shell,
        "filling": filling,
        "multiplicity": multiplicity,
        "core_hole": core_hole,
        "check_stability": check_stability,
        "accuracy": accuracy,
        "algorithm": algorithm,
        "threshold": threshold,
        "symmetry": symmetry,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "threads": threads,
        "comm": comm,
        "checkpoint": checkpoint,
        "callback": callback,
    }
    return solve(molecule, basis, hamiltonian, **options)


@first_rank_leads
def solve(
    molecule: Molecule, basis: Basis | BasisSpec, hamiltonian: Hamiltonian | str, **options: Any
) -> Result:
    """By any method. The options are those of `hartree_fock` and of `method_keywords`."""
    return self_consistent(problem_of(molecule, basis, hamiltonian, **options))


def problem_of(
    molecule: Molecule, basis: Basis | BasisSpec, hamiltonian: Hamiltonian | str, **options: Any
) -> Problem:
    """The checked input of `solve`."""
    return Problem.checked(molecule, basis, hamiltonian, with_defaults(options))


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """Each keyword of `hartree_fock` that is not given has the default of its signature."""
    defaults = hartree_fock.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys() - {*method_keywords()}:
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    return {**defaults, **options}
