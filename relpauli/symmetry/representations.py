"""How point operations act on matrices, and which of them a density has.

If R D R† = D, the quartets that R relates give potentials that R relates. So one quartet of each
orbit (the petite list), weighted by the orbit's size, gives a skeleton whose average over R is the
whole potential.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relpauli.arrays import Array, IndexArray, RealArray, largest_element, transformed
from relpauli.integrals.shells import cartesians, solid_harmonics
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.operations import Operation, coset_chain, identity, is_group
from relpauli.system.basis import Basis

# Elements this near to 0 or ±1 are made exact, which keeps the rotation matrices sparse.
_INTEGER_TOLERANCE = 1e-14


@dataclass(frozen=True, eq=False)
class Representation:
    """What one operation does to the functions of a basis."""

    operation: Operation
    shells: IndexArray
    """Where it takes each shell."""
    functions: sparse.csr_array

    @classmethod
    def of(cls, operation: Operation, basis: Basis) -> "Representation":
        starts = np.searchsorted(basis.shell_atoms, np.arange(len(operation.atoms)))
        owners = basis.shell_atoms
        shells = np.arange(len(owners)) + (starts[operation.atoms] - starts)[owners]
        rotations = {
            l: _harmonic_rotation(l, operation.matrix) for l in set(basis.momenta.tolist())
        }
        shell_rotations = sparse.csr_array(sparse.block_diag([rotations[l] for l in basis.momenta]))
        shell_rotations.eliminate_zeros()
        moves = np.repeat(basis.offsets[shells] - basis.offsets, 2 * basis.momenta + 1)
        return cls(operation, shells, shell_rotations[np.argsort(np.arange(basis.size) + moves)])

    def applied(self, matrix: QuaternionMatrix) -> QuaternionMatrix:
        """R X R†. Spin rotates but is not mirrored, and σ·p χ behaves as χ does."""
        spin = np.eye(4)
        spin[1:, 1:] = np.sign(np.linalg.det(self.operation.matrix)) * self.operation.matrix

        def rotated(block: Array) -> Array:
            components = np.tensordot(spin, block, 1)
            for component in components:
                component[:] = transformed(self.functions, component, self.functions)
            return components

        return matrix.mapped(rotated)


def symmetric_parts(
    densities: Sequence[QuaternionMatrix], group: Sequence[Representation], tolerance: float
) -> tuple[tuple[Representation, ...], list[QuaternionMatrix]]:
    """The subgroup under which all the densities are nearly invariant, and their averages over it.

    If several operations permute the atoms in the same way, it includes only the first.
    """

    def is_near(matrix: QuaternionMatrix, density: QuaternionMatrix) -> bool:
        return all(largest_element(matrix[x] - density[x]) < tolerance for x in density)

    # Most densities have the whole symmetry, and one average is cheaper than testing each member.
    if len(group) > 2 and len({x.shells.tobytes() for x in group}) == len(group):
        averages = [averaged(x, group) for x in densities]
        if all(map(is_near, averages, densities)):
            return tuple(group), averages
    kept = {group[0].shells.tobytes(): group[0]}
    for member in group[1:]:
        is_new = member.shells.tobytes() not in kept
        if is_new and all(is_near(member.applied(x), x) for x in densities):
            kept[member.shells.tobytes()] = member
    subgroup = tuple(kept.values())
    if not is_group([member.operation for member in subgroup]):
        subgroup = subgroup[:1]
    return subgroup, [averaged(x, subgroup) for x in densities]


def averaged(skeleton: QuaternionMatrix, group: Sequence[Representation]) -> QuaternionMatrix:
    chain = coset_chain([member.operation for member in group])
    averages = QuaternionMatrix()
    for name in skeleton:  # One block at a time, to save memory.
        average = skeleton.only([name])
        for representatives in chain:
            total = average.mapped(np.copy)
            for index in representatives:
                total[name] += group[index].applied(average)[name]
            total[name] /= 1 + len(representatives)
            average = total
        averages |= average
    return averages


def orbit_weights(images: IndexArray) -> RealArray:
    """From each item's images [member, item]: its orbit's size if it is the orbit's first, or 0."""
    return np.where(
        images[0] == images.min(axis=0), len(images) / np.sum(images == images[0], axis=0), 0
    )


def atom_weights(group: Sequence[Representation]) -> RealArray:
    return orbit_weights(np.array([member.operation.atoms for member in group]))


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
    return np.where(np.abs(rotation - nearest) < _INTEGER_TOLERANCE, nearest, rotation)


def no_symmetry(basis: Basis) -> list[Representation]:
    """The group that has only the identity."""
    return [Representation.of(identity(basis.molecule), basis)]
