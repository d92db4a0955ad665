"""Between matrices over the basis and the exchange kernel's, which are over Hermite Gaussians."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.direct.sparse_kernel import SparseRows
from relpauli.integrals.hermite import basis_in_hermites, hermite_offsets
from relpauli.system.basis import Basis


@dataclass(frozen=True)
class HermiteMap:
    """For the rows or columns of a density: the large functions, the small ones, or both."""

    components: str
    matrix: sparse.csr_array
    """(functions, Hermite Gaussians)."""
    function_starts: IndexArray
    """Of each shell."""
    hermite_starts: IndexArray

    @classmethod
    def of(cls, basis: Basis, components: str) -> Self:
        # `Pairs.records` already include each shell's `hermite.scale`.
        matrix = basis_in_hermites(basis, 0, scaled=False)
        offsets = hermite_offsets(basis, 0)
        copies = np.arange(len(components))[:, None]
        return cls(
            components,
            sparse.block_diag([matrix] * len(components), format="csr"),
            np.ravel(basis.offsets + copies * basis.size),
            np.ravel(offsets[:-1] + copies * offsets[-1]),
        )

    @property
    def size(self) -> int:
        """The number of Hermite Gaussians."""
        return self.matrix.shape[1]

    def padded(self, multiple: int) -> Self:
        """With unused columns after each shell's Hermite Gaussians, to fill up to a multiple."""
        old = self.matrix
        sizes = np.diff(self.hermite_starts, append=self.size)
        room = sizes + -sizes % multiple
        starts = np.cumsum(room) - room
        columns = old.indices + np.repeat(starts - self.hermite_starts, sizes)[old.indices]
        new = sparse.csr_array((old.data, columns, old.indptr), (old.shape[0], room.sum()))
        return replace(self, matrix=new, hermite_starts=starts)

    def of_shells(self, chosen: IndexArray) -> Self:
        """With only the Hermite Gaussians of the shells that a mask chooses."""
        sizes = np.diff(self.hermite_starts, append=self.size)
        matrix = self.matrix[:, np.flatnonzero(np.repeat(chosen, sizes))]
        kept = np.where(chosen, sizes, 0)
        return replace(self, matrix=matrix, hermite_starts=np.cumsum(kept) - kept)

    @cached_property
    def to_hermites(self) -> SparseRows:
        return SparseRows.of(self.matrix.T)

    @cached_property
    def to_functions(self) -> SparseRows:
        return SparseRows.of(self.matrix)


def shell_maxima(part: RealArray, rows: HermiteMap, columns: HermiteMap) -> RealArray:
    """The largest quaternion in each shell block of part[component, row, column]."""
    squares = np.einsum("aij,aij->ij", part, part)
    squares = np.maximum.reduceat(squares, rows.function_starts, axis=0)
    return np.sqrt(np.maximum.reduceat(squares, columns.function_starts, axis=1))
