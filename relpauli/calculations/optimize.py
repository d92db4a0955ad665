"""Geometry optimisation."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from relpauli.arrays import RealArray
from relpauli.calculations.descent import Descent, Goal, NoImaginaryModeError
from relpauli.calculations.forces import (
    changes_at,
    check_movable,
    chooses_state,
    continued_from,
    for_curvatures,
    named_multiplicity,
    solved_with_gradient,
    stored_or,
)
from relpauli.calculations.hartree_fock import solve
from relpauli.calculations.kohn_sham import hamiltonian_for
from relpauli.calculations.probes import probe, softest_component
from relpauli.energy.method import Method
from relpauli.errors import (
    ConvergenceError,
    InputError,
    checked_flag,
    checked_integer,
    checked_number,
)
from relpauli.io.files import checked_folder, replacing
from relpauli.io.trajectory import Step, checked_trajectory, frames_at, write_trajectory
from relpauli.runtime.mpi import first_rank_leads
from relpauli.scf.accuracy import TOLERANCES, checked_accuracy
from relpauli.scf.result import Result, checked_callback
from relpauli.system.basis import Basis, BasisSpec, basis_on, checked_basis
from relpauli.system.constraints import checked_constraints
from relpauli.system.hamiltonian import Hamiltonian, checked_hamiltonian
from relpauli.system.molecule import Molecule, molecule_from_atoms, moved_to

# In Eh/bohr. Once the forces are this small, the SCFs are as precise as curvatures need.
_NEAR_THE_END = 5e-4
# In Eh. An SCF that is converged only roughly must end this much lower to be another state.
_LOWER_STATE = 1e-5
_GOAL_FILE = "goal.txt"


@dataclass(frozen=True, eq=False)
class Optimization:
    """The way to a minimum or a transition state. Everything is in atomic units."""

    result: Result
    """At the last geometry."""
    steps: tuple[Step, ...]


@first_rank_leads
def optimize(
    molecule: Molecule,
    basis: Basis | BasisSpec,
    hamiltonian: Hamiltonian | str | None = None,
    *,
    max_force: float = 5e-5,
    max_steps: int = 100,
    coordinates: str = "auto",
    keep_symmetry: bool = False,
    transition_state: bool = False,
    constraints: Iterable[Any] | None = None,
    trajectory: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_step: Callable[[Step], object] | None = None,
    **options: Any,
) -> Optimization:
    """Move the nuclei to a minimum of the energy. Each step starts from the last one's spinors.

    It needs ASE. The steps keep the point group. At the end a few more gradients measure the
    lowest curvatures, and if these show a saddle point or a distant minimum, the steps go on.

    Args:
        molecule: The geometry to start from.
        basis: As for `hartree_fock`.
        hamiltonian: As for `hartree_fock` or, with a functional, `kohn_sham`.
        max_force: At the end the force on every atom is below this, in Eh/bohr, and the predicted
            step of every atom is below 40 times this, in bohr.
        max_steps: The most geometries to step through.
        coordinates: "internal", by geomeTRIC, or "cartesian". "auto" takes the first from four
            atoms on.
        keep_symmetry: Stay in the start's point group, even on a saddle point.
        transition_state: Climb to the nearest saddle point instead. The curvature is measured at
            the start too, and at the end it must be negative along exactly one mode.
        constraints: What to hold, besides what the geometry's file does: ("atom", 0),
            ("bond", 0, 1), ("angle", 0, 1, 2) or ("torsion", 0, 1, 2, 3), with atoms from 0. A
            further number is the value to reach, in ångström or degrees. A string is read as on
            the command line, with atoms from 1: "bond 1 2 = 1.1".
        trajectory: An extended XYZ file, written after every step. By default it is
            trajectory.xyz in the checkpoint folder, if there is one. It replaces only an earlier
            trajectory, and never the one that `molecule` comes from.
        checkpoint: A folder for the spinors and gradient of each step. A run resumes from it.
        on_step: Is given each `Step`.
        **options: For `hartree_fock` or, with `functional`, for `kohn_sham`. Those that choose a
            state, and `guess`, are for the first geometry; the others keep its state.

    Raises:
        ConvergenceError: If the steps run out, or an SCF fails, or the search for a transition
            state ends at a minimum. It carries the last state.
    """
    basis = checked_basis(molecule, basis)
    hamiltonian = checked_hamiltonian(hamiltonian_for(hamiltonian, options), molecule)
    check_movable(molecule, hamiltonian, options.get("open_shell"))
    _check_settings(max_force, max_steps, on_step)
    goal = checked_goal(molecule, transition_state, constraints, keep_symmetry)
    isolated = not Method.checked(molecule, hamiltonian, options).surroundings
    descent = Descent(basis, coordinates, max_force, goal, isolated)
    folder = _checked_step_folder(checkpoint, goal)
    path = _checked_trajectory(trajectory, folder, molecule)
    accuracy = checked_accuracy(options.get("accuracy", "full"))
    settings = options
    is_precise = False
    steps = list[Step]()
    named = named_multiplicity(molecule, options)
    changes: tuple[str, ...] = ()
    for number in count(1):
        file = folder and folder / f"step-{number}.h5"
        starts_climb = goal.transition_state and number == 1
        at_step = for_curvatures(settings) if starts_climb else settings
        result, step = _solved(number, basis, hamiltonian, file, at_step, descent)
        if not is_precise:
            force = descent.largest_force(step)
            if is_precise := force < max(_NEAR_THE_END, max_force):
                settings = for_curvatures(settings)
            if force < max_force:  # This step may be the last.
                again = settings if file else continued_from(result, settings)
                result, step = _solved(number, basis, hamiltonian, file, again, descent)
        if number > 1:
            changes += changes_at(f"geometry {number}", result, settings["guess"], named)
        settings = continued_from(result, settings)
        steps.append(replace(step, accuracy=accuracy))
        if path is not None:
            write_trajectory(path, steps)
        if on_step is not None:
            on_step(steps[-1])
        if starts_climb:
            curvature = descent.curvature_at(step, roughly=True)
            stem = file and file.with_suffix(".first-probe")
            probe(curvature, result, stem, for_curvatures(settings))
            descent.start_climbing(curvature)
        positions = descent.after(step)
        if positions is None and descent.needs_test(step):
            positions = _after_test(descent, goal, step, result, file, settings)
        result = replace(result, accuracy=accuracy)
        if positions is None:
            break
        if number == max_steps:
            raise ConvergenceError(_not_reached(goal, step, max_force), result)
        following = folder and folder / f"step-{number + 1}.h5"
        positions = stored_or(positions, following)
        basis = basis_on(moved_to(molecule, positions), basis)
    warnings = descent.warnings + changes
    result = replace(result, warnings=result.warnings + warnings)
    wants_lowest = isinstance(named, str)  # "lowest" is the only word that a multiplicity may be.
    is_given = chooses_state(options) or named is not None or options.get("guess") is not None
    if is_given and not wants_lowest:
        result = _naming_its_state(result)
    elif number > 1 and (warnings := _lower_state_warnings(result, file, options)):
        result = _naming_its_state(replace(result, warnings=result.warnings + warnings))
    return Optimization(result, tuple(steps))


def _after_test(
    descent: Descent,
    goal: Goal,
    step: Step,
    result: Result,
    file: Path | None,
    settings: dict[str, Any],
) -> RealArray | None:
    """Measure the curvature. Returns the next positions, or None at the goal."""
    curvature = descent.curvature_at(step)
    stem = file and file.with_suffix(".symmetric-probe" if goal.keep_symmetry else ".probe")
    if not any(goal):
        settings["guess"] = softest_component(curvature, result, stem, settings)
    probe(curvature, result, stem, settings)
    try:
        return descent.after_test(step, curvature)
    except NoImaginaryModeError:
        raise ConvergenceError(
            f"No transition state: after {step.number} steps the geometry is stationary, and has "
            "no imaginary mode. Start nearer to the top of the barrier.",
            result,
        ) from None


def checked_goal(
    molecule: Molecule, transition_state: object, constraints: object, keep_symmetry: object
) -> Goal:
    if unread := [x for x in molecule.constraints if isinstance(x, str)]:
        raise InputError(
            f"The geometry's file has constraints that cannot be held ({'; '.join(unread)}). "
            "Remove them, and name each atom, bond, angle or torsion to freeze."
        )
    lists = molecule.constraints, () if constraints is None else constraints
    held = [x for each in lists for x in checked_constraints(each, len(molecule.atoms))]
    return Goal(
        checked_flag("transition_state", transition_state),
        list(dict.fromkeys(held)),
        checked_flag("keep_symmetry", keep_symmetry),
    )


def _check_settings(max_force: float, max_steps: int, on_step: object) -> None:
    if not 0 < checked_number("max_force", max_force) <= 1:
        raise InputError(f"max_force must be positive and at most 1, not {max_force}.")
    checked_integer("max_steps", max_steps, 1)
    checked_callback(on_step, "on_step")


def _checked_step_folder(checkpoint: Any, goal: Goal) -> Path | None:
    """Only step-1.h5 shows which calculation the later steps belong to, so they need it."""
    folder = checked_folder(checkpoint)
    if folder is not None and not (folder / "step-1.h5").exists():
        for file in sorted(folder.glob("step-*.h5")):
            if re.fullmatch(r"step-[0-9]+(\..+)?", file.stem):
                raise InputError(
                    f"{file} may be of another optimisation, since step-1.h5 is missing. Remove "
                    "the other steps too, or choose another folder."
                )
    if folder is not None:
        _check_same_goal(folder, goal)
    return folder


def _check_same_goal(folder: Path, goal: Goal) -> None:
    """A file in the folder names the goal. With none, its steps lead to a plain minimum."""
    path = folder / _GOAL_FILE
    stored = path.read_text("utf-8", "replace").strip() if path.is_file() else ""
    if stored == goal.name:
        return
    if path.exists() or (folder / "step-1.h5").exists():
        raise InputError(
            f"{folder} holds the search for {stored[:200] or 'a minimum'}, and not for "
            f"{goal.name or 'a minimum'}. Choose another folder."
        )
    with replacing(path) as output:
        output.write(f"{goal.name}\n".encode())


def _checked_trajectory(trajectory: Any, folder: Path | None, start: Molecule) -> Path | None:
    """The trajectory's path. Under the default name, only this job's own file may be replaced."""
    if trajectory is not None:
        return checked_trajectory(trajectory, start)
    if folder is None:
        return None
    path = checked_trajectory(folder / "trajectory.xyz", start)
    frames = frames_at(path, start)
    if frames and not (frames[0] and (folder / "step-1.h5").exists()):
        raise InputError(
            f"{path} is the trajectory of another calculation, and would be lost. Choose another "
            "folder, or another name for the trajectory."
        )
    return path


def _solved(
    number: int,
    basis: Basis,
    hamiltonian: Hamiltonian,
    file: Path | None,
    options: dict[str, Any],
    descent: Descent,
) -> tuple[Result, Step]:
    result, gradient = solved_with_gradient(basis, hamiltonian, file, options)
    multiplicity = _multiplicity_to_name(result)
    step = Step(number, result.molecule, result.energy, gradient, result.accuracy, multiplicity)
    return result, descent.with_held_forces(step)


def _not_reached(goal: Goal, last: Step, max_force: float) -> str:
    reason = f"the largest force is {last.largest_force:.1e} Eh/bohr"
    if last.largest_force < max_force:
        reason += ", but the energy would still fall in a further step"
    sought = "transition state" if goal.transition_state else "minimum"
    return f"No {sought} in {last.number} steps: {reason}."


def _multiplicity_to_name(result: Result) -> int | None:
    """None for a broken-symmetry singlet, since multiplicity=1 asks for the closed shell."""
    is_broken_singlet = result.multiplicity == 1 and not result.kramers_restricted
    return None if is_broken_singlet else result.multiplicity


def _naming_its_state(result: Result) -> Result:
    """So that a new calculation on `result.molecule` has this state, and not the lowest."""
    old = result.molecule
    multiplicity = _multiplicity_to_name(result)
    new = molecule_from_atoms(old.atoms, old.charge, old.nucleus, multiplicity, old.constraints)
    return replace(result, basis=basis_on(new, result.basis))


def _lower_state_warnings(
    result: Result, file: Path | None, options: dict[str, Any]
) -> tuple[str, ...]:
    """The lowest state at the start need not be the lowest at the end, so search again there."""
    rough = options | {
        "tolerance": TOLERANCES["fast"],
        "checkpoint": file and file.with_suffix(".lowest.h5"),
    }
    try:
        lowest = solve(result.molecule, result.basis, result.hamiltonian, **rough)
    except ConvergenceError as error:
        return (f"The search for a lower state at the final geometry did not finish. {error}",)
    if lowest.energy > result.energy - _LOWER_STATE - (lowest.estimated_error or 0):
        return ()
    multiplicity = _multiplicity_to_name(lowest)
    state = f"multiplicity {multiplicity}" if multiplicity else "a broken-symmetry singlet"
    remedy = "optimise again from this geometry with no multiplicity named"
    if multiplicity not in (None, result.multiplicity):
        remedy = f"optimise with multiplicity={multiplicity}"
    return (
        f"The optimisation kept the state of its start, with multiplicity {result.multiplicity} "
        f"and {result.energy:.6f} Eh at the final geometry. Another state is lower there: {state}, "
        f"with {lowest.energy:.6f} Eh. To get it, {remedy}.",
    )
