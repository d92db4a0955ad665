"""Between matrices over the basis and the exchange kernel's, which are over Hermite Gaussians."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.fock.direct.exchange_kernel import Density
from relpauli.integrals.hermite import basis_in_hermites, hermite_offsets
from relpauli.spin.matrices import small_scale
from relpauli.system.basis import Basis


@dataclass(frozen=True)
class Side:
    """The rows or columns of a density: the large functions, the small ones, or both."""

    names: str
    in_hermites: sparse.csr_array
    shell_starts: IndexArray
    hermite_starts: IndexArray

    @classmethod
    def of(cls, basis: Basis, names: str, speed_of_light: float) -> "Side":
        hermites, offsets = basis_in_hermites(basis, 0), hermite_offsets(basis, 0)
        scaled = [hermites * small_scale(name, speed_of_light) for name in names]
        follows = np.arange(len(names))[:, None]
        return cls(
            names,
            sparse.block_diag(scaled, format="csr"),
            np.ravel(basis.offsets + follows * basis.size),
            np.ravel(offsets[:-1] + follows * offsets[-1]),
        )

    def padded(self, multiple: int) -> "Side":
        """With idle places after each shell's Hermite Gaussians, to fill up to a multiple."""
        old = self.in_hermites
        sizes = np.diff(self.hermite_starts, append=old.shape[1])
        room = sizes + -sizes % multiple
        starts = np.cumsum(room) - room
        columns = old.indices + np.repeat(starts - self.hermite_starts, sizes)[old.indices]
        new = sparse.csr_array((old.data, columns, old.indptr), (old.shape[0], room.sum()))
        return replace(self, in_hermites=new, hermite_starts=starts)


def to_hermites(density: ComplexArray, rows: Side, columns: Side, negligible: float) -> Density:
    """From [component, row, column]. A `negligible` time-odd part is left out."""
    parts = [density.real, density.imag]
    sizes = [_shell_maxima(part, rows, columns) for part in parts]
    count = 2 if sizes[1].max() > negligible else 1
    shape = count, rows.in_hermites.shape[1], columns.in_hermites.shape[1], len(density)
    values = np.empty(shape)
    for part, a in np.ndindex(count, len(density)):
        values[part, :, :, a] = rows.in_hermites.T @ (parts[part][a] @ columns.in_hermites)
    return Density(values, np.array(sizes[:count]), np.max(sizes, axis=(0, 2)))


def from_hermites(values: RealArray, rows: Side, columns: Side) -> ComplexArray:
    """The adjoint map, from [part, row, column, component]."""
    shape = values.shape[-1], rows.in_hermites.shape[0], columns.in_hermites.shape[0]
    exchange = np.zeros(shape, complex)
    for part, a in np.ndindex(len(values), len(exchange)):
        target = exchange.imag if part else exchange.real
        target[a] = rows.in_hermites @ values[part, :, :, a] @ columns.in_hermites.T
    return exchange


def _shell_maxima(part: RealArray, rows: Side, columns: Side) -> RealArray:
    squares = np.maximum.reduceat(np.einsum("aij,aij->ij", part, part), rows.shell_starts, axis=0)
    return np.sqrt(np.maximum.reduceat(squares, columns.shell_starts, axis=1))
