"""(LL|LL): the Coulomb repulsion of the large components, as in nonrelativistic theory."""

from relpauli.fock.distributions import LARGE_CHARGE
from relpauli.fock.term import Corners, CoulombAndExchange, Tensors, Term
from relpauli.fock.terms.stored import contract
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import on_unit


def in_core(term: Term, tensors: Tensors, density: QuaternionMatrix) -> CoulombAndExchange:
    """J^LL_μν = Σ 2 (μν|κλ) [D^LL_λκ]₀ and K^LL_μν = Σ (μλ|κν) D^LL_λκ."""
    coulomb = on_unit(2 * contract("mnkl", tensors["eri"], density["LL"][0]), 0)
    exchange = contract("mlkn", tensors["eri"], density["LL"])
    return QuaternionMatrix(LL=coulomb), QuaternionMatrix(LL=exchange)


def exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ac += (ab|cd) D_bd, and the same for the other three corners."""
    na, nc = density.ac.shape
    nb, nd = density.bd.shape
    for a in range(na):
        for b in range(nb):
            for c in range(nc):
                d_ac = density.ac[a, c]
                d_bc = density.bc[b, c]
                k_ac = result.ac[a, c]
                k_bc = result.bc[b, c]
                for d in range(nd):
                    value = integrals[a, b, c, d]
                    k_ac += value * density.bd[b, d]
                    k_bc += value * density.ad[a, d]
                    result.ad[a, d] += value * d_bc
                    result.bd[b, d] += value * d_ac
                result.ac[a, c] = k_ac
                result.bc[b, c] = k_bc
    return 0


PARTS = (Term("llll", LARGE_CHARGE, LARGE_CHARGE, exchange, "eri", in_core),)
