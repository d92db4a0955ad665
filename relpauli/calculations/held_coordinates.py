"""The motions that an optimisation may make, and the part of the forces that constraints take up.

With the constraints c(x) = c₀ and their Jacobian J, a constrained minimum has g = Jᵀλ. Its
curvature is that of the Lagrangian E − λ·c, along the motions that keep every c.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from relpauli.arrays import RealArray
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.errors import InputError
from relpauli.symmetry.motions import internal_motions
from relpauli.system.constraints import Constraint

# In bohr and radians. A constraint counts as met within this.
_MET = 1e-5
# In radians. Nearer to 0° or 180°, an angle has no direction to change in, and fixes no torsion.
_NEARLY_STRAIGHT = np.radians(5)
# In ångström.
_BOND_LENGTHS = (0.3, 100)
# Rows of J, which are of order one, count as dependent below this singular value.
_DEPENDENT = 1e-6


class HeldCoordinates:
    """A molecule that is not `isolated` may also move and turn as a whole.

    Raises:
        InputError: If no geometry meets the constraints.
    """

    def __init__(self, constraints: Sequence[Constraint], start: RealArray, isolated: bool) -> None:
        self._isolated = isolated
        self.coordinates: list[Any] = []
        """The held coordinates, as geomeTRIC's objects. They are linearly independent."""
        self.targets: list[float] = []
        for constraint in constraints:
            self._add(constraint, start)
        if constraints:
            self._keep_independent(self._feasible_geometry(constraints, start))

    def are_met(self, positions: RealArray) -> bool:
        return bool(np.abs(self._errors(positions)).max(initial=0) < _MET)

    def free_motions(self, positions: RealArray) -> RealArray:
        """Orthonormal columns, which keep the constraints and can change the energy."""
        motions = np.eye(positions.size)
        if self._isolated:
            motions = internal_motions(positions, np.ones(len(positions)))
        if not self.coordinates:
            return motions
        jacobian = self._jacobian(positions)
        rigid = null_space(motions.T)
        _, sizes, mixing = np.linalg.svd(jacobian @ rigid)
        idle = mixing[np.count_nonzero(sizes > _DEPENDENT) :] @ rigid.T
        return null_space(np.vstack([jacobian, idle]), _DEPENDENT)

    def held_gradient(self, positions: RealArray, gradient: RealArray) -> RealArray:
        """The part of a gradient that no free motion can follow."""
        motions = self.free_motions(positions)
        return gradient - (motions @ (motions.T @ gradient.ravel())).reshape(-1, 3)

    def added_curvature(self, positions: RealArray, gradient: RealArray) -> RealArray:
        """−Σ λ ∇∇c, which turns the energy's Cartesian Hessian into the Lagrangian's."""
        added = np.zeros((positions.size, positions.size))
        multipliers = np.linalg.lstsq(self._jacobian(positions).T, gradient.ravel())[0]
        for multiplier, coordinate in zip(multipliers, self.coordinates, strict=True):
            added -= multiplier * coordinate.second_derivative(positions).reshape(added.shape)
        return added

    def _add(self, constraint: Constraint, start: RealArray) -> None:
        from geometric import internal

        kind, atoms, value = constraint
        kinds = {"bond": internal.Distance, "angle": internal.Angle, "torsion": internal.Dihedral}
        kinds |= {"x": internal.CartesianX, "y": internal.CartesianY, "z": internal.CartesianZ}
        if kind == "bond" and value is not None and not _BOND_LENGTHS[0] < value < _BOND_LENGTHS[1]:
            low, high = _BOND_LENGTHS
            raise InputError(f"The constraint {constraint} needs {low} to {high} ångström.")
        angles = [internal.Angle(*atoms[k : k + 3]).value(start) for k in range(len(atoms) - 2)]
        if kind == "angle" and value is not None:
            angles.append(np.radians(value))
        if not all(_NEARLY_STRAIGHT < x < np.pi - _NEARLY_STRAIGHT for x in angles):
            raise InputError(
                f"The constraint {constraint} cannot be held: its angles must be from 5° to 175°, "
                "at the start too."
            )
        for name in "xyz" if kind == "atom" else [kind]:
            self.coordinates.append(coordinate := kinds[name](*atoms))
            if value is None:
                self.targets.append(coordinate.value(start))
            else:
                self.targets.append(value / ANGSTROM_PER_BOHR if kind == "bond" else _angle(value))

    def _feasible_geometry(self, constraints: Sequence[Constraint], start: RealArray) -> RealArray:
        """A geometry that meets the constraints.

        The start is displaced at random, since a linear or planar one may have no slope to follow.
        """
        shaken = start.ravel() + 0.01 * np.random.default_rng(0).normal(size=start.size)
        found = least_squares(self._errors, shaken, self._jacobian, gtol=1e-13, tr_solver="lsmr").x
        if not self.are_met(found):
            listed = "; ".join(map(str, constraints))
            raise InputError(f"No geometry meets these constraints together: {listed[:300]}.")
        return found

    def _keep_independent(self, positions: RealArray) -> None:
        """Drop redundant constraints, such as a bond between two frozen atoms."""
        rows = self._jacobian(positions)
        kept: list[int] = []
        for k in range(len(rows)):
            if np.linalg.matrix_rank(rows[[*kept, k]], _DEPENDENT) > len(kept):
                kept.append(k)
        self.coordinates = [self.coordinates[k] for k in kept]
        self.targets = [self.targets[k] for k in kept]

    def _errors(self, positions: RealArray) -> RealArray:
        """Each coordinate's distance from its target. A torsion's is taken the short way round."""
        errors = []
        for coordinate, target in zip(self.coordinates, self.targets, strict=True):
            error = coordinate.value(positions) - target
            errors.append(_angle(np.degrees(error)) if coordinate.isPeriodic else error)
        return np.array(errors)

    def _jacobian(self, positions: RealArray) -> RealArray:
        rows = [x.derivative(positions) for x in self.coordinates]
        return np.reshape(rows, (len(rows), positions.size))


def _angle(degrees: float) -> float:
    """In radians, from −π to π."""
    return float(np.radians((degrees + 180) % 360 - 180))
