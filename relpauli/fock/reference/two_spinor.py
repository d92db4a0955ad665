"""The two-spinor build: spin and kinetic balance go into complex integrals over 2N functions.

The contraction is then that of ordinary Hartree–Fock, block by block:

    J^XY_pq = Σ (p^X q^Y|r^Z s^W) D^WZ_sr        K^XW_ps = Σ (p^X q^Y|r^Z s^W) D^YZ_qr
"""

from collections.abc import Sequence

import numpy as np

from relpauli.arrays import ComplexArray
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
from relpauli.spin.pauli import SIGMA
from relpauli.system.basis import Basis


class TwoSpinorDriver(SpinBlockDriver):
    def __init__(self, basis: Basis, terms: Sequence[Term], speed_of_light: float) -> None:
        names = (name for term in terms for name in _stored(term))
        self.tensors = {name: _spinor_integrals(basis, name, speed_of_light) for name in names}

    @staticmethod
    def tensors_needed(terms: Sequence[Term]) -> int:
        """In real tensors of N⁴ numbers, with room to make one of them."""
        complex_tensor = 2 * 2**4  # Real and imaginary parts, and two spins for each function.
        scalar_tensors = 3**4  # (SS|SS) has a derivative on each function.
        stored = sum(len(_stored(term)) for term in terms)
        return complex_tensor * stored + scalar_tensors + 2 * complex_tensor

    def _parts(self, terms: Sequence[Weighted], d: SpinBlocks) -> Parts:
        for name, weights in ((name, x) for x in terms for name in _stored(x.term)):
            tensor = self.tensors[name]
            # (XY|ZW) is also (ZW|XY), with the electrons exchanged.
            views = {name[2:] + name[:2]: tensor.transpose(2, 3, 0, 1), name: tensor}
            for order, view in views.items():
                x, y, z, w = list(order)
                if x + y != "SL":
                    yield x + y, weights.coulomb * contract("mnkl", view, d[w + z])
                if x + w != "SL":
                    yield x + w, -weights.exchange * contract("mlkn", view, d[y + z])


def _stored(term: Term) -> list[str]:
    name = components_of(term)
    return [name, "LSSL"] if name == "LSLS" else [name]


def _spinor_integrals(basis: Basis, name: str, speed_of_light: float) -> ComplexArray:
    """(2N, 2N, 2N, 2N). Between L and S the operator is Gaunt's, −σ₁·σ₂/r₁₂."""
    operators, sign = (np.eye(2)[None], 1) if name[0] == name[1] else (SIGMA, -1)
    x, y, z, w = (balance(component, speed_of_light) for component in name)
    bra, ket = (
        np.einsum("iua,tuv,jvb->tijab", p.conj(), operators, q) for p, q in ((x, y), (z, w))
    )
    spin = sign * np.einsum("tijab,tklcd->abcdijkl", bra, ket)
    integrals = scalar_integrals(basis, name)
    values = np.tensordot(spin.real, integrals, 4) + 1j * np.tensordot(spin.imag, integrals, 4)
    return np.einsum("abcdmnkl->ambnckdl", values).reshape([2 * basis.size] * 4)
