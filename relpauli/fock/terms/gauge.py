"""The gauge term, ½ (α₁·∇)(α₂·∇) r₁₂, which makes Gaunt's operator into Breit's.

It removes the longitudinal part of Gaunt's interaction. Moving each ∇ onto its current gives
the divergence Σ_t ∂_t A^t_μν = ±(∇_P·∇_ν − ∇_P×∇_ν·e) χ_μ χ_ν, with ∇_P = ∇_μ + ∇_ν. That is one
quaternion for each pair, so the contraction is that of (SS|SS).
"""

from itertools import product

import numpy as np

from relpauli.fock.distributions import CURRENT
from relpauli.fock.term import Corners, CoulombAndExchange, Tensors, Term
from relpauli.fock.terms.combinations import (
    SpinTensor,
    add_averaged,
    add_quaternions,
    add_scalar,
    add_vectors,
    components,
    dot_minus_cross,
    spin_tensor,
)
from relpauli.fock.terms.stored import (
    DOT_AND_CROSS_NAMES,
    between_currents,
    summed,
)
from relpauli.integrals.hermite import RAISED
from relpauli.runtime.kernels import inline
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.runtime.lanes import Lanes, join, split
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import BAR


def in_core(term: Term, tensors: Tensors, density: QuaternionMatrix) -> CoulombAndExchange:
    """The tensors have ∇_P on each pair, and ∇ = ∇_P on the bra but −∇_P on the ket."""
    parts = []
    for p, q in product(term.bra.units, term.ket.units):
        tensor = tensors[f"gauge_{DOT_AND_CROSS_NAMES[p]}_{DOT_AND_CROSS_NAMES[q]}"]
        parts.append(between_currents(BAR[p] * BAR[q] * tensor, p, q, density))
    return summed(parts)


def exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += Σ W_pq e_p D_bc e_q and the other corners. a and c are large, b and d small."""
    for at in np.ndindex(components(density)):
        add_quaternions(_spin_tensor(integrals, at), -1, density, result, at)
    return 0


def averaged_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += W_00 D_bc + ⅓ W_ii e_k D_bc e_k, and the other corners."""
    for at in np.ndindex(components(density)):
        w = _spin_tensor(integrals, at)
        add_averaged(split(w.left)[0], w.both.dot, -1, density, result, at)
    return 0


def spin_free_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += W_00 D_bc and the other corners."""
    for at in np.ndindex(components(density)):
        add_scalar(split(_spin_tensor(integrals, at).left)[0], -1, density, result, at)
    return 0


def spin_spin_exchange(integrals: LanesArray, density: Corners, result: Corners) -> int:
    """K_ad += Σ W_ij e_i D_bc e_j and the other corners."""
    for at in np.ndindex(components(density)):
        add_vectors(_spin_tensor(integrals, at).both, -1, density, result, at)
    return 0


@inline
def _spin_tensor(integrals: LanesArray, at: tuple) -> SpinTensor:
    """−Σ e_s e_i ⊗ e_t e_j (a ∂_i b|½ ∂_s∂_t r₁₂|c ∂_j d)."""
    return spin_tensor(
        -_ket(integrals, at, 0, 0) - _ket(integrals, at, 1, 1) - _ket(integrals, at, 2, 2),
        _ket(integrals, at, 1, 2) - _ket(integrals, at, 2, 1),
        _ket(integrals, at, 2, 0) - _ket(integrals, at, 0, 2),
        _ket(integrals, at, 0, 1) - _ket(integrals, at, 1, 0),
    )


@inline
def _ket(integrals: LanesArray, at: tuple, s: int, i: int) -> Lanes:
    """The sum over t and j in `_spin_tensor`, without its sign."""
    a, b, c, d = at
    values = integrals[a, RAISED[b, i], c]
    return dot_minus_cross(
        _row(values, d, RAISED[s, 0]), _row(values, d, RAISED[s, 1]), _row(values, d, RAISED[s, 2])
    )


@inline
def _row(values: LanesArray, d: int, component: int) -> Lanes:
    x, y, z = RAISED[d, 0], RAISED[d, 1], RAISED[d, 2]
    return join(values[6 * x + component], values[6 * y + component], values[6 * z + component])


_WHOLE = Term("gauge", CURRENT, CURRENT, exchange, "gauge", in_core, longitudinal=True)
PARTS = (
    _WHOLE,
    _WHOLE.averaged(averaged_exchange),
    _WHOLE.spin_free(spin_free_exchange),
    _WHOLE.spin_spin(spin_spin_exchange),
)
