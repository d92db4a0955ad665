"""(SS|SS): the Coulomb repulsion of the small components. It takes fourth derivatives."""

from itertools import product

import numpy as np

from relpauli.fock.distributions import SMALL_CHARGE
from relpauli.fock.term import Corners, CoulombAndExchange, Tensors, Term
from relpauli.fock.terms.combinations import (
    SpinTensor,
    add_averaged,
    add_quaternions,
    add_scalar,
    add_vectors,
    components,
    small_charge,
    spin_tensor,
)
from relpauli.fock.terms.stored import (
    DOT_AND_CROSS_NAMES,
    contract,
    summed,
    times_unit,
    unit_times,
)
from relpauli.integrals.hermite import RAISED
from relpauli.runtime.kernels import inline
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.runtime.lanes import split
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import BAR, on_unit


def in_core(term: Term, tensors: Tensors, density: QuaternionMatrix) -> CoulombAndExchange:
    """J = Σ Ω_μν 2[Ω_κλ D^SS_λκ]₀ and K = Σ Ω_μλ D^SS_λκ Ω_κν, with Ω = ∇·∇ − (∇×∇)·e."""
    parts = []
    for a, b in product(term.bra.units, term.ket.units):
        tensor = tensors[f"ssss_{DOT_AND_CROSS_NAMES[a]}_{DOT_AND_CROSS_NAMES[b]}"]
        signed = BAR[a] * BAR[b] * density["SS"]
        coulomb = on_unit(2 * contract("mnkl", tensor, unit_times(b, signed)[0]), a)
        exchange = contract("mlkn", tensor, unit_times(a, times_unit(signed, b)))
        parts.append((QuaternionMatrix(SS=coulomb), QuaternionMatrix(SS=exchange)))
    return summed(parts)


def exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += Σ W_pq e_p D_bc e_q and the other corners, with (Ω_ab|Ω_cd) = Σ W_pq e_p ⊗ e_q."""
    for at in np.ndindex(components(density)):
        add_quaternions(_spin_tensor(integrals, at), 1, density, result, at)
    return 0


def averaged_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += W_00 D_bc + ⅓ W_ii e_k D_bc e_k, and the other corners."""
    for at in np.ndindex(components(density)):
        w = _spin_tensor(integrals, at)
        add_averaged(split(w.left)[0], w.both.dot, 1, density, result, at)
    return 0


def spin_free_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += W_00 D_bc and the other corners."""
    for at in np.ndindex(components(density)):
        add_scalar(split(_spin_tensor(integrals, at).left)[0], 1, density, result, at)
    return 0


def spin_spin_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += Σ W_ij e_i D_bc e_j and the other corners."""
    for at in np.ndindex(components(density)):
        add_vectors(_spin_tensor(integrals, at).both, 1, density, result, at)
    return 0


@inline
def _spin_tensor(integrals: LanesArray, at: tuple) -> SpinTensor:
    """(Ω_ab|Ω_cd)."""
    a, b, c, d = at
    ax, ay, az = RAISED[a, 0], RAISED[a, 1], RAISED[a, 2]
    bx, by, bz = RAISED[b, 0], RAISED[b, 1], RAISED[b, 2]
    return spin_tensor(
        small_charge(integrals, ax, bx, c, d)
        + small_charge(integrals, ay, by, c, d)
        + small_charge(integrals, az, bz, c, d),
        small_charge(integrals, az, by, c, d) - small_charge(integrals, ay, bz, c, d),
        small_charge(integrals, ax, bz, c, d) - small_charge(integrals, az, bx, c, d),
        small_charge(integrals, ay, bx, c, d) - small_charge(integrals, ax, by, c, d),
    )


_WHOLE = Term("ssss", SMALL_CHARGE, SMALL_CHARGE, exchange, "ssss", in_core)
PARTS = (
    _WHOLE,
    _WHOLE.averaged(averaged_exchange),
    _WHOLE.spin_free(spin_free_exchange),
    _WHOLE.spin_spin(spin_spin_exchange),
)
