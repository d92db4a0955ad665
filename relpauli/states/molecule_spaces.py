"""A molecule's closed shell with relativity: Kramers pairs, in a block for each sector."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from relpauli.arrays import Array, RealArray
from relpauli.scf.molecular import MolecularModel, spinor_space
from relpauli.scf.orbitals import FULL, Orbitals, adopted
from relpauli.scf.orthogonalisation import orthonormal_within
from relpauli.scf.space import Block, Space, mixed_product
from relpauli.spin.kramers import time_reversed, time_reversed_matrix
from relpauli.symmetry.irreps import sectors
from relpauli.system.hamiltonian import field_direction, without_fields

# Descent magnifies rounding, but not to this many electrons without a Kramers partner.
_UNPAIRED = 0.1
_ROUNDING = 1e-9


class ClosedShellSpace(Space):
    def density(self, occupied: Sequence[Array]) -> Array:
        """Even under time reversal, so that an instability cannot draw the pairs apart."""
        columns = self.columns(occupied)
        density = columns @ columns.conj().T
        if self._shadow(columns) is not None:
            density = (density + time_reversed_matrix(density, self.model.builder.basis.size)) / 2
        return self.model.without_noise(density)

    def shared_out(self, counts: Sequence[int], energies: Sequence[RealArray]) -> list[int]:
        """The lowest levels are filled, in whichever sectors they lie."""
        levels = [x[block.negative :] for block, x in zip(self.blocks, energies, strict=True)]
        owners = np.repeat(np.arange(len(levels)), list(map(len, levels)))
        lowest = np.argsort(np.concatenate(levels))[: sum(counts)]
        return np.bincount(owners[lowest], minlength=len(levels)).tolist()

    def paired(self, orbitals: Orbitals) -> Orbitals | None:
        """Those of the even density, if they are near. Descent leaves its own a little apart."""
        columns = orbitals.columns(FULL)
        if (shadow := self._shadow(columns)) is None:
            return None
        exact = np.abs(shadow - columns).max(initial=0) < _ROUNDING
        return orbitals if exact else adopted(self, [(columns + shadow) / 2])

    def _shadow(self, columns: Array) -> Array | None:
        """Their projection on their own time reverse, or None if they are far from pairs."""
        builder = self.model.builder
        partners = time_reversed(columns, builder.basis.size)
        overlaps = partners.conj().T @ mixed_product(self.model.metric, columns)
        unpaired = columns.shape[1] - np.vdot(overlaps, overlaps).real
        in_a_field = field_direction(builder.hamiltonian.magnetic_field) is not None
        return None if in_a_field or unpaired > _UNPAIRED else partners @ overlaps


def closed_shell_spaces(model: MolecularModel) -> list[Space]:
    """In sectors if there are any, and then in one block."""
    builder, whole = model.builder, ClosedShellSpace(model, spinor_space(model).blocks)
    has_field = builder.hamiltonian != without_fields(builder.hamiltonian)
    if not builder.symmetry or has_field or model.contraction is not None:
        return [whole]
    if len(found := sectors(builder.basis)) == 1:
        return [whole]
    blocks = tuple(_block(model, functions) for functions in found)
    # Where functions are nearly dependent, the two might not drop the same ones.
    same_size = sum(block.size for block in blocks) == whole.blocks[0].size
    return [ClosedShellSpace(model, blocks), whole] if same_size else [whole]


def _block(model: MolecularModel, functions: Array) -> Block:
    used = np.flatnonzero(functions.any(axis=1))
    rows = used, used + len(functions)
    metrics = [model.metric[np.ix_(x, x)] for x in rows]
    large, small = orthonormal_within([functions[used]] * 2, metrics)
    return Block(np.concatenate(rows)[None], block_diag(large, small), small.shape[1])
