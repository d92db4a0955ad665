"""The symmetry that a geometry has but for the rounding of its file, and its name.

The nearest symmetric geometry differs from the given one by a displacement δ that has no totally
symmetric part. The forces of a symmetric state have no other, so its energy changes only by δ².
"""

import numpy as np

from relpauli.arrays import RealArray
from relpauli.symmetry.operations import (
    Operation,
    candidate_operations,
    identity,
    is_group,
    order_of,
    principal_frame,
)
from relpauli.system.basis import Basis, basis_on
from relpauli.system.molecule import moved_to

# In bohr: how far an operation may leave an atom from its image. Coordinates with five decimals in
# ångström stay within this.
_TOLERANCE = 4e-5
# A candidate comes from two atoms alone, so it is less exact until it has been fitted to all.
_CANDIDATE_TOLERANCE = 2e-3
# Each round of fitting and averaging squares the error.
_ROUNDS = 3
_ROUNDING = 1e-13


def near_operations(basis: Basis) -> list[Operation]:
    """The whole group, from the identity on. For a linear molecule, only its inversion follows."""
    offsets = _offsets(basis)
    if _flat_directions(basis) == 3:
        return [identity(basis.molecule)]
    candidates = list(candidate_operations(basis, _CANDIDATE_TOLERANCE))
    if _flat_directions(basis) == 2:
        candidates = [x._replace(matrix=-np.eye(3)) for x in candidates[:1]]
    else:
        candidates = [_fitted(x, offsets) for x in candidates]
    found = [identity(basis.molecule)]
    for matrix, atoms in candidates:
        fits = np.abs(offsets @ matrix.T - offsets[atoms]).max() < _TOLERANCE
        if fits and order_of(matrix) > 1:
            found.append(Operation(matrix, atoms))
    return found if is_group(found) else found[:1]


def symmetrised_basis(basis: Basis) -> Basis:
    """On the nearest geometry that has the `near_operations` exactly."""
    positions = basis.molecule.positions
    offsets = _offsets(basis)
    operations = near_operations(basis)
    if _flat_directions(basis) == 2:
        axis = principal_frame(basis.molecule)[0][2]
        offsets = np.outer(offsets @ axis, axis)
    for _ in range(_ROUNDS):
        if _flat_directions(basis) < 2:
            operations = [_fitted(x, offsets) for x in operations]
        offsets = np.mean([offsets[atoms] @ matrix for matrix, atoms in operations], axis=0)
    symmetric = offsets + positions.mean(axis=0)
    if np.abs(symmetric - positions).max() < _ROUNDING * max(1, np.abs(positions).max()):
        return basis
    return basis_on(moved_to(basis.molecule, symmetric), basis)


def point_group(basis: Basis) -> str:
    """Its Schoenflies symbol. Atoms are alike if they have the same nucleus and functions."""
    matrices = [x.matrix for x in near_operations(basis)]
    if _flat_directions(basis) == 3:
        return "Kh"
    if _flat_directions(basis) == 2:
        return "Dinfh" if len(matrices) > 1 else "Cinfv"
    rotations = [x for x in matrices if np.linalg.det(x) > 0]
    improper_traces = [np.trace(x) for x in matrices if np.linalg.det(x) < 0]
    mirrors = np.count_nonzero(np.isclose(improper_traces, 1, atol=1e-3))
    n = max(map(order_of, rotations))
    if len(rotations) > 2 * n:
        cubic = {3: "T", 4: "O", 5: "I"}[n]
        return cubic + ("" if not improper_traces else "d" if mirrors == 6 else "h")
    if len(rotations) == 2 * n:
        return f"D{n}" + ("" if not improper_traces else "d" if mirrors == n else "h")
    if not improper_traces:
        return f"C{n}"
    if n == 1:
        return "Cs" if mirrors else "Ci"
    return f"C{n}v" if mirrors == n else f"C{n}h" if mirrors else f"S{2 * n}"


def _offsets(basis: Basis) -> RealArray:
    positions = basis.molecule.positions
    return positions - positions.mean(axis=0)


def _flat_directions(basis: Basis) -> int:
    """1 for a planar molecule, 2 for a linear one, and 3 for an atom."""
    return int(np.count_nonzero(principal_frame(basis.molecule)[1] < _TOLERANCE / 2))


def _fitted(operation: Operation, offsets: RealArray) -> Operation:
    """By least squares, as Kabsch did. A rotation stays one, and so does an improper rotation."""
    left, _, right = np.linalg.svd(offsets[operation.atoms].T @ offsets)
    left[:, 2] *= np.sign(np.linalg.det(left @ right @ operation.matrix))
    return operation._replace(matrix=left @ right)
