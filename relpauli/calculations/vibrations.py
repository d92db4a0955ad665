"""Harmonic vibrations, from central differences of analytic gradients."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from relpauli.arrays import RealArray
from relpauli.calculations.forces import check_movable, gradient_options
from relpauli.calculations.hartree_fock import STATE_OPTIONS
from relpauli.calculations.kohn_sham import method_of, solve
from relpauli.constants import DALTON
from relpauli.errors import InputError, checked_number
from relpauli.io.files import checked_folder
from relpauli.properties.gradient import gradient
from relpauli.scf.result import Result, checked_result
from relpauli.system.basis import basis_on
from relpauli.system.masses import isotope_mass
from relpauli.system.molecule import Molecule, moved_to

# An optimiser leaves a linear molecule bent by less than this, in bohr. It still has two bends.
_OFF_AXIS = 0.01
# A shorter step could leave a geometry so nearly symmetric that it is solved as if it were.
_MISTAKEN_FOR_ROUNDING = 2e-3


@dataclass(frozen=True, eq=False)
class Vibrations:
    """Everything is in atomic units."""

    frequencies: RealArray
    """ħω, ascending, without translations and rotations. An imaginary one is given as negative."""
    modes: RealArray
    """[mode, atom, 3]: Cartesian displacements of unit length."""
    hessian: RealArray
    """(3 atoms, 3 atoms)."""
    masses: RealArray
    """Of the atoms, as the isotopes that the molecule names."""


def vibrations(
    result: Result,
    *,
    step: float = 0.005,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Vibrations:
    """The harmonic vibrations about a geometry, which should be stationary.

    It takes two gradients for each internal coordinate, since no energy depends on the others.

    Args:
        result: A converged result. Every displaced geometry starts from it, and keeps its state.
        step: The length of each displacement, in bohr.
        checkpoint: A folder for one checkpoint of each displacement, from which a run resumes.
        **options: For `hartree_fock`, except those that choose a state. The accuracy is by
            default that of the result. The functional, if there is one, is always the result's.
    """
    molecule = checked_result(result).molecule
    hamiltonian = result.hamiltonian
    open_shell = "average" if result.open_shells else options.get("open_shell")
    check_movable(molecule, hamiltonian, open_shell)
    if fixed := {"guess", *STATE_OPTIONS} & set(options):
        raise InputError(f"{min(fixed)} cannot be given: the vibrations are those of the result.")
    options = (result._method._asdict() if result._method else {}) | options
    if method_of(options) != result._method:
        raise InputError("The functional, grid and dispersion must be those of the result.")
    if not 1e-5 <= checked_number("The step", step) <= 0.1:
        raise InputError(f"The step must be from 1e-5 to 0.1 bohr, not {step:g}.")
    folder = checked_folder(checkpoint)
    options.setdefault("accuracy", result.accuracy)
    if step < _MISTAKEN_FOR_ROUNDING:
        options["symmetry"] = False

    def displaced_gradient(name: str, shift: RealArray) -> RealArray:
        # Rounded, so that a resumed run on another machine meets the same geometry.
        moved = moved_to(molecule, np.round(molecule.positions + shift.reshape(-1, 3), 11))
        path = folder and folder / f"displacement-{name}.h5"
        basis = basis_on(moved, result.basis)
        displaced = solve(moved, basis, hamiltonian, guess=result, checkpoint=path, **options)
        return gradient(displaced, **gradient_options(options))

    internal = _displacements(molecule.positions)
    changes = [
        (displaced_gradient(f"{k}+", step * x) - displaced_gradient(f"{k}-", -step * x)).ravel()
        / (2 * step)
        for k, x in enumerate(internal.T, start=1)
    ]
    reduced = np.reshape(changes, internal.T.shape) @ internal
    return _normal_modes(molecule, internal @ (reduced + reduced.T) / 2 @ internal.T)


def _normal_modes(molecule: Molecule, hessian: RealArray) -> Vibrations:
    masses = DALTON * np.array([isotope_mass(x.symbol, x.mass_number) for x in molecule.atoms])
    weighted = (
        _internal_motions(molecule.positions, masses) / np.sqrt(np.repeat(masses, 3))[:, None]
    )
    squares, mixing = np.linalg.eigh(weighted.T @ hessian @ weighted)
    modes = (weighted @ mixing).T
    modes = (modes / np.linalg.norm(modes, axis=1, keepdims=True)).reshape(
        len(modes), len(masses), 3
    )
    return Vibrations(np.sign(squares) * np.sqrt(np.abs(squares)), modes, hessian, masses)


def _displacements(positions: RealArray) -> RealArray:
    """Internal motions that depend only on the geometry, so a resumed run takes the same ones."""
    internal = _internal_motions(positions, np.ones(len(positions)))
    distinct = np.sqrt(np.arange(positions.size) + 2)
    columns = internal @ np.linalg.eigh(internal.T * distinct @ internal)[1]
    return columns * np.copysign(1, distinct @ columns)


def _internal_motions(positions: RealArray, masses: RealArray) -> RealArray:
    """Orthonormal, mass-weighted columns that neither translate nor rotate the molecule."""
    offsets = positions - np.average(positions, axis=0, weights=masses)
    axes = np.linalg.svd(offsets)[2]
    rotations = [x for axis in axes if np.abs(x := np.cross(axis, offsets)).max() > _OFF_AXIS]
    translations = [axis + 0 * offsets for axis in axes]
    rigid = np.sqrt(masses)[:, None] * [*translations, *rotations]
    return null_space(rigid.reshape(len(rigid), -1))
