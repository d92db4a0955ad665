"""How point operations act on matrices, and which of them a density has.

If R D R† = D, the quartets that R relates give potentials that R relates. So one quartet of each
orbit, weighted by the orbit's size, gives a skeleton whose average over R is the whole potential.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.shells import cartesians, solid_harmonics
from relpauli.spin.matrices import Blocks, largest_difference, summed
from relpauli.symmetry.operations import Operation, is_group
from relpauli.system.basis import Basis


@dataclass(frozen=True, eq=False)
class Action:
    """One operation on a basis."""

    operation: Operation
    shells: IndexArray
    """Where it takes each shell."""
    functions: sparse.csr_array

    @classmethod
    def of(cls, operation: Operation, basis: Basis) -> "Action":
        starts = np.searchsorted(basis.shell_atoms, np.arange(len(operation.atoms)))
        owners = basis.shell_atoms
        shells = np.arange(len(owners)) + (starts[operation.atoms] - starts)[owners]
        turns = {l: _harmonic_rotation(l, operation.matrix) for l in set(basis.momenta.tolist())}
        in_place = sparse.csr_array(sparse.block_diag([turns[l] for l in basis.momenta]))
        in_place.eliminate_zeros()
        moves = np.repeat(basis.offsets[shells] - basis.offsets, 2 * basis.momenta + 1)
        return cls(operation, shells, in_place[np.argsort(np.arange(basis.size) + moves)])

    def on_blocks(self, blocks: Blocks) -> Blocks:
        """R X R†. Spin turns but is not mirrored, and σ·p χ behaves as χ does."""
        spin, m = np.eye(4), self.functions
        spin[1:, 1:] = np.sign(np.linalg.det(self.operation.matrix)) * self.operation.matrix
        return {
            name: np.array([m @ x @ m.T for x in np.tensordot(spin, block, 1)])
            for name, block in blocks.items()
        }


def symmetric_part(
    density: Blocks, actions: Sequence[Action], tolerance: float
) -> tuple[tuple[Action, ...], Blocks]:
    """The actions that (nearly) keep the density, one for each permutation, and its average."""
    kept, total = {actions[0].shells.tobytes(): actions[0]}, density
    for action in actions[1:]:
        if action.shells.tobytes() not in kept:
            image = action.on_blocks(density)
            if largest_difference(image, density) < tolerance:
                kept[action.shells.tobytes()], total = action, summed(total, image)
    if len(kept) == 1 or not is_group([action.operation for action in kept.values()]):
        return (actions[0],), density
    return tuple(kept.values()), {name: x / len(kept) for name, x in total.items()}


def averaged(skeleton: Blocks, actions: Sequence[Action]) -> Blocks:
    total = skeleton
    for action in actions[1:]:
        total = summed(total, action.on_blocks(skeleton))
    return {name: x / len(actions) for name, x in total.items()}


def orbit_weights(images: IndexArray) -> RealArray:
    """From each item's images [action, item]: its orbit's size if it is the orbit's first, or 0."""
    return np.where(
        images[0] == images.min(axis=0), len(images) / np.sum(images == images[0], axis=0), 0
    )


def _harmonic_rotation(l: int, matrix: RealArray) -> RealArray:
    """M with Y_m(R⁻¹ r) = Σ Y_n(r) M_nm, from the values at enough points."""
    points = np.random.default_rng(l).normal(size=(8 * l + 4, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    before, after = (
        np.prod(x[:, None] ** cartesians(l), axis=2) @ solid_harmonics(l).T
        for x in (points, points @ matrix)
    )
    rotation = np.linalg.lstsq(before, after)[0]
    nearest = np.round(rotation)
    return np.where(np.abs(rotation - nearest) < 1e-14, nearest, rotation)
