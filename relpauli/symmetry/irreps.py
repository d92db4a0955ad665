"""Symmetry-adapted spinor functions. The Fock matrix does not couple those of different irreps.

One symmetry is used: j along the axis of a linear molecule, or else the operation of highest order.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from relpauli.arrays import ComplexArray
from relpauli.spin.pauli import SIGMA
from relpauli.symmetry.angular_momentum import momentum_along
from relpauli.symmetry.operations import Operation, highest_operation, linear_frame
from relpauli.symmetry.representations import Representation
from relpauli.system.basis import Basis

# Elements of the symmetry operator below this are zeros, up to rounding.
_ROUNDING = 1e-14
# Eigenvalues further apart than this belong to different irreps.
_DISTINCT = 1e-6


def irreps(basis: Basis) -> list[ComplexArray]:
    """For each irrep, (2N, n) columns over α and β. They serve both the large and small part."""
    operator = _operator(basis)
    operator[np.abs(operator) < _ROUNDING] = 0
    values = np.empty(len(operator))
    vectors = np.zeros_like(operator)
    # Diagonalise each uncoupled block alone, so that tight and diffuse functions never mix.
    count, pieces = connected_components(operator != 0, directed=False)
    for piece in range(count):
        rows = np.flatnonzero(pieces == piece)
        values[rows], vectors[np.ix_(rows, rows)] = np.linalg.eigh(operator[np.ix_(rows, rows)])
    order = np.argsort(values)
    edges = 1 + np.flatnonzero(np.diff(values[order]) > _DISTINCT)
    return [vectors[:, np.sort(members)] for members in np.split(order, edges)]


def spinor_operation(operation: Operation, basis: Basis) -> sparse.csr_array:
    """(2N, 2N): what it does to the α and β coefficients of the large or the small component."""
    proper = operation.matrix * np.sign(np.linalg.det(operation.matrix))
    *vector, scalar = Rotation.from_matrix(proper).as_quat()
    spin = scalar * np.eye(2) - 1j * np.tensordot(vector, SIGMA, 1)
    return sparse.csr_array(sparse.kron(spin, Representation.of(operation, basis).functions))


def _operator(basis: Basis) -> ComplexArray:
    """A Hermitian matrix (2N, 2N) with one distinct eigenvalue for each irrep."""
    if (frame := linear_frame(basis.molecule)) is not None:
        return momentum_along(basis, frame[2])[: 2 * basis.size, : 2 * basis.size].toarray()
    # The operation's eigenvalues are roots of unity. Times exp(i), their real parts all differ.
    unitary = np.exp(1j) * spinor_operation(highest_operation(basis), basis).toarray()
    return unitary + unitary.conj().T
