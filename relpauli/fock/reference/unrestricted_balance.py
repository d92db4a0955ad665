"""The scalar build: the small component has a scalar basis of its own, the 3N functions ∂_i χ.

This is unrestricted kinetic balance. The integrals are real and know nothing of spin. The density
is expanded into that basis, and the potential is projected back onto σ·p χ / 2c.
"""

from collections.abc import Sequence

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.fock.reference.shared import (
    Parts,
    SpinBlockDriver,
    SpinBlocks,
    balance,
    components_of,
    scalar_integrals,
)
from relpauli.fock.term import Term, Weighted
from relpauli.fock.terms.stored import contract
from relpauli.spin.pauli import pauli_components, spin_block
from relpauli.spin.quaternions import on_unit
from relpauli.system.basis import Basis

# Σ_t σ_t X σ_t has these multiples of the Pauli components of X.
_SPIN_SUM = np.array([3, -1, -1, -1])[:, None, None]


class UnrestrictedBalanceDriver(SpinBlockDriver):
    def __init__(self, basis: Basis, terms: Sequence[Term], speed_of_light: float) -> None:
        self.tensors = {name: _tensor(basis, name) for name in map(components_of, terms)}
        self._expansions = {x: _expansion(basis.size, balance(x, speed_of_light)) for x in "LS"}

    @staticmethod
    def tensors_needed(terms: Sequence[Term]) -> int:
        """In real tensors of N⁴ numbers, with room to rearrange the largest."""
        sizes = [3 ** components_of(term).count("S") for term in terms]
        return sum(sizes) + max(sizes)

    def _parts(self, terms: Sequence[Weighted], density: SpinBlocks) -> Parts:
        e = self._expansions
        # `_coulomb` and `_gaunt` take and give each block as its Pauli components.
        expanded = {
            name: pauli_components(e[name[0]] @ x @ e[name[1]].conj().T)
            for name, x in density.items()
        }
        for weights in terms:
            name = components_of(weights.term)
            build = _gaunt if name == "LSLS" else _coulomb
            for block, part in build(name, weights, self.tensors[name], expanded):
                yield block, e[block[0]].conj().T @ spin_block(part) @ e[block[1]]


def _coulomb(name: str, weights: Weighted, tensor: RealArray, density: SpinBlocks) -> Parts:
    """(XX|YY): the charge is the scalar component, and exchange keeps each component apart."""
    x, _, y, _ = list(name)
    yield x + x, on_unit(2 * weights.coulomb * contract("mnkl", tensor, density[y + y][0]), 0)
    if x != y:
        yield y + y, on_unit(2 * weights.coulomb * contract("klmn", tensor, density[x + x][0]), 0)
    yield x + y, -weights.exchange * contract("mlkn", tensor, density[x + y])


def _gaunt(name: str, weights: Weighted, tensor: RealArray, density: SpinBlocks) -> Parts:
    """(LS|LS): the current is the vector part of D^SL + D^LS, and exchange is Σ_t σ_t K σ_t."""
    coulomb = contract("mnkl", tensor, (density["SL"] + density["LS"].swapaxes(1, 2))[1:])
    yield "LS", -2 * weights.coulomb * np.insert(coulomb, 0, 0, axis=0)
    factors = weights.exchange * _SPIN_SUM
    yield "LL", factors * contract("mlnk", tensor, density["SS"])
    yield "SS", factors * contract("lmkn", tensor, density["LL"])
    yield "LS", factors * contract("mlkn", tensor, density["SL"])


def _tensor(basis: Basis, name: str) -> RealArray:
    """Each index runs over N large functions, or over 3N small ones in the order x, y, z."""
    integrals = scalar_integrals(basis, name)
    return np.einsum("abcdmnkl->ambnckdl", integrals).reshape(
        basis.size * np.array(integrals.shape[:4])
    )


def _expansion(size: int, matrices: ComplexArray) -> ComplexArray:
    """[spin and scalar function, spin and χ]."""
    return np.einsum("iab,mn->aimbn", matrices, np.eye(size)).reshape(-1, 2 * size)
