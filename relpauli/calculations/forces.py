"""What the calculations that move nuclei share."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.calculations.hartree_fock import solve
from relpauli.calculations.problem import STATE_OPTIONS
from relpauli.errors import ConvergenceError, InputError
from relpauli.io.checkpoint import load
from relpauli.io.trajectory import read_gradient, write_gradient
from relpauli.properties.gradient import check_has_gradient, gradient
from relpauli.scf.accuracy import TOLERANCES, checked_accuracy, checked_tolerance
from relpauli.scf.result import Result
from relpauli.states.continuity import changes_of_state, has_multiplicity
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian, field_direction
from relpauli.system.molecule import Molecule

# A gradient's error is about the SCF's tolerance, and a difference over 0.01 bohr makes it a
# hundred times that in the curvature. A van der Waals mode has a curvature of 1e-4 Eh/bohr².
_TOLERANCE_FOR_CURVATURES = 1e-7


def continued_from(result: Result, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `hartree_fock` for the next geometry, which keeps the state of `result`."""
    return {name: x for name, x in options.items() if name not in STATE_OPTIONS} | {"guess": result}


def chooses_state(options: Mapping[str, Any]) -> bool:
    return any(options.get(x) is not None for x in STATE_OPTIONS)


def named_multiplicity(molecule: Molecule, options: Mapping[str, Any]) -> Any:
    """The multiplicity of the options if they choose a state, and else of the geometry's file."""
    return options.get("multiplicity") if chooses_state(options) else molecule.multiplicity


def changes_at(place: str, result: Result, previous: Result, named: object) -> tuple[str, ...]:
    """Warnings of a change of state between two geometries. A `named` multiplicity must hold."""
    if isinstance(named, Real) and not has_multiplicity(result, int(float(named)) - 1):
        raise ConvergenceError(f"At {place} the SCF could not hold multiplicity {named}.", result)
    return tuple(f"At {place}: {x}" for x in changes_of_state(result, previous))


def for_curvatures(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `hartree_fock` for gradients whose differences are to give a curvature.

    A fast SCF's tolerance puts H₂O₂'s torsion 100 cm⁻¹ off. Even at a tight tolerance, its grid
    leaves an error of 3 cm⁻¹ there, and more in a softer mode. So these SCFs are always full.
    """
    checked_accuracy(options.get("accuracy", "full"))
    tolerance = checked_tolerance(options.get("tolerance"), _TOLERANCE_FOR_CURVATURES)
    return {**options, "accuracy": "full", "tolerance": min(tolerance, TOLERANCES["full"])}


def solved_with_gradient(
    basis: Basis, hamiltonian: Hamiltonian, file: Path | None, options: Mapping[str, Any]
) -> tuple[Result, RealArray]:
    """`file` is the SCF's checkpoint. The gradient is kept beside it."""
    result = solve(basis.molecule, basis, hamiltonian, checkpoint=file, **options)
    if file is None:
        return result, gradient(result, **gradient_options(options))
    stored = file.with_suffix(".gradient.h5")
    if (nuclear_gradient := read_gradient(stored, result)) is None:
        nuclear_gradient = gradient(result, **gradient_options(options))
        write_gradient(stored, result, nuclear_gradient)
    return result, nuclear_gradient


def stored_or(proposed: RealArray, file: Path | None, within: float = np.inf) -> RealArray:
    """The positions stored in `file` if they lie `within` reach of those proposed, or else these.

    The run that wrote the file may have rounded or stepped differently.
    """
    if file is None or not file.exists():
        return proposed
    stored = load(file).molecule.positions
    fits = stored.shape == proposed.shape and np.linalg.norm(stored - proposed) < within
    return stored if fits else proposed


def gradient_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those keywords of `hartree_fock` that `gradient` shares."""
    return {name: options[name] for name in ("symmetry", "threads", "comm") if name in options}


def check_movable(molecule: Molecule, hamiltonian: Hamiltonian, open_shell: object) -> None:
    """Refuse, before any work, what has no optimum or no vibrations here."""
    check_has_gradient(hamiltonian, open_shell)
    if field_direction(hamiltonian.electric_field) is not None:
        raise InputError("Geometries and vibrations in an electric field are not implemented.")
    if any(atom.ghost for atom in molecule.atoms):
        raise InputError("Geometries and vibrations with ghost atoms are not implemented.")
