"""The symmetry blocks of a molecule: by irrep for a closed shell, by spin, or none."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from relpauli.arrays import Array
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.eigensolver import orthonormal_vectors, orthonormal_within
from relpauli.scf.space import Space, SymmetryBlock
from relpauli.symmetry.irreps import irreps
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import field_direction, without_fields


class MoleculeSpaces:
    def __init__(self, builder: PrimitiveBuilder, contraction: Contraction | None = None) -> None:
        self.builder = builder
        self.contraction = contraction

    @cached_property
    def general(self) -> Space:
        """One block, in which all four components mix."""
        metrics = [block[0] for block in self.builder.metric.values()]
        if self.contraction is None:
            vectors = [block_diag(x, x) for x in orthonormal_vectors(*metrics)]
        else:
            functions = [np.real_if_close(self.contraction.component(k).toarray()) for k in (0, 1)]
            vectors = orthonormal_within(functions, [block_diag(x, x) for x in metrics])
        return Space(self.builder, (SymmetryBlock(np.arange(len(vectors[0]))[None], vectors),))

    @cached_property
    def closed_shell(self) -> list[Space]:
        """With relativity: by irreps if there are any, and then in one block."""
        builder = self.builder
        paired = field_direction(builder.hamiltonian.magnetic_field) is None
        whole = replace(self.general, kramers_restricted=paired)
        has_field = builder.hamiltonian != without_fields(builder.hamiltonian)
        if not builder.symmetry or has_field or self.contraction is not None:
            return [whole]
        if len(found := irreps(builder.basis)) == 1:
            return [whole]
        blocks = tuple(map(self._block, found))
        # Where functions are nearly dependent, the two might not drop the same ones.
        same_size = sum(block.size for block in blocks) == whole.blocks[0].size
        return [replace(whole, blocks=blocks), whole] if same_size else [whole]

    @cached_property
    def restricted(self) -> Space:
        """Without relativity: one block, with a copy for α and one for β."""
        overlap = self.builder.metric["LL"][0]
        if self.contraction is None:
            vectors = orthonormal_vectors(overlap)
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

    def _block(self, functions: Array) -> SymmetryBlock:
        rows = np.flatnonzero(functions.any(axis=1))
        metric = self.builder.metric
        metrics = [metric.spin_block(name)[np.ix_(rows, rows)] for name in metric]
        return SymmetryBlock(rows[None], orthonormal_within([functions[rows]] * 2, metrics))
