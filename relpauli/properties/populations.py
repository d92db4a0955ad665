"""Mulliken population analysis: the weight of each atom, l and j in each spinor."""

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import MAX_ANGULAR_MOMENTUM
from relpauli.scf.result import Result
from relpauli.symmetry.spinor_basis import SpinorBasis


def spinor_weights(result: Result) -> RealArray:
    """[spinor, L or S, atom, l, j = l − ½ or l + ½]. A small function has its partner's l."""
    basis = result.basis
    count = len(result.occupations)
    first = 0
    both = np.array([result._metric_columns, result.coefficients])
    both = both.reshape(2, 2, 2, basis.size, count)
    weights = np.zeros((count, 2, len(basis.primitives), MAX_ANGULAR_MOMENTUM + 1, 2))
    for atom, primitives in enumerate(basis.primitives):
        spinors = SpinorBasis(primitives, result.hamiltonian.speed_of_light)
        last = first + spinors.size // 2
        on_atom = both[:, :, :, first:last].reshape(2, 2, -1, count)
        first = last
        for component in range(2):
            left, right = (spinors.unitary.conj().T @ x for x in on_atom[:, component])
            for l, rows in spinors.slices.items():
                shares = (left[rows].conj() * right[rows]).real
                levels = np.split(shares, [2 * l * len(spinors.exponents[l])])
                weights[:, component, atom, l] = np.column_stack([x.sum(axis=0) for x in levels])
    return weights
