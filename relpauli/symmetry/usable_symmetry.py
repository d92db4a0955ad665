"""The symmetry that a Fock build uses: that of the nuclei, as far as the density has it too."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.operations import identity, linear_frame, point_operations
from relpauli.symmetry.phases import Phases, basis_phases
from relpauli.symmetry.representations import Representation, averaged, symmetric_parts
from relpauli.system.basis import Basis, basis_on
from relpauli.system.molecule import moved_to

# With fewer functions than this, symmetry costs more than it saves.
_FEWEST_FUNCTIONS = 60
# A density this near to its average differs from it by rounding.
_NEARLY_EQUAL = 1e-6
# In Eh: the self-repulsion of a function whose exponent is 1e10.
_LARGEST_INTEGRAL = 1e5


class Shortcuts(NamedTuple):
    """The symmetry that some densities have."""

    group: tuple[Representation, ...]
    axial: bool
    """Whether they have the symmetry of a linear molecule that `phases.py` describes."""

    @property
    def save_work(self) -> bool:
        return self.axial or len(self.group) > 1


class UsableSymmetry:
    """Its `basis` and `group` are in a coordinate frame with a linear molecule along z."""

    def __init__(self, basis: Basis, enabled: bool) -> None:
        enabled &= basis.size >= _FEWEST_FUNCTIONS
        frame = linear_frame(basis.molecule) if enabled else None
        self._rotations = [] if frame is None else _rotations(basis, frame)
        self._phases = None if frame is None else Phases(basis_phases(basis))
        self.basis = basis if frame is None else _along_z(basis, frame)
        operations = point_operations(self.basis) if enabled else [identity(basis.molecule)]
        self.group = [Representation.of(x, self.basis) for x in operations]

    def into_frame(self, matrix: QuaternionMatrix) -> QuaternionMatrix:
        return self._rotations[0].applied(matrix) if self._rotations else matrix

    def out_of_frame(self, matrix: QuaternionMatrix) -> QuaternionMatrix:
        return self._rotations[1].applied(matrix) if self._rotations else matrix

    def symmetric_parts(
        self, densities: Sequence[QuaternionMatrix]
    ) -> tuple[Shortcuts, list[QuaternionMatrix]]:
        """Each symmetry that all these densities nearly have, in the frame, and their averages."""
        group, symmetric = symmetric_parts(densities, self.group, _NEARLY_EQUAL)
        if self._phases is not None:
            axial = [
                x.mapped(self._phases.removed).mapped(self._phases.restored) for x in symmetric
            ]
            if all((x - y).largest < _NEARLY_EQUAL for x, y in zip(axial, symmetric, strict=True)):
                return Shortcuts(group, axial=True), axial
        return Shortcuts(group, axial=False), symmetric

    def potentials(
        self,
        skeletons: Callable[[Sequence[QuaternionMatrix], Shortcuts], list[QuaternionMatrix]],
        densities: Sequence[QuaternionMatrix],
        threshold: float,
    ) -> list[QuaternionMatrix]:
        """V for each density. `skeletons` is the petite-list build, which screens at `threshold`.

        The symmetric part of a density is built with symmetry, and the rest without.
        """
        densities = [self.into_frame(x) for x in densities]
        shortcuts, symmetric = self.symmetric_parts(densities)
        potentials = [averaged(x, shortcuts.group) for x in skeletons(symmetric, shortcuts)]
        if shortcuts.save_work:
            remainders = [x - symmetric.pop(0) for x in densities]
            if any(x.largest * _LARGEST_INTEGRAL > threshold for x in remainders):
                corrections = skeletons(remainders, Shortcuts(shortcuts.group[:1], axial=False))
                potentials = [x + more for x, more in zip(potentials, corrections, strict=True)]
        return [self.out_of_frame(x) for x in potentials]

    def symmetrised(
        self, matrix: QuaternionMatrix, like: QuaternionMatrix | None = None
    ) -> QuaternionMatrix:
        """Its average over the symmetry that it nearly has, or that `like` nearly has."""
        shortcuts, (symmetric,) = self.symmetric_parts([self.into_frame(like or matrix)])
        if not shortcuts.save_work:
            return matrix
        if like is not None:
            symmetric = averaged(self.into_frame(matrix), shortcuts.group)
            if self._phases is not None and shortcuts.axial:
                symmetric = symmetric.mapped(self._phases.removed).mapped(self._phases.restored)
        return self.out_of_frame(symmetric)


def _along_z(basis: Basis, frame: RealArray) -> Basis:
    molecule = basis.molecule
    return basis_on(moved_to(molecule, np.outer(molecule.positions @ frame[2], [0, 0, 1])), basis)


def _rotations(basis: Basis, frame: RealArray) -> list[Representation]:
    """Into the symmetry frame and back, unless the molecule is in that frame already."""
    matrices = [] if np.array_equal(frame, np.eye(3)) else [frame, frame.T]
    return [Representation.of(identity(basis.molecule)._replace(matrix=x), basis) for x in matrices]
