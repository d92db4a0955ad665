"""The symmetry that a Fock build uses: that of the nuclei, as far as the density has it too."""

from typing import NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.spin.matrices import Blocks, largest_difference
from relpauli.symmetry.operations import identity, linear_frame, point_operations
from relpauli.symmetry.phases import Phases, basis_phases
from relpauli.symmetry.representations import Action, symmetric_part
from relpauli.system.basis import Basis, basis_on
from relpauli.system.molecule import moved_to

# With fewer functions than this, symmetry costs more than it saves.
_LARGE_MOLECULE = 60
# A density this near to its average differs from it by rounding.
_NEARLY_EQUAL = 1e-6


class SymmetricPart(NamedTuple):
    density: Blocks
    actions: tuple[Action, ...]
    axial: bool


class UsableSymmetry:
    """Its `basis` and `actions` are in a frame that has a linear molecule along z."""

    def __init__(self, basis: Basis, enabled: bool) -> None:
        enabled &= basis.size >= _LARGE_MOLECULE
        frame = linear_frame(basis.molecule) if enabled else None
        self._turns = [] if frame is None else _turns(basis, frame)
        self._phases = None if frame is None else Phases(basis_phases(basis))
        self.basis = basis if frame is None else _along_z(basis, frame)
        molecule = self.basis.molecule
        operations = point_operations(self.basis) if enabled else [identity(molecule)]
        self.actions = [Action.of(x, self.basis) for x in operations]

    @property
    def trivial(self) -> bool:
        return len(self.actions) == 1 and self._phases is None

    def into_frame(self, blocks: Blocks) -> Blocks:
        return self._turns[0].on_blocks(blocks) if self._turns else blocks

    def out_of_frame(self, blocks: Blocks) -> Blocks:
        return self._turns[1].on_blocks(blocks) if self._turns else blocks

    def symmetric_part(self, density: Blocks) -> SymmetricPart:
        """The average of a density in the frame, over each symmetry that it nearly has."""
        actions, symmetric = symmetric_part(density, self.actions, _NEARLY_EQUAL)
        if (phases := self._phases) is not None:
            axial = {name: phases.restored(phases.removed(x)) for name, x in symmetric.items()}
            if largest_difference(axial, symmetric) < _NEARLY_EQUAL:
                return SymmetricPart(axial, actions, True)
        return SymmetricPart(symmetric, actions, False)

    def without_noise(self, density: Blocks) -> Blocks:
        """The same average, from and to the molecule's own frame."""
        return self.out_of_frame(self.symmetric_part(self.into_frame(density)).density)


def _along_z(basis: Basis, frame: RealArray) -> Basis:
    molecule = basis.molecule
    return basis_on(moved_to(molecule, np.outer(molecule.positions @ frame[2], [0, 0, 1])), basis)


def _turns(basis: Basis, frame: RealArray) -> list[Action]:
    """Into the frame and back, unless it is the molecule's own."""
    matrices = [] if np.array_equal(frame, np.eye(3)) else [frame, frame.T]
    return [Action.of(identity(basis.molecule)._replace(matrix=x), basis) for x in matrices]
