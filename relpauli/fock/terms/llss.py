"""(LL|SS): the Coulomb repulsion between large and small components."""

import numpy as np

from relpauli.fock.distributions import LARGE_CHARGE, SMALL_CHARGE
from relpauli.fock.term import Corners, CoulombAndExchange, Tensors, Term
from relpauli.fock.terms.combinations import add_scalar, bar, components, small_charge, small_scalar
from relpauli.fock.terms.stored import (
    DOT_AND_CROSS_NAMES,
    contract,
    summed,
    times_unit,
    unit_times,
)
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import BAR, on_unit


def in_core(term: Term, tensors: Tensors, density: QuaternionMatrix) -> CoulombAndExchange:
    """With Ω_μν = ∇μ·∇ν − (∇μ×∇ν)·e:

    J^LL_μν = Σ 2 [(Ω_κλ|μν) D^SS_λκ]₀
    J^SS_μν = Σ 2 (Ω_μν|κλ) [D^LL_λκ]₀
    K^LS_μν = Σ D^LS_λκ (Ω_κν|μλ)
    """
    parts = []
    for a in term.ket.units:
        tensor = tensors[f"coulomb_{DOT_AND_CROSS_NAMES[a]}"]
        large = 2 * contract("klmn", tensor, unit_times(a, density["SS"])[0])
        small = 2 * contract("mnkl", tensor, density["LL"][0])
        coulomb = QuaternionMatrix(LL=on_unit(large, 0), SS=on_unit(small, a))
        exchange = QuaternionMatrix(LS=contract("knml", tensor, times_unit(density["LS"], a)))
        parts.append((BAR[a] * coulomb, BAR[a] * exchange))
    return summed(parts)


def exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += D_bc (ab|Ω_cd) and K_ac += D_bd bar(ab|Ω_cd), and the same with a ↔ b."""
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
                    omega = small_charge(integrals, a, b, c, d)
                    k_ac += density.bd[b, d] @ bar(omega)
                    k_bc += density.ad[a, d] @ bar(omega)
                    result.ad[a, d] += d_bc @ omega
                    result.bd[b, d] += d_ac @ omega
                result.ac[a, c] = k_ac
                result.bc[b, c] = k_bc
    return 0


def spin_free_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += W_00 D_bc and the other corners, with W_00 = (ab|∇c·∇d)."""
    for a, b, c, d in np.ndindex(components(density)):
        add_scalar(small_scalar(integrals, a, b, c, d), 1, density, result, (a, b, c, d))
    return 0


_WHOLE = Term("llss", LARGE_CHARGE, SMALL_CHARGE, exchange, "coulomb", in_core)
PARTS = (_WHOLE, _WHOLE.spin_free(spin_free_exchange))
