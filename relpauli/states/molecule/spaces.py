"""The symmetry blocks of a molecule: by irrep for a closed shell, by spin, or none."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from relpauli.arrays import Array, RealArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.conditioning import orthonormal_functions
from relpauli.scf.eigensolver import orthonormal_within
from relpauli.scf.frame import Frame
from relpauli.scf.orbitals import Orbitals
from relpauli.scf.solver import Solver
from relpauli.scf.space import KramersBlock, Space, SymmetryBlock, WholeBlock
from relpauli.spin.kramers import time_reversed
from relpauli.states.molecule.fragments import align_fermi_levels
from relpauli.symmetry.angular_momentum import principal_axis
from relpauli.symmetry.irreps import irreps
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import field_direction

FERMI_WINDOW = 1.5
"""In Eh. An initial guess may change the occupation of levels this near to the Fermi level."""
_IMPURITY = 1e-6


class MoleculeSpaces:
    def __init__(self, builder: PrimitiveBuilder, contraction: Contraction | None = None) -> None:
        self.builder = builder
        self.contraction = contraction

    @cached_property
    def general(self) -> Space:
        """One block, in which all four components mix."""
        size = self.builder.basis.size
        rows = np.arange(2 * size)[None]
        if self.contraction is None:
            return Space(self.builder, (WholeBlock(rows, orthonormal_functions(self.builder)),))
        functions = [np.real_if_close(self.contraction.component(k).toarray()) for k in (0, 1)]
        metrics = [block_diag(x[0], x[0]) for x in self.builder.metric.values()]
        vectors = orthonormal_within(functions, metrics)
        if vectors[0].shape != functions[0].shape:  # The dropped ones need not be Kramers pairs.
            return Space(self.builder, (SymmetryBlock(rows, vectors),))
        for columns in vectors:
            alpha = columns[:, : self.contraction.basis.size].copy()
            columns[:, ::2] = alpha
            columns[:, 1::2] = time_reversed(alpha, size)
        return Space(self.builder, (WholeBlock(rows, vectors),))

    @cached_property
    def closed_shell(self) -> list[Space]:
        """With relativity: by irreps if there are any, and then in one block."""
        builder = self.builder
        paired = field_direction(builder.hamiltonian.magnetic_field) is None
        whole = replace(self.general, kramers_restricted=paired)
        (block,) = whole.blocks
        if paired and isinstance(block, WholeBlock):
            whole = replace(whole, blocks=(KramersBlock(block.rows, block.vectors),))
        if not builder.symmetry or not builder.isolated or self.contraction is not None:
            return [whole]
        if len(found := irreps(builder.basis)) == 1:
            return [whole]
        blocks = tuple(map(self._block, found))
        # In a nearly dependent basis, the two spaces might not drop the same functions.
        sizes = sum(block.size for block in blocks), whole.blocks[0].size
        none_dropped = min(sizes) == 4 * builder.basis.size
        return [replace(whole, blocks=blocks), whole] if none_dropped else [whole]

    @cached_property
    def restricted(self) -> Space:
        """Without relativity: one block, with a copy for α and one for β."""
        overlap = self.builder.metric["LL"][0]
        if self.contraction is None:
            vectors = orthonormal_functions(self.builder)[:1]
        else:
            alpha = self.contraction.matrix[: len(overlap), : self.contraction.basis.size]
            vectors = orthonormal_within([alpha.toarray().real], [overlap])
        rows = np.arange(2 * len(overlap)).reshape(2, -1)
        return Space(self.builder, (SymmetryBlock(rows, vectors),))

    @cached_property
    def unrestricted(self) -> Space:
        """Without relativity: a block for α and one for β."""
        (both,) = self.restricted.blocks
        return Space(self.builder, tuple(SymmetryBlock(x[None], both.vectors) for x in both.rows))

    @property
    def paired(self) -> list[Space]:
        """The spaces of a closed shell, from the most symmetric to the least."""
        return self.closed_shell if self.builder.hamiltonian.relativistic else [self.restricted]

    @cached_property
    def spin_axis(self) -> RealArray:
        """Where a spin starts: against a magnetic field, or along the molecule's long axis."""
        hamiltonian = self.builder.hamiltonian
        if not hamiltonian.relativistic:
            return np.eye(3)[2]
        along = field_direction(hamiltonian.magnetic_field)
        return principal_axis(self.builder.basis.molecule) if along is None else -along

    def frame_of_guess(self, solver: Solver) -> Frame:
        """The eigenvectors of the solver's Fock matrix, in the blocks of a closed shell."""
        frame = solver.diagonalised(self.paired[0], solver.fock.matrix_of_guess())
        align_fermi_levels(frame)
        return frame

    def open_up(self, frame: Frame) -> None:
        """Reuse a closed shell's canonical basis for an open shell, if it has only one block."""
        if self.builder.hamiltonian.relativistic and len(frame.blocks) == 1:
            frame.space = self.general
            frame.blocks[0].block = self.general.blocks[0]

    def determinant(self, columns: Array) -> Orbitals:
        """Of orthonormal spinors. Without relativity, they must span some α and some β ones."""
        space = self.general if self.builder.hamiltonian.relativistic else self.unrestricted
        orbitals = Orbitals.projected(space, [columns], impurity=_IMPURITY)
        assert orbitals is not None, "Every start and every rotation keeps each orbital's spin."
        return orbitals

    def closed_determinant(self, columns: Array) -> Orbitals:
        """Of orthonormal spinors that span Kramers pairs, with no spatial symmetry."""
        orbitals = Orbitals.projected(self.paired[-1], [columns], impurity=_IMPURITY)
        assert orbitals is not None, "The rotation moves both spinors of each pair alike."
        return orbitals

    def _block(self, functions: Array) -> SymmetryBlock:
        rows = np.flatnonzero(functions.any(axis=1))
        metric = self.builder.metric
        metrics = [metric.spin_block(name)[np.ix_(rows, rows)] for name in metric]
        columns = sparse.csr_array(functions[rows])
        return SymmetryBlock(rows[None], orthonormal_within([columns] * 2, metrics))
