"""The type of a one-electron operator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.pauli import PauliMatrix, check_density
from relpauli.spin.quaternions import adjoint
from relpauli.system.basis import Basis
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import Hamiltonian

EVEN = 0
ODD = 1
PARITIES = (EVEN, ODD)
"""Parities under time reversal. An electric operator is even, and a magnetic one is odd."""
# A part of an operator below this fraction of its largest element is rounding error.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Operator:
    """Hermitian matrices over the primitives, one for each component, such as x, y and z."""

    matrices: Sequence[QuaternionMatrix]
    parity: int

    @classmethod
    def magnetic(cls, matrices: Sequence[QuaternionMatrix], hamiltonian: Hamiltonian) -> Self:
        """A magnetic operator, from the LS blocks of c α·A.

        Without relativity, kinetic balance makes the small coefficients equal to the large ones.
        """
        if not hamiltonian.relativistic:
            matrices = [QuaternionMatrix(LL=x["LS"] + adjoint(x["LS"])) for x in matrices]
        return cls(matrices, ODD)

    def __iter__(self) -> Iterator[QuaternionMatrix]:
        return iter(self.matrices)

    def expectation(self, density: QuaternionMatrix) -> RealArray:
        return np.array([density.trace_with(x) for x in self])


def checked_operator(matrix: PauliMatrix, basis: Basis, hamiltonian: Hamiltonian) -> PauliMatrix:
    """A user's own operator, which must be Hermitian and over the functions of `basis`."""
    if not isinstance(matrix, PauliMatrix) or matrix.size != basis.size:
        raise InputError(
            f"An operator must be a PauliMatrix over the result's N = {basis.size} functions. "
            "PauliMatrix.from_dense makes one from a 4N × 4N matrix."
        )
    check_density(matrix, basis.size)
    if not hamiltonian.relativistic and (matrix.ls.any() or matrix.ss.any()):
        raise InputError(
            "Without relativity there is no small component, so the operator's LS and SS blocks "
            "must be zero. Give its nonrelativistic form in the LL block."
        )
    return matrix


def parts_by_parity(matrix: PauliMatrix, contraction: Contraction | None) -> list[Operator]:
    """The time-even and time-odd parts of `matrix`, over the primitives. A zero one is left out."""
    whole = QuaternionMatrix.from_pauli(matrix)
    parts = [whole.time_even(), whole - whole.time_even()]
    present = [x for x in PARITIES if parts[x].largest >= _ROUNDING * whole.largest]
    if contraction is not None:
        # Within the contracted space, any matrix that contracts to this one is equivalent.
        inverse = contraction.inverse
        expanded = (inverse.conj().T @ x.to_pauli().to_dense() @ inverse for x in parts)
        parts = [QuaternionMatrix.from_pauli(PauliMatrix.from_dense(x)) for x in expanded]
    blocks = [x for x in whole if x == "LL" or whole[x].any()]
    return [Operator([parts[x].only(blocks)], x) for x in present]
