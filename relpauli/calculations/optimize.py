"""Geometry optimisation."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from relpauli.arrays import RealArray
from relpauli.calculations.forces import check_movable, continued_from, gradient_options
from relpauli.calculations.geometry_search import CartesianSearch, InternalSearch, search_for
from relpauli.calculations.kohn_sham import hamiltonian_for, solve
from relpauli.errors import ConvergenceError, InputError, checked_integer, checked_number
from relpauli.io.checkpoint import load
from relpauli.io.checksummed_hdf5 import checked_export_path
from relpauli.io.files import checked_folder
from relpauli.io.trajectory import Step, read_gradient, write_gradient, write_trajectory
from relpauli.properties.gradient import gradient
from relpauli.runtime.mpi import on_first_rank
from relpauli.scf.result import Result
from relpauli.system.basis import Basis, BasisSpec, basis_on, checked_basis
from relpauli.system.hamiltonian import Hamiltonian, checked_hamiltonian
from relpauli.system.molecule import Molecule, moved_to


@dataclass(frozen=True, eq=False)
class Optimization:
    """The way to a stationary geometry. Everything is in atomic units."""

    result: Result
    """At the last geometry."""
    steps: tuple[Step, ...]


def optimize(
    molecule: Molecule,
    basis: Basis | BasisSpec,
    hamiltonian: Hamiltonian | str | None = None,
    *,
    max_force: float = 5e-5,
    max_steps: int = 100,
    coordinates: str = "auto",
    trajectory: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_step: Callable[[Step], object] | None = None,
    **options: Any,
) -> Optimization:
    """Move the nuclei to a minimum of the energy. Each step starts from the last one's spinors.

    It needs ASE. A symmetric geometry keeps its symmetry, and so may end at a saddle point.

    Args:
        molecule: The geometry to start from.
        basis: As for `hartree_fock`.
        hamiltonian: As for `hartree_fock` or, with a functional, `kohn_sham`.
        max_force: It stops when the force on every atom is below this, in Eh/bohr.
        max_steps: The most geometries to compute.
        coordinates: "internal", by geomeTRIC, or "cartesian". "auto" takes the first from four
            atoms on.
        trajectory: An extended XYZ file, written after every step. By default it is
            trajectory.xyz in the checkpoint folder, if there is one.
        checkpoint: A folder for the spinors and gradient of each step. A run resumes from it.
        on_step: Is given each `Step`.
        **options: For `hartree_fock` or, with `functional`, for `kohn_sham`. Those that choose a
            state, and `guess`, are for the first geometry; the others keep its state.

    Raises:
        ConvergenceError: If the steps run out, or an SCF fails. It carries the last state.
    """
    basis = checked_basis(molecule, basis)
    hamiltonian = checked_hamiltonian(hamiltonian_for(hamiltonian, options), molecule)
    check_movable(molecule, hamiltonian, options.get("open_shell"))
    _check_settings(max_force, max_steps, on_step)
    search = search_for(molecule, coordinates)
    comm = options.get("comm")
    folder = on_first_rank(comm, lambda: checked_folder(checkpoint))
    target = trajectory if trajectory is not None else folder and folder / "trajectory.xyz"
    path = None if target is None else on_first_rank(comm, lambda: checked_export_path(target))
    steps = list[Step]()
    for number in count(1):
        file = folder and folder / f"step-{number}.h5"
        if number > 1:
            # The geometry of an earlier run may differ from this one by rounding.
            positions = on_first_rank(comm, partial(_next_positions, search, steps[-1], file))
            basis = basis_on(moved_to(molecule, positions), basis)
        result, nuclear_gradient = _solved(basis, hamiltonian, file, options)
        options = continued_from(result, options)
        steps.append(
            Step(number, result.molecule, result.energy, nuclear_gradient, result.accuracy)
        )
        on_first_rank(comm, partial(_record, steps, path, on_step))
        if steps[-1].largest_force < max_force:
            break
        if number == max_steps:
            raise ConvergenceError(
                f"No minimum in {number} steps: the largest force is "
                f"{steps[-1].largest_force:.1e} Eh/bohr.",
                result,
            )
    return Optimization(result, tuple(steps))


def _check_settings(max_force: float, max_steps: int, on_step: object) -> None:
    if checked_number("max_force", max_force) <= 0:
        raise InputError(f"max_force must be positive, not {max_force}.")
    checked_integer("max_steps", max_steps, 1)
    if on_step is not None and not callable(on_step):
        raise InputError(f"on_step must be a function, not {on_step!r}.")


def _solved(
    basis: Basis, hamiltonian: Hamiltonian, file: Path | None, options: dict[str, Any]
) -> tuple[Result, RealArray]:
    result = solve(basis.molecule, basis, hamiltonian, checkpoint=file, **options)
    comm = options.get("comm")
    stored = file and file.with_suffix(".gradient.h5")
    nuclear_gradient = None
    if stored:
        nuclear_gradient = on_first_rank(comm, lambda: read_gradient(stored, result))
    if nuclear_gradient is None:
        nuclear_gradient = gradient(result, **gradient_options(options))
        if stored:
            on_first_rank(comm, lambda: write_gradient(stored, result, nuclear_gradient))
    return result, nuclear_gradient


def _record(steps: list[Step], path: Path | None, on_step: Callable[[Step], object] | None) -> None:
    if path is not None:
        write_trajectory(path, steps)
    if on_step is not None:
        on_step(steps[-1])


def _next_positions(
    search: CartesianSearch | InternalSearch, last: Step, file: Path | None
) -> RealArray:
    proposed = search.after(last)
    if file is None or not file.exists():
        return proposed
    stored = load(file).molecule.positions
    return stored if stored.shape == proposed.shape else proposed
