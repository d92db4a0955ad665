"""The Gaunt term, −α₁·α₂/r₁₂: the interaction of the currents A = χ e_t ∇χ and B = bar(∇χ) e_t χ.

    K^LL = A D^SS B      K^SS = B D^LL A      K^LS = A D^SL A      J^LS = A 2[A D^SL + B D^LS]₀

The sum over t has a closed form: Σ_t e_t X e_t = X − 4[X]₀ = ⟨X⟩. With G_ij the integral that has
∂_i on electron 1's small function and ∂_j on electron 2's, and M(X) = Σ G_ij e_i X e_j,

    K^LL = −⟨M(D^SS)⟩      K^SS = −M(⟨D^LL⟩)      K^LS = M(D^SL) + 4 Σ D^SL_i G_ij e_j.

The spin-free part of (A|A) is tr G, and its spin–spin part is Σ (δ_kl tr G − G_lk) e_k ⊗ e_l. See
Appendix A of Sun et al. (2021), in docs/references.md.
"""

from itertools import product

import numpy as np

from relpauli.arrays import ComplexArray
from relpauli.fock.distributions import CURRENT
from relpauli.fock.term import Corners, CoulombAndExchange, Tensors, Term
from relpauli.fock.terms.combinations import (
    SpinCoupling,
    add_averaged,
    add_scalar,
    add_vectors,
    components,
    couple,
    current_row,
    spin_coupling,
)
from relpauli.fock.terms.stored import between_currents, contract, summed, times_unit, unit_times
from relpauli.runtime.kernels import inline
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.runtime.lanes import Lanes, filled_like, join, split, total
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import on_unit

_SPIN_SUM = np.array([-3.0, 1.0, 1.0, 1.0])[:, None, None]


def in_core(term: Term, tensors: Tensors, density: QuaternionMatrix) -> CoulombAndExchange:
    """The tensors have their derivatives on the second and third index."""
    if term.bra.part != "whole":
        return _part_in_core(term.bra.units, tensors, density)
    sl = density.block("SL")
    mixed = _stored_coupling(tensors, "mlnk", sl)
    coulomb = np.zeros_like(mixed)
    for (i, first), (j, second) in product(enumerate("xyz", start=1), repeat=2):
        tensor = tensors[f"gaunt_{first}{second}"]
        mixed += 4 * on_unit(contract("mlnk", tensor, sl[i]), j)
        # [e_t e_j D^SL − e_j e_t D^LS]₀ is component t of D^LS e_j − e_j D^SL.
        source = times_unit(density["LS"], j) - unit_times(j, sl).swapaxes(1, 2)
        coulomb += 2 * times_unit(np.insert(contract("mnkl", tensor, source[1:]), 0, 0, axis=0), i)
    exchange = QuaternionMatrix(
        LL=-_SPIN_SUM * _stored_coupling(tensors, "mlkn", density["SS"]),
        SS=-_stored_coupling(tensors, "lmnk", _SPIN_SUM * density["LL"]),
        LS=mixed,
    )
    return QuaternionMatrix(LS=coulomb), exchange


def _part_in_core(
    units: list[int], tensors: Tensors, density: QuaternionMatrix
) -> CoulombAndExchange:
    parts = []
    for p, q in product(units, repeat=2):
        tensor = (1.0 if p == q else 0.0) * tensors["gaunt_dot"]
        if p:
            tensor -= tensors[f"gaunt_{'xyz'[q - 1]}{'xyz'[p - 1]}"]
        parts.append(between_currents(tensor.swapaxes(2, 3), p, q, density))
    return summed(parts)


def _stored_coupling(tensors: Tensors, pattern: str, density: ComplexArray) -> ComplexArray:
    """M(D), as in `combinations.couple`, from ten of the stored tensors."""

    def term(name: str, component: ComplexArray) -> ComplexArray:
        return contract(pattern, tensors[f"gaunt_{name}"], component)

    s, x, y, z = density
    return np.array(
        [
            term("cross_x", x) + term("cross_y", y) + term("cross_z", z) - term("dot", s),
            term("cross_x", s) - term("diagonal_x", x) - term("sum_xy", y) - term("sum_xz", z),
            term("cross_y", s) - term("sum_xy", x) - term("diagonal_y", y) - term("sum_yz", z),
            term("cross_z", s) - term("sum_xz", x) - term("sum_yz", y) - term("diagonal_z", z),
        ]
    )


def exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """a and c are large, b and d small: the corners ac, ad, bc and bd are LL, LS, SL and SS."""
    na, nc = density.ac.shape
    nb, nd = density.bd.shape
    for a in range(na):
        for b in range(nb):
            for c in range(nc):
                d_ac = _spin_sum(density.ac[a, c])
                d_bc = density.bc[b, c]
                _, x, y, z = split(4 * d_bc)
                k_ac = filled_like(d_bc, 0)
                k_bc = result.bc[b, c]
                for d in range(nd):
                    row_x = current_row(integrals, a, b, c, d, 0)
                    row_y = current_row(integrals, a, b, c, d, 1)
                    row_z = current_row(integrals, a, b, c, d, 2)
                    g = spin_coupling(row_x, row_y, row_z)
                    d_ad = density.ad[a, d]
                    k_ac += couple(g, density.bd[b, d])
                    result.bd[b, d] -= couple(g, d_ac)
                    result.ad[a, d] += couple(g, d_bc) + join(0, x * row_x + y * row_y + z * row_z)
                    k_bc += couple(g, d_ad) + 4 * _rows_times(row_x, row_y, row_z, d_ad)
                result.ac[a, c] -= _spin_sum(k_ac)
                result.bc[b, c] = k_bc
    return 0


def averaged_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += W_00 D_bc + ⅓ W_ii e_k D_bc e_k, and the other corners."""
    for at in np.ndindex(components(density)):
        g = _derivatives(integrals, at)
        add_averaged(g.dot, 2 * g.dot, -1, density, result, at)
    return 0


def spin_free_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += W_00 D_bc and the other corners, with W_00 = tr G."""
    for at in np.ndindex(components(density)):
        add_scalar(_derivatives(integrals, at).dot, -1, density, result, at)
    return 0


def spin_spin_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += Σ W_ij e_i D_bc e_j and the other corners, with W_ij = δ_ij tr G − G_ji."""
    for at in np.ndindex(components(density)):
        g = _derivatives(integrals, at)
        both = SpinCoupling(2 * g.dot, g.cross, -g.diagonal - g.dot, -g.sums)
        add_vectors(both, -1, density, result, at)
    return 0


@inline
def _derivatives(integrals: LanesArray, at: tuple) -> SpinCoupling:
    a, b, c, d = at
    return spin_coupling(
        current_row(integrals, a, b, c, d, 0),
        current_row(integrals, a, b, c, d, 1),
        current_row(integrals, a, b, c, d, 2),
    )


@inline
def _spin_sum(quaternion: Lanes) -> Lanes:
    """⟨X⟩ = Σ_t e_t X e_t."""
    s, x, y, z = split(quaternion)
    return join(-3 * s, x, y, z)


@inline
def _rows_times(row_x: Lanes, row_y: Lanes, row_z: Lanes, quaternion: Lanes) -> Lanes:
    """Σ e_i G_ij X_j."""
    _, x, y, z = split(quaternion)
    vector = join(x, y, z)
    return join(0, total(row_x * vector), total(row_y * vector), total(row_z * vector))


_WHOLE = Term("gaunt", CURRENT, CURRENT, exchange, "gaunt", in_core)
PARTS = (
    _WHOLE,
    _WHOLE.averaged(averaged_exchange),
    _WHOLE.spin_free(spin_free_exchange),
    _WHOLE.spin_spin(spin_spin_exchange),
)
