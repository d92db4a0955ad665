"""The contraction for real numbers with phases. One kernel serves every term, by a table."""

from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.term import Corners
from relpauli.runtime.kernels import inner
from relpauli.runtime.lane_arrays import LanesArray, view_lanes
from relpauli.runtime.lanes import filled_like

ALIKE = 0
CROSSED = 1


class Rules(NamedTuple):
    """The derivative integrals that each set of four phases needs, and their weights."""

    counts: IndexArray
    """[phases]."""
    derivatives: IndexArray
    """[phases, n, bra or ket]: which of the derivatives of each pair."""
    weights: RealArray
    """[part, phases, n, ALIKE or CROSSED]."""


class PairIndices(NamedTuple):
    """Of a bra or a ket. A quartet's index is the sum of its bra's and its ket's."""

    phases: IndexArray
    """[a, b]: in `Rules`."""
    integrals: IndexArray
    """[a, b, derivatives]: among the integrals that do not vanish."""


class Table(NamedTuple):
    rules: Rules
    bra: PairIndices
    ket: PairIndices


_NO_INDICES = PairIndices(np.zeros((0, 0), np.uint32), np.zeros((0, 0, 0), np.uint32))
NO_TABLE = Table(
    Rules(np.zeros(0, np.uint32), _NO_INDICES.integrals, np.zeros((0, 0, 0, 0))),
    _NO_INDICES,
    _NO_INDICES,
)


@inner
def contract_axial(
    table: Table, part: int, integrals: LanesArray, density: Corners, result: Corners
) -> None:
    """k_ad += w x_bc and k_bc += w x_ad, then k_ac += w′ x_bd and k_bd += w′ x_ac.

    w and w′ are the ALIKE and CROSSED sums of the integrals. In `density` and `result`, four
    neighbours in a row stand in the place of a quaternion.
    """
    (counts, derivatives, weights), bra, ket = table
    one = integrals[0, 0, 0, 0]  # A single vector, to view the arrays by.
    values = view_lanes(integrals, one, (integrals.size,))
    na, nc = density.ac.shape
    nb, nd = density.bd.shape
    ac = (na, 4 * nc)
    ad = (na, 4 * nd)
    bc = (nb, 4 * nc)
    bd = (nb, 4 * nd)
    x_ac = view_lanes(density.ac, one, ac)
    k_ac = view_lanes(result.ac, one, ac)
    x_ad = view_lanes(density.ad, one, ad)
    k_ad = view_lanes(result.ad, one, ad)
    x_bc = view_lanes(density.bc, one, bc)
    k_bc = view_lanes(result.bc, one, bc)
    x_bd = view_lanes(density.bd, one, bd)
    k_bd = view_lanes(result.bd, one, bd)
    for a, b, c in np.ndindex(na, nb, len(ket.phases)):
        sum_ac = k_ac[a, c]
        sum_bc = k_bc[b, c]
        for d in range(ket.phases.shape[1]):
            rule = bra.phases[a, b] + ket.phases[c, d]
            if counts[rule]:
                alike = filled_like(one, 0)
                crossed = filled_like(one, 0)
                for n in range(counts[rule]):
                    value = values[
                        bra.integrals[a, b, derivatives[rule, n, 0]]
                        + ket.integrals[c, d, derivatives[rule, n, 1]]
                    ]
                    alike += weights[part, rule, n, ALIKE] * value
                    crossed += weights[part, rule, n, CROSSED] * value
                sum_ac += crossed * x_bd[b, d]
                sum_bc += alike * x_ad[a, d]
                k_ad[a, d] += alike * x_bc[b, c]
                k_bd[b, d] += crossed * x_ac[a, c]
        k_ac[a, c] = sum_ac
        k_bc[b, c] = sum_bc
