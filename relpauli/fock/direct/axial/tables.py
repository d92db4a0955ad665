"""The tables of the axial contraction, derived from a term's own distributions.

With Ω_ab ⊗ Ω_cd = Σ T_pq e_p ⊗ e_q, where T is a sum of derivative integrals, and o for the unit
of the density's part, the phases turn `Term.exchange` into

    w o = Σ T_pq (ē_a e_p e_b) o (ē_c e_q e_d),    w′ o = ± Σ T_pq (ē_a e_p e_b) o (ē_d ē_q e_c).

The sign is that of reversing a pair, which is the time parity.
"""

from functools import cache

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.direct.axial.kernel import PairIndices, Rules, Table
from relpauli.fock.spin_average import averaged_coupling
from relpauli.fock.term import Term
from relpauli.integrals.hermite import RAISED
from relpauli.integrals.rys_kernel import QuartetClass, quartet_class
from relpauli.integrals.shells import cartesian_count, cartesian_index, cartesians, directions
from relpauli.spin.quaternions import BAR
from relpauli.symmetry.phases import PART_UNITS, UNITS, phases_of, product_sign

# Each of the four functions of a quartet has one of four phases.
_PHASE_SETS = 4**4


@cache
def axial_class(
    term: Term, momenta: tuple[int, int, int, int], precision: type
) -> tuple[QuartetClass, Table]:
    """A class in which each bra meets only the kets of its own phase, and how to contract it."""
    orders = (*term.bra.orders, *term.ket.orders)
    la, lb, lc, ld = np.add(momenta, orders).tolist()
    kind = quartet_class((la, lb, lc, ld), term.longitudinal, precision)
    bras = _product_phases(la, lb)
    kets = _product_phases(lc, ld, kind.operator_degree)
    order = np.argsort(kets, axis=None, kind="stable")
    sizes = np.bincount(kets.flat, minlength=4)
    starts = np.cumsum(sizes) - sizes
    ranges = np.column_stack([starts, starts + sizes])[bras.ravel()].astype(np.uint32)
    rows = np.cumsum(sizes[bras]).reshape(bras.shape) - sizes[bras]
    columns = np.argsort(order).reshape(kets.shape) - starts[kets]
    bra = _pair_indices(momenta[:2], orders[:2], rows[..., None], 16)
    ket = _pair_indices(momenta[2:], orders[2:], columns, 1)
    chosen = kind._replace(ket_offsets=kind.ket_offsets[order], ket_ranges=ranges)
    return chosen, Table(_rules(term), bra, ket)


def _product_phases(*degrees: int) -> IndexArray:
    return np.bitwise_xor.reduce(
        np.broadcast_arrays(*np.ix_(*(phases_of(cartesians(l)) for l in degrees)))
    )


def _pair_indices(
    momenta: tuple[int, ...], orders: tuple[int, ...], indices: IndexArray, stride: int
) -> PairIndices:
    """`indices` is [Λ_a, Λ_b, the operator's component], with the derivatives taken."""
    a, b = (phases_of(cartesians(l)) for l in momenta)
    first, second = (
        RAISED[: cartesian_count(l)] if order else np.arange(cartesian_count(l))[:, None]
        for l, order in zip(momenta, orders, strict=True)
    )
    integrals = indices[first[:, None, :, None], second[:, None]].reshape(len(a), len(b), -1)
    phases = stride * (4 * a[:, None] + b)
    return PairIndices(phases.astype(np.uint32), integrals.astype(np.uint32, order="C"))


@cache
def _rules(term: Term) -> Rules:
    o, a, b, c, d, p, q = np.ix_(PART_UNITS, *[UNITS] * 6)
    left = np.where(a ^ b ^ c ^ d == p ^ q, BAR[a], 0)
    alike = left * BAR[c] * product_sign(a, p, b, o, c, q, d)
    crossed = left * BAR[d] * BAR[q] * product_sign(a, p, b, o, d, q, c) * term.ket.time_parity
    coupling = _coupling(term)
    signs = np.stack([alike, crossed], axis=-1).reshape(2, _PHASE_SETS, 4, 4, 2)
    weights = np.einsum("orpqk,mnpq->ormnk", signs, coupling).reshape(2, _PHASE_SETS, -1, 2)
    needed = weights.any(axis=(0, 3))
    counts = needed.sum(axis=1).astype(np.uint32)
    chosen = np.argsort(~needed, axis=1, kind="stable")[:, : counts.max()]
    derivatives = np.stack(np.divmod(chosen, coupling.shape[1]), axis=-1).astype(np.uint32)
    return Rules(counts, derivatives, np.take_along_axis(weights, chosen[None, :, :, None], axis=2))


def _coupling(term: Term) -> RealArray:
    """T[the bra's derivatives, the ket's and the operator's, p, q]."""
    if term.longitudinal:
        operator = -np.eye(6)[cartesian_index(directions(2))].reshape(3, 3, 6)
    else:
        operator = np.eye(len(term.bra.coupling))[..., None]
    coupling = np.einsum("sijp,ste,tklq->ijklepq", term.bra.coupling, operator, term.ket.coupling)
    if term.spin_averaged:
        coupling = averaged_coupling(coupling)
    return coupling.reshape(np.prod(coupling.shape[:2]), -1, 4, 4)
