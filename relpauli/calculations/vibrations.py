"""Harmonic vibrations, from central differences of analytic gradients."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.calculations.forces import (
    check_movable,
    continued_from,
    for_curvatures,
    solved_with_gradient,
    stored_or,
)
from relpauli.calculations.problem import STATE_OPTIONS
from relpauli.calculations.thermochemistry import (
    ATMOSPHERE,
    NOT_STATIONARY,
    ROOM_TEMPERATURE,
    Centre,
    Thermochemistry,
    electronic_degeneracy,
    ideal_gas,
)
from relpauli.constants import DALTON
from relpauli.energy.method import Method
from relpauli.errors import ConvergenceError, InputError, checked_number
from relpauli.io.files import checked_folder
from relpauli.io.trajectory import longest
from relpauli.runtime.mpi import USERS_CALL, first_rank_leads
from relpauli.scf.result import Result, checked_result
from relpauli.states.continuity import changes_of_state
from relpauli.states.nearby_symmetry import is_symmetric
from relpauli.symmetry.motions import (
    generating_motions,
    internal_motions,
    on_all_coordinates,
    rotations,
)
from relpauli.symmetry.operations import Operation, identity, near_operations
from relpauli.system.basis import basis_on
from relpauli.system.masses import isotope_mass
from relpauli.system.molecule import moved_to

# How far an atom may be from the axis, as a share of the molecule's length, for it to be tested
# for a second bend: at a stationary geometry, and at any other.
_FLOPPY_BEND = 0.15
_SLIGHT_BEND = 0.01
# In bohr. After a shorter step, the SCF could take the displacement for rounding and symmetrise it.
_MISTAKEN_FOR_ROUNDING = 2e-3
# A larger change in a spinor's coefficient is not linear in the displacement.
_LINEAR_CHANGE = 0.1
# In bohr.
_SAME_GEOMETRY = 1e-9
# The images of the displacements have singular values of order one, and the rest are rounding.
_DEPENDENT = 0.05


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
    intensities: RealArray = field(default_factory=lambda: np.empty(0))
    """Of infrared absorption: |∂μ/∂Q|² for each mode, in e²/mₑ. One is 1.777e6 km/mol."""
    _about: Centre | None = field(default=None, repr=False)

    @property
    def _centre(self) -> Centre:
        if self._about is None:
            raise InputError("These modes have no geometry. Take them from relpauli.vibrations.")
        return self._about

    @property
    def positions(self) -> RealArray:
        """(atoms, 3): the geometry that the molecule vibrates about."""
        return self._centre.molecule.positions

    def thermochemistry(
        self,
        temperature: float = ROOM_TEMPERATURE,
        pressure: float = ATMOSPHERE,
        *,
        degeneracy: int | None = None,
    ) -> Thermochemistry:
        """Of the ideal gas, at a minimum or a transition state. It needs ASE.

        Args:
            temperature: In K.
            pressure: In Pa.
            degeneracy: Of the electronic level. By default, that which the determinant suggests.

        Raises:
            InputError: If the geometry is not stationary, or has several imaginary modes.
        """
        conditions = temperature, pressure
        return ideal_gas(self._centre, self.frequencies, self.masses, conditions, degeneracy)


@first_rank_leads
def vibrations(
    result: Result,
    *,
    step: float = 0.005,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Vibrations:
    """The harmonic vibrations about a geometry, which should be stationary.

    It takes two gradients for each internal coordinate, since no energy depends on the others.
    A closed shell's point group gives most of those from a few.
    A molecule that is bent only by the forces left on it counts as linear, and has both bends.
    Among point charges it has 3N modes, since its translations and rotations are hindered.

    Args:
        result: A converged result. Every displaced geometry starts from it, and keeps its state.
        step: The length of each displacement, in bohr.
        checkpoint: A folder for one checkpoint of each displacement, from which a run resumes.
        **options: For `hartree_fock`, except those that choose a state. The terms of the energy
            are always the result's. Differences magnify noise, so the displaced SCFs are
            full ones at either accuracy, and their tolerance is 1e-7 by default and 1e-6 at most.
    """
    molecule = checked_result(result).molecule
    hamiltonian = result.hamiltonian
    open_shell = "average" if result.open_shells else options.get("open_shell")
    check_movable(molecule, hamiltonian, open_shell)
    if fixed := {"guess", *STATE_OPTIONS} & set(options):
        raise InputError(f"{min(fixed)} cannot be given: the vibrations are those of the result.")
    options = result.method.keywords | options
    if difference := Method.checked(molecule, hamiltonian, options).difference_from(result.method):
        raise InputError(
            f"The terms of the energy must be those of the result: {difference} differs."
        )
    if not 1e-5 <= checked_number("The step", step) <= 0.1:
        raise InputError(f"The step must be from 1e-5 to 0.1 bohr, not {step:g}.")
    options = continued_from(result, for_curvatures(options))
    folder = checked_folder(checkpoint)
    uses_symmetry = options.get("symmetry", True) is True
    if step < _MISTAKEN_FOR_ROUNDING:
        options["symmetry"] = False
    positions = molecule.positions
    gradients = list[tuple[RealArray, RealArray]]()
    dipole_slopes = list[RealArray]()

    def displaced(name: str, shift: RealArray, guess: Result = result) -> tuple[Result, RealArray]:
        # Rounded, so that a resumed run on another machine meets the same geometry.
        moved = moved_to(molecule, np.round(positions + shift.reshape(-1, 3), 11))
        file = folder and folder / f"displacement-{name}.h5"
        basis = basis_on(moved, result.basis)
        found, gradient = solved_with_gradient(basis, hamiltonian, file, options | {"guess": guess})
        for change in changes_of_state(found, result):
            raise ConvergenceError(f"Displacement {name} gives no curvature. {change}", found)
        return found, gradient.ravel()

    def hessian_along(directions: RealArray) -> RealArray:
        """The Hessian from these columns. Only those that are new need gradients."""
        for k in range(len(gradients), directions.shape[1]):
            shift = step * directions[:, k]
            ahead, forward = displaced(f"{k + 1}+", shift)
            behind, backward = displaced(f"{k + 1}-", -shift, _mirrored(ahead, result))
            gradients.append((forward, backward))
            dipole_slopes.append((ahead.dipole - behind.dipole) / (2 * step))
        changes = [(forward - backward) / (2 * step) for forward, backward in gradients]
        return _hessian(directions, np.reshape(changes, directions.T.shape).T, group)

    is_free = not result.method.surroundings
    directions = _displacements(positions) if is_free else np.eye(positions.size)
    is_linear = directions.shape[1] == positions.size - 5
    operations = _symmetry_of(result) if uses_symmetry and not is_linear else []
    if len(operations) < 2 or _holds_steps_along(step * directions, positions, folder):
        operations = [identity(molecule)]
    group = list(map(on_all_coordinates, operations))
    if len(group) > 1:
        directions = generating_motions(directions, group)
    hessian = hessian_along(directions)
    force = longest(np.mean(gradients, axis=(0, 1)).reshape(-1, 3)) if gradients else 0.0
    if gradients and is_free and not is_linear and _may_be_linear(positions, force):
        _, gradient = displaced("0", 0 * positions)
        if is_linear := _straightens(positions, gradient, hessian):
            directions = np.column_stack([directions, _second_bend(positions)])
            hessian = hessian_along(directions)
    if force > NOT_STATIONARY:
        warnings.warn(
            f"This geometry is not stationary: the largest force is {force:.1e} Eh/bohr. The "
            "frequencies are the curvatures here. For those of the minimum, optimise it first.",
            stacklevel=USERS_CALL,
        )
    state = result.energy, result.accuracy, electronic_degeneracy(result)
    centre = Centre(molecule, *state, force, is_linear, is_free)
    slopes = np.reshape(dipole_slopes, (-1, 3))
    polar_tensor = _polar_tensor(centre, result.dipole, directions, slopes, operations)
    return _normal_modes(centre, hessian, polar_tensor)


def _mirrored(ahead: Result, centre: Result) -> Result:
    """A guess for the opposite displacement: C(−x) ≈ 2 C(0) − C(x).

    The spinors of an open shell can turn far in a short step, so they are not extrapolated.
    """
    if not (ahead.kramers_restricted and centre.kramers_restricted):
        return centre
    moved, still = (x.coefficients[:, x.occupations == 1] for x in (ahead, centre))
    # The combinations of the moved spinors that are nearest to the ones at the centre.
    change = moved @ np.linalg.lstsq(moved, still)[0] - still
    if np.abs(change).max(initial=0) > _LINEAR_CHANGE:
        return centre
    coefficients = centre.coefficients.copy()
    coefficients[:, centre.occupations == 1] -= change
    return replace(centre, coefficients=coefficients)


def _symmetry_of(result: Result) -> list[Operation]:
    """The molecule's point group, if the state has it."""
    state = result.uncontracted
    is_shared = result.method.is_isolated and is_symmetric(state, state.basis)
    return near_operations(result.basis) if is_shared else []


def _holds_steps_along(shifts: RealArray, positions: RealArray, folder: Path | None) -> bool:
    """Whether a folder was begun with these displacements, as it is without symmetry."""
    for (k, shift), sign in product(enumerate(shifts.T, 1), "+-"):
        if folder and (file := folder / f"displacement-{k}{sign}.h5").exists():
            moved = positions + float(f"{sign}1") * shift.reshape(-1, 3)
            return stored_or(moved, file, _SAME_GEOMETRY) is not moved
    return False


def _hessian(directions: RealArray, changes: RealArray, group: Sequence[RealArray]) -> RealArray:
    """From the columns d and H d. Each operation R of the group also gives H R d = R H d."""
    steps, responses = (
        np.hstack([x @ columns for x in group]) for columns in (directions, changes)
    )
    inverse = np.linalg.pinv(steps, _DEPENDENT)
    within = steps @ inverse @ responses @ inverse
    return (within + within.T) / 2


def _polar_tensor(
    centre: Centre,
    dipole: RealArray,
    directions: RealArray,
    slopes: RealArray,
    operations: Sequence[Operation],
) -> RealArray:
    """∂μ/∂x as (3 atoms, 3), from its `slopes` along the columns `directions`.

    A rigid motion needs no SCF: a translation carries the charge along, and a rotation the dipole.
    """
    steps = [(on_all_coordinates(x) @ directions).T for x in operations]
    changes = [slopes @ x.matrix.T for x in operations]
    if centre.is_free:
        molecule = centre.molecule
        middle = molecule.positions.mean(axis=0)
        offsets = molecule.positions - middle
        own_dipole = dipole - molecule.charge * middle
        axes = np.linalg.svd(offsets)[2][1 if centre.is_linear else 0 :]
        steps += [np.tile(np.eye(3), len(offsets))]
        changes += [molecule.charge * np.eye(3)]
        steps += [np.cross(axes[:, None], offsets).reshape(len(axes), -1)]
        changes += [np.cross(axes, own_dipole)]
    return np.linalg.lstsq(np.vstack(steps), np.vstack(changes))[0]


def _normal_modes(centre: Centre, hessian: RealArray, polar_tensor: RealArray) -> Vibrations:
    molecule = centre.molecule
    masses = DALTON * np.array([isotope_mass(x.symbol, x.mass_number) for x in molecule.atoms])
    motions = np.eye(len(hessian))
    if centre.is_free:
        motions = internal_motions(molecule.positions, masses, centre.is_linear)
    weighted = motions / np.sqrt(np.repeat(masses, 3))[:, None]
    squares, mixing = np.linalg.eigh(weighted.T @ hessian @ weighted)
    modes = (weighted @ mixing).T
    intensities = np.sum((modes @ polar_tensor) ** 2, axis=1)
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    frequencies = np.sign(squares) * np.sqrt(np.abs(squares))
    modes = modes.reshape(-1, len(masses), 3)
    return Vibrations(frequencies, modes, hessian, masses, intensities, centre)


def _displacements(positions: RealArray) -> RealArray:
    """Internal motions that depend only on the geometry, so a resumed run takes the same ones."""
    internal = internal_motions(positions, np.ones(len(positions)))
    distinct = _distinct(positions.size)
    columns = internal @ np.linalg.eigh(internal.T * distinct @ internal)[1]
    return columns * np.copysign(1, distinct @ columns)


def _may_be_linear(positions: RealArray, force: float) -> bool:
    """A weakly bound complex can be bent far from its axis by a force that counts as none."""
    length = np.linalg.norm(np.ptp(positions, axis=0))
    share = _FLOPPY_BEND if force < NOT_STATIONARY else _SLIGHT_BEND
    return bool(longest(_turn_about_axis(positions)) < share * length)


def _straightens(positions: RealArray, gradient: RealArray, hessian: RealArray) -> bool:
    """Whether the Newton step to the stationary point takes away most of the bend."""
    stationary = positions - (np.linalg.pinv(hessian, 1e-10) @ gradient).reshape(-1, 3)
    return longest(_turn_about_axis(stationary)) < longest(_turn_about_axis(positions)) / 2


def _second_bend(positions: RealArray) -> RealArray:
    """At right angles to the bend that the molecule has, and to all its other motions."""
    turn = _turn_about_axis(positions).ravel()
    return turn / np.copysign(np.linalg.norm(turn), _distinct(len(turn)) @ turn)


def _turn_about_axis(positions: RealArray) -> RealArray:
    """The rotation about the long axis. Each atom's motion is as long as its distance from it."""
    return rotations(positions - positions.mean(axis=0))[0]


def _distinct(count: int) -> RealArray:
    """Numbers that no symmetry relates, to fix the choice and the sign of vectors."""
    return np.sqrt(np.arange(count) + 2)
