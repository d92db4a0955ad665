"""A large closed shell with rounded coordinates is solved on the nearest symmetric geometry."""

from dataclasses import replace

import numpy as np

from relpauli.energy.method import Method
from relpauli.fock.core import metric_matrix
from relpauli.scf.accuracy import LARGE_MOLECULE
from relpauli.scf.result import Result
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.operations import near_operations, symmetrised_basis
from relpauli.symmetry.representations import Representation, averaged
from relpauli.system.basis import Basis

# A density whose elements differ from their average by more than this has broken the symmetry.
_BROKEN = 1e-3


def basis_to_solve_in(basis: Basis, method: Method) -> Basis:
    """The basis on the symmetrised geometry, if the molecule is large, isolated and even-electron.

    Otherwise the basis as it is.
    """
    if basis.size < LARGE_MOLECULE or basis.molecule.electrons % 2 or not method.is_isolated:
        return basis
    return symmetrised_basis(basis)


def symmetric_average(matrix: QuaternionMatrix, basis: Basis) -> QuaternionMatrix:
    return averaged(matrix, [Representation.of(x, basis) for x in near_operations(basis)])


def is_symmetric(result: Result, basis: Basis) -> bool:
    """Whether it is a closed shell with all the symmetry of `basis`."""
    if not result.kramers_restricted:
        return False
    return (symmetric_average(result._density, basis) - result._density).largest < _BROKEN


def on_geometry_of(basis: Basis, result: Result) -> Result:
    """Move the spinors with their atoms, and orthonormalise them by two Löwdin iterations."""
    if basis == result.basis:
        return result
    metric = metric_matrix(basis, result.hamiltonian)
    columns = result.coefficients
    for _ in range(2):
        overlaps = columns.conj().T @ (metric @ columns)
        columns = columns @ (1.5 * np.eye(len(overlaps)) - overlaps / 2)
    return replace(result, basis=basis, coefficients=columns)
