"""Where an optimisation goes next, and when it has reached a minimum or a transition state.

An optimiser steps within the point group until the forces and its own next step are small. That is
no proof: its Hessian is largely a guess, and no force leads off a saddle point of high symmetry. So
the curvature is then measured. Unless it shows a minimum, the optimiser starts again with it.
A transition state must have one negative curvature, and be a minimum along every other mode.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.calculations.curvature import Curvature
from relpauli.calculations.geometry_search import (
    CartesianSearch,
    InternalSearch,
    uses_internal_coordinates,
)
from relpauli.calculations.held_coordinates import HeldCoordinates
from relpauli.errors import InputError
from relpauli.io.trajectory import Step, longest
from relpauli.symmetry.motions import HeldSymmetry
from relpauli.symmetry.operations import identity
from relpauli.system.basis import Basis
from relpauli.system.constraints import Constraint

# In bohr²/Eh: the longest predicted step that counts as converged, divided by `max_force`.
_STEP_PER_FORCE = 40
# In Eh. A step that would gain less follows only the noise of the gradient, however long it is.
_NEGLIGIBLE_GAIN = 1e-9
# In Eh/bohr². The probes cannot tell a smaller curvature from zero. It is 16 cm⁻¹ for a proton.
_FLAT = 1e-5
# A force F on a bond of length r adds F/r to the curvature of turning it. So beside a mode that is
# softer than this, in Eh/bohr², the forces must be smaller in proportion, down to _FINEST_FORCE.
_SOFT_MODE = 5e-3
_FINEST_FORCE = 1e-6
# In bohr: how far the atoms may move before the curvature is tested again.
_SAME_CURVATURE = 0.03
# In bohr: the step down from a saddle point, and the longest that any atom takes after a test.
_KICK = 0.25
_LONGEST_STEP = 0.4
# A larger force, in Eh/bohr, or displacement, in bohr, against the symmetry is no noise.
_SYMMETRY_BREAKING = 2e-3


class Goal(NamedTuple):
    transition_state: bool
    constraints: list[Constraint]
    keep_symmetry: bool

    @property
    def name(self) -> str:
        """Empty for a plain minimum."""
        if self.constraints:
            return f"a minimum with {'; '.join(map(str, self.constraints))}"
        return "a transition state" if self.transition_state else ""


class NoImaginaryModeError(Exception):
    """The search for a transition state has ended at a minimum."""


class Descent:
    """A molecule that is not `isolated` has no symmetry, and its place and orientation count."""

    def __init__(
        self, basis: Basis, coordinates: str, max_force: float, goal: Goal, isolated: bool
    ) -> None:
        molecule = basis.molecule
        transition_state, constraints, keep_symmetry = goal
        if sum(map(bool, goal)) > 1:
            raise InputError("Choose only one of transition_state, constraints and keep_symmetry.")
        if keep_symmetry and not isolated:
            raise InputError("keep_symmetry cannot be used in surroundings, which lower symmetry.")
        is_internal = uses_internal_coordinates(
            molecule, coordinates, f"The search for {goal.name}" if goal.name else None
        )
        self._held = HeldCoordinates(constraints, molecule.positions, isolated)
        self._search: CartesianSearch | InternalSearch = (
            InternalSearch(molecule, self._held, transition_state)
            if is_internal
            else CartesianSearch(molecule)
        )
        self._symmetry = HeldSymmetry([identity(molecule)], np.zeros(3))
        if isolated and not constraints:
            self._symmetry = HeldSymmetry.of(basis)
        self._uphill = int(transition_state)
        """The number of modes along which the energy is to be a maximum."""
        self._max_force = max_force
        self._max_step = _STEP_PER_FORCE * max_force
        self._keep_symmetry = keep_symmetry
        self._force_limit = max_force
        self._tested: Step | None = None
        self._is_convex = False
        self.warnings: tuple[str, ...] = ()

    def with_held_forces(self, step: Step) -> Step:
        """The step, with the forces that constraints take up and a solvent's spurious torque."""
        held = self._held.held_gradient(step.molecule.positions, step.gradient)
        return replace(step, held_gradient=held)

    def largest_force(self, step: Step) -> float:
        """Of the forces that keep the symmetry."""
        return longest(self._symmetry.symmetric_part(step.free_gradient))

    def after(self, step: Step) -> RealArray | None:
        """The next positions, or None if this step seems to be the last."""
        here = step.molecule.positions
        if self._held.are_met(here) and not self._held.free_motions(here).size:
            return None
        self._follow_broken_symmetry(step)
        positions = self._search.after(step, self._symmetry)
        move = positions - self._symmetry.nearest(step.molecule.positions)
        return None if self._is_stationary(step, move) else positions

    def needs_test(self, step: Step) -> bool:
        """Whether to measure the curvature: not if a test nearby found every curvature positive."""
        if self._tested is None or not self._is_convex or self._is_pulled_off(step):
            return True
        return longest(step.molecule.positions - self._tested.molecule.positions) > _SAME_CURVATURE

    def curvature_at(self, step: Step, roughly: bool = False) -> Curvature:
        """A `Curvature` that is yet to be probed. `roughly` asks only for the softest modes."""
        positions = step.molecule.positions
        motions = self._held.free_motions(positions)
        if self._keep_symmetry:
            shares, mixing = np.linalg.eigh(motions.T @ self._symmetry.projector @ motions)
            motions = motions @ mixing[:, shares > 0.5]
        model = self._search.model_hessian(positions)
        if roughly:
            return Curvature(motions, model, step.gradient, step_error=np.inf)
        added = self._held.added_curvature(positions, step.gradient)
        step_error = self._max_step / 2
        return Curvature(motions, model, step.gradient, step_error, added, bool(self._uphill))

    def start_climbing(self, curvature: Curvature) -> None:
        values, modes = curvature.modes()
        self._search.restart(modes * values @ modes.T)

    def after_test(self, step: Step, curvature: Curvature) -> RealArray | None:
        """The next positions, or None at the goal."""
        values, modes = curvature.modes()
        self.warnings = _flatness_warnings(values)
        if self._uphill and values[0] > -_FLAT:
            raise NoImaginaryModeError
        # Along an uphill mode, −E is minimised.
        signs = np.where(np.arange(len(values)) < self._uphill, -1, 1)
        values = signs * values
        lowest = values.min(initial=np.inf)
        slopes = signs * (step.free_gradient.ravel() @ modes)
        stiffness = np.maximum(np.abs(values), _FLAT / 10)
        lengths = np.minimum(np.abs(slopes) / stiffness, _LONGEST_STEP)
        if not self._keep_symmetry:
            lengths = np.where(values < -_FLAT, np.maximum(lengths, _KICK), lengths)
        move = (modes @ np.copysign(lengths, -slopes)).reshape(-1, 3)
        if lowest > 0:
            share = min(lowest / _SOFT_MODE, 1)
            self._force_limit = min(self._max_force, max(share * self._max_force, _FINEST_FORCE))
        if self._is_minimum(step, move, lowest):
            return None
        self._tested = step
        self._is_convex = lowest > _FLAT
        # Lower the symmetry only if less than 70% of the step's length is totally symmetric.
        if np.linalg.norm(self._symmetry.symmetric_part(move)) < 0.7 * np.linalg.norm(move):
            self._symmetry = self._symmetry.kept_by(move)
        self._search.restart(modes * (signs * stiffness) @ modes.T)
        move *= min(1, _LONGEST_STEP / longest(move))
        return self._symmetry.nearest(step.molecule.positions + move)

    def _is_minimum(self, step: Step, move: RealArray, lowest_curvature: float) -> bool:
        # If the steps since the last test have gained nothing, what it found was noise.
        gain = np.inf if self._tested is None else abs(self._tested.energy - step.energy)
        in_vain = gain < 10 * _NEGLIGIBLE_GAIN
        is_saddle = lowest_curvature < -(10 * _FLAT if in_vain else _FLAT)
        if self._is_pulled_off(step) or (is_saddle and not self._keep_symmetry):
            return False
        return in_vain or self._is_stationary(step, move)

    def _is_stationary(self, step: Step, move: RealArray) -> bool:
        gain = abs(np.vdot(move, step.free_gradient)) / 2
        is_short = longest(move) < self._max_step or bool(gain < _NEGLIGIBLE_GAIN)
        is_met = self._held.are_met(step.molecule.positions)
        return is_short and is_met and self.largest_force(step) < self._force_limit

    def _is_pulled_off(self, step: Step) -> bool:
        """Whether a force against the symmetry is left, and is to be followed."""
        return not self._keep_symmetry and step.largest_force >= self._max_force

    def _follow_broken_symmetry(self, step: Step) -> None:
        """A stored step may have less symmetry, and so may the forces of a Jahn–Teller state."""
        positions = step.molecule.positions
        if longest(off := positions - self._symmetry.nearest(positions)) > _SYMMETRY_BREAKING:
            if self._keep_symmetry:
                raise InputError(
                    f"Step {step.number} in the checkpoint folder has left the start's point "
                    "group. To keep the symmetry, choose another folder."
                )
            self._symmetry = self._symmetry.kept_by(off)
        against = step.free_gradient - self._symmetry.symmetric_part(step.free_gradient)
        if longest(against) > _SYMMETRY_BREAKING and not self._keep_symmetry:
            self._symmetry = self._symmetry.kept_by(against)


def _flatness_warnings(curvatures: RealArray) -> tuple[str, ...]:
    if np.abs(curvatures).min(initial=np.inf) > _FLAT:
        return ()
    return (
        f"Along some motion the energy is flat, with a curvature below {_FLAT:g} Eh/bohr², as for "
        "a free rotor or for fragments that do not interact. It does not fix the geometry there.",
    )
