"""The functions of a contracted basis, as spinors over its primitives.

Each component, and each of j = l ± ½, may have radial functions of its own. The function with
spin s and harmonic Y_lm is Σ_j R_j P_j (Y_lm s), where P_j projects onto j. Under rotations and
time reversal it transforms as a plain Y_lm s does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from relpauli.arrays import ComplexArray, RealArray
from relpauli.spin.harmonics import spinor_harmonics
from relpauli.spin.pauli import PauliMatrix
from relpauli.system.basis import Basis

RadialCoefficients: TypeAlias = dict[int, RealArray]
"""For each l of one atom: [L or S, j = l − ½ or l + ½, primitive, function]."""


@dataclass(frozen=True, eq=False)
class Contraction:
    basis: Basis
    atoms: tuple[RadialCoefficients, ...]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """T, from the 4N contracted functions to those of the primitives."""
        return self._assembled(lambda radial: radial)

    def component(self, index: int) -> sparse.csr_array:
        """The block of T for L or for S."""
        rows, columns = (n // 2 for n in self.matrix.shape)
        return self.matrix[
            index * rows : (index + 1) * rows, index * columns : (index + 1) * columns
        ]

    def coefficients(self, columns: ComplexArray) -> ComplexArray:
        """C over the contracted functions, from the columns T C over the primitives."""
        return self.inverse @ columns

    @cached_property
    def inverse(self) -> sparse.csr_array:
        return self._assembled(np.linalg.pinv)

    def operator(self, matrix: PauliMatrix) -> PauliMatrix:
        """T† X T."""
        return PauliMatrix.from_dense(self.matrix.conj().T @ matrix.to_dense() @ self.matrix)

    def density(self, matrix: PauliMatrix) -> PauliMatrix:
        """T D T†."""
        return PauliMatrix.from_dense(self.matrix @ matrix.to_dense() @ self.matrix.conj().T)

    def _assembled(self, change: Callable[[RealArray], RealArray]) -> sparse.csr_array:
        shells = [(l, change(radial)) for atom in self.atoms for l, radial in atom.items()]

        def block(component: int, s: int, t: int) -> sparse.csr_array:
            return sparse.block_diag([_shell(l, x[component], s, t) for l, x in shells])

        halves = [
            sparse.block_array([[block(k, s, t) for t in (0, 1)] for s in (0, 1)]) for k in (0, 1)
        ]
        matrix = sparse.csr_array(sparse.block_diag(halves))
        matrix.eliminate_zeros()
        return matrix


def _shell(l: int, radial: RealArray, s: int, t: int) -> sparse.coo_array:
    """One shell's block of the contraction, between the spins s and t."""
    lower, upper = radial
    states = spinor_harmonics(l)[:, :, : 2 * l]
    onto_lower = states[s] @ states[t].conj().T
    spin_overlap = 1.0 if s == t else 0.0
    plain = np.kron(upper, spin_overlap * np.eye(2 * l + 1))
    return sparse.coo_array(plain + np.kron(lower - upper, onto_lower))
