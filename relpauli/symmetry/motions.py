"""Motions of the nuclei: those that change a molecule's shape, and those that keep its symmetry."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation

from relpauli.arrays import RealArray
from relpauli.symmetry.operations import (
    Operation,
    identity,
    linear_frame,
    near_operations,
    symmetrised_basis,
)
from relpauli.system.basis import Basis

# In bohr. Atoms this near to one line are a linear molecule, which has two bends.
_ON_AXIS = 0.01
# A motion is symmetric under an operation that changes it by less than this fraction of its norm.
# Reversing it changes it by 2, and finite differences mix in a few percent of other symmetries.
_KEPT = 0.3
# A smaller share of an irrep in a motion may come from the rounding of the coordinates.
_IN_THE_SPAN = 1e-2


def internal_motions(positions: RealArray, masses: RealArray, linear: bool = False) -> RealArray:
    """Orthonormal, mass-weighted columns that neither translate nor rotate the molecule.

    For a nearly straight molecule that counts as `linear`, the motion about the long axis is kept:
    it is the second bend, not a rotation.
    """
    offsets = positions - np.average(positions, axis=0, weights=masses)
    turns = rotations(offsets)[1:] if linear else rotations(offsets)
    translations = [axis + 0 * offsets for axis in np.eye(3)]
    rigid = np.sqrt(masses)[:, None] * [
        *translations,
        *(x for x in turns if np.abs(x).max() > _ON_AXIS),
    ]
    return null_space(rigid.reshape(len(rigid), -1))


def rotations(offsets: RealArray) -> RealArray:
    """[axis, atom, 3]: the motion for each radian about the principal axes, the longest first."""
    return np.cross(np.linalg.svd(offsets)[2][:, None], offsets)


def on_all_coordinates(operation: Operation) -> RealArray:
    """Its matrix (3N, 3N), for a displacement or a gradient."""
    return np.kron(np.eye(len(operation.atoms))[:, operation.atoms], operation.matrix)


def generating_motions(motions: RealArray, group: Sequence[RealArray]) -> RealArray:
    """The fewest unit columns whose images under a group span the orthonormal `motions`.

    Each is random, so it has a part in every irrep that is left. Those parts are then made equal,
    so that the images cover their span evenly and no noise is magnified.
    """
    random = np.random.default_rng(0)
    uncovered = motions @ motions.T
    found = []
    while np.trace(uncovered) > 0.5:
        start = uncovered @ random.normal(size=len(motions))
        span, sizes, _ = np.linalg.svd(np.transpose([x @ start for x in group]), False)
        span, sizes = (x[..., sizes > _IN_THE_SPAN * sizes[0]] for x in (span, sizes))
        even = span @ (span.T @ start / sizes)
        found.append(even / np.linalg.norm(even))
        values, vectors = np.linalg.eigh(uncovered - span @ span.T)
        uncovered = vectors * (values > 0.5) @ vectors.T
    return np.transpose(found)


class HeldSymmetry:
    """The geometries and motions that some operations about a centre leave as they are."""

    def __init__(self, operations: Sequence[Operation], centre: RealArray) -> None:
        self._operations = operations
        self._centre = centre
        # With R the matrix of an operation on all 3N coordinates, Σ (R − 1)ᵀ(R − 1) vanishes on
        # the symmetric motions alone. The operations need only generate the group.
        changes = (on_all_coordinates(x) - np.eye(3 * len(x.atoms)) for x in operations)
        values, vectors = np.linalg.eigh(sum(x.T @ x for x in changes))
        symmetric = vectors[:, values < 1e-6]
        self.projector = symmetric @ symmetric.T

    @classmethod
    def of(cls, basis: Basis) -> Self:
        """The point group of the geometry, allowing for rounded coordinates."""
        basis = symmetrised_basis(basis)
        operations = near_operations(basis)
        if (frame := linear_frame(basis.molecule)) is not None:
            quarter_turn = Rotation.from_rotvec(np.pi / 2 * frame[2]).as_matrix()
            operations.append(identity(basis.molecule)._replace(matrix=quarter_turn))
        return cls(operations, basis.molecule.positions.mean(axis=0))

    def symmetric_part(self, motion: RealArray) -> RealArray:
        """Of a displacement or a gradient, (atoms, 3)."""
        return (self.projector @ motion.ravel()).reshape(-1, 3)

    def nearest(self, positions: RealArray) -> RealArray:
        """The nearest geometry that has the symmetry, to rounding."""
        return self._centre + self.symmetric_part(positions - self._centre)

    def kept_by(self, motion: RealArray) -> "HeldSymmetry":
        """The subgroup that is left after the atoms have moved in this way."""
        limit = _KEPT * np.linalg.norm(motion)
        kept = [
            x
            for x in self._operations
            if np.linalg.norm(motion[x.atoms] @ x.matrix - motion) <= limit
        ]
        return HeldSymmetry(kept, self._centre)
