"""`casci` and `casscf` as users call them. Each finds the averaged SCF that it needs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relpauli.calculations.hartree_fock import solve
from relpauli.correlation.correlated_spinors import spinor_label
from relpauli.errors import InputError, checked_integer
from relpauli.io.files import checked_path
from relpauli.io.saved_work import SavedWork, fingerprint_of
from relpauli.multiplets.casci import states_of
from relpauli.multiplets.casscf import TOLERANCES, Search, checked_weights
from relpauli.multiplets.model import Partition, check_method
from relpauli.multiplets.states import Multiplets, raised_count_warnings
from relpauli.reference.reference import Reference
from relpauli.reference.spinor_space import SpinorChoice
from relpauli.runtime.mpi import first_rank_leads
from relpauli.scf.accuracy import checked_tolerance
from relpauli.scf.result import Iteration, Result, checked_callback, checked_result
from relpauli.states.continuity import depth_of_hole
from relpauli.states.request import open_f_shells
from relpauli.states.subshell_name import parse_subshell_name
from relpauli.system.configurations import ground_configuration, is_molecular
from relpauli.system.molecule import Molecule


@first_rank_leads
def casci(
    result: Result,
    active: SpinorChoice | None = None,
    count: int | None = None,
    *,
    threads: int | None = None,
    comm: Any = None,
) -> Multiplets:
    """Full CI among some of a result's spinors, with its whole Hamiltonian.

    Args:
        result: A converged closed shell, or the average of a configuration. For an unrestricted
            determinant, that average is converged first, and `active` counts its spinors.
        active: Whole Kramers pairs: a range or a list, counted from 0, or a name such as "Dy 4f".
            By default, the open shells.
        count: How many states. It is raised if it would cut a degenerate level. By default all of
            up to 4,000 determinants, and the ground level of more.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. They share the integrals.
    """
    result, notes = _in_kramers_pairs("CASCI", result, active, threads, comm)
    partition = Partition.of(result, active, threads)
    wanted = partition.checked_count(count, threads)
    found = states_of(Reference(result, threads, comm), partition, wanted)
    return replace(found, warnings=notes + raised_count_warnings(count, len(found.energies)))


@first_rank_leads
def casscf(
    result: Result,
    active: SpinorChoice | None = None,
    count: int | None = None,
    *,
    weights: Sequence[float] | None = None,
    tolerance: float | None = None,
    max_iterations: int = 300,
    threads: int | None = None,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> Multiplets:
    """State-averaged CASSCF: `casci`, in the Kramers pairs that minimise the states' mean energy.

    Args:
        result: As for `casci`.
        active: As for `casci`. Spinors that are named, or are the open shells, must stay what they
            are. Those given by number may turn into others.
        count: How many states to average. By default as for `casci`, but a closed shell's ground
            state alone.
        weights: One for each state, and the same within a degenerate level. By default all equal.
        tolerance: On the norm of the orbital gradient. By default 1e-5, or 1e-4 when fast.
        max_iterations: Of the spinors.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments count.
        checkpoint: A file. A stopped run resumes from its last spinors.
        callback: Is given an `Iteration` after each step.

    Raises:
        ConvergenceError: If the iterations run out, or named spinors turn into others.
    """
    callback = checked_callback(callback)
    max_iterations = checked_integer("max_iterations", max_iterations, 1)
    path = None if checkpoint is None else checked_path("checkpoint", checkpoint)
    result, notes = _in_kramers_pairs("CASSCF", result, active, threads, comm)
    tolerance = checked_tolerance(tolerance, TOLERANCES[result.accuracy])
    partition = Partition.of(result, active, threads)
    if count is None and (weights is not None or not result.open_shells):
        count = 1 if weights is None else np.size(weights)
    shares = checked_weights(weights, partition.checked_count(count, threads))
    task = f"CASSCF of spinors {spinor_label(partition.active, ' to ')} with {len(shares)} states"
    task += "" if weights is None else f" and the weights {shares.tolist()}"
    work = SavedWork(path, fingerprint_of(result, task))
    is_named = active is None or isinstance(active, str)
    search = Search(result, partition, shares, is_named, work, threads, comm)
    found = search.converged(tolerance, max_iterations, callback)
    notes += raised_count_warnings(count, len(found.energies))
    return replace(found, warnings=notes + found.warnings)


def configuration_for(molecule: Molecule, active: object) -> str | None:
    """The name of the active spinors, if they are the open d or f shell of a metal in a complex."""
    named = parse_subshell_name(str(active))
    if not named or named.twice_j or named.subshell.l < 2 or len(molecule.atoms) == 1:
        return None
    charges = [molecule.atoms[k].nuclear_charge for k in named.atoms(molecule)]
    is_occupied = all(named.subshell in ground_configuration(z) for z in charges)
    return str(active) if charges and is_occupied else None


def _in_kramers_pairs(
    name: str, result: Result, active: SpinorChoice | None, threads: int | None, comm: Any
) -> tuple[Result, tuple[str, ...]]:
    """The result if it is Kramers-restricted. Otherwise its average of configuration, with a note.

    Unrestricted spinors would split each Kramers doublet, and every level of an atom.
    """
    check_method(name, checked_result(result).hamiltonian, result.functional)
    if result.kramers_restricted:
        return result, ()
    molecule, configuration = result.molecule, result.configuration
    if is_molecular(configuration) and depth_of_hole(result):
        raise InputError(
            f"{name} cannot start from a determinant with a hole below its HOMO, such as a core "
            "hole: the average of its configuration would fill that hole."
        )
    if is_molecular(configuration) and open_f_shells(molecule):
        configuration = None
    options = {
        "accuracy": result.accuracy,
        "threads": threads,
        "comm": comm,
    } | result.method.keywords
    options["configuration"] = configuration_for(molecule, active) or configuration
    found = solve(molecule, result.basis, result.hamiltonian, open_shell="average", **options)
    return found, (f"The spinors are those of the average of {found.configuration}.",)
