"""(SS|SS): the Coulomb repulsion of the small components. It takes fourth derivatives."""

from itertools import product

from relpauli.fock.blocks import Blocks, summed
from relpauli.fock.distributions import SMALL_CHARGE
from relpauli.fock.term import Corners, Tensors, Term
from relpauli.fock.terms.combinations import bar, couple, small_charge, spin_coupling
from relpauli.fock.terms.stored import (
    DOT_AND_CROSS_SIGNS,
    contract,
    on_unit,
    times_unit,
    unit_times,
)
from relpauli.integrals.hermite import RAISED
from relpauli.jit.kernels import inline
from relpauli.jit.lanes import Lanes, join, split
from relpauli.jit.memory import LanesArray


def in_core(tensors: Tensors, density: Blocks) -> Blocks:
    """V^SS_μν = Σ Ω_μν 2[Ω_κλ D^SS_λκ]₀ − Ω_μλ D^SS_λκ Ω_κν, with Ω = ∇·∇ − (∇×∇)·e."""
    parts = []
    for (a, bra), (b, ket) in product(enumerate(DOT_AND_CROSS_SIGNS), repeat=2):
        tensor = tensors[f"ssss_{bra}_{ket}"]
        signed = DOT_AND_CROSS_SIGNS[bra] * DOT_AND_CROSS_SIGNS[ket] * density["SS"]
        coulomb = on_unit(2 * contract("mnkl", tensor, unit_times(b, signed)[0]), a)
        parts.append(
            {"SS": coulomb - contract("mlkn", tensor, unit_times(a, times_unit(signed, b)))}
        )
    return summed(*parts)


def exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += Ω_ab D_bc Ω_cd, with a bar on a pair that is reversed in the other corners.

    The 16 integrals W_pq of (Ω_ab|Ω_cd) = Σ W_pq e_p ⊗ e_q act on X as

        (W_00 + W_i0 e_i) X + X (W_0j e_j) + W_ij e_i X e_j.
    """
    (na, nc), (nb, nd) = density.ac.shape, density.bd.shape
    for a in range(na):
        for b in range(nb):
            for c in range(nc):
                for d in range(nd):
                    left, right, row_x, row_y, row_z = _small_pairs(integrals, a, b, c, d)
                    both = spin_coupling(row_x, row_y, row_z)
                    x = density.bc[b, c]
                    result.ad[a, d] += left @ x + x @ right + couple(both, x)
                    x = density.bd[b, d]
                    result.ac[a, c] += left @ x - x @ right - couple(both, x)
                    x = density.ac[a, c]
                    result.bd[b, d] += bar(left) @ x + x @ right - couple(both, x)
                    x = density.ad[a, d]
                    result.bc[b, c] += bar(left) @ x - x @ right + couple(both, x)
    return 0


@inline
def _small_pairs(integrals: LanesArray, a: int, b: int, c: int, d: int) -> tuple[Lanes, ...]:
    """W_p0 and W_0j as quaternions, then the three rows of W_ij."""
    ax, ay, az = RAISED[a, 0], RAISED[a, 1], RAISED[a, 2]
    bx, by, bz = RAISED[b, 0], RAISED[b, 1], RAISED[b, 2]
    dot = split(
        small_charge(integrals, ax, bx, c, d)
        + small_charge(integrals, ay, by, c, d)
        + small_charge(integrals, az, bz, c, d)
    )
    x = split(small_charge(integrals, az, by, c, d) - small_charge(integrals, ay, bz, c, d))
    y = split(small_charge(integrals, ax, bz, c, d) - small_charge(integrals, az, bx, c, d))
    z = split(small_charge(integrals, ay, bx, c, d) - small_charge(integrals, ax, by, c, d))
    left, right = join(dot[0], x[0], y[0], z[0]), join(0, dot[1], dot[2], dot[3])
    return left, right, join(x[1], x[2], x[3]), join(y[1], y[2], y[3]), join(z[1], z[2], z[3])


SSSS = Term("ssss", SMALL_CHARGE, SMALL_CHARGE, exchange, "ssss", in_core)
