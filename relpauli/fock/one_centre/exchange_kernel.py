"""The one-centre exchange kernel, for one class of four angular momenta:

    K_13 += Σ_L weight_LK Σ_24 R^L(12, 34) D_24,    R^L = ∫₀^∞ B^L_12(k) B^L_34(k) dk.

B = Σ_s b_s k^{L+2s} exp(−w k²) is a Bessel transform, so R^L = Σ_st b_s b′_t G_{L+s+t}, with
G_n = Γ(n + ½) / 2(w + w′)^{n+½}. The lanes run over radial function 3.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.radial import BesselTransforms
from relpauli.runtime.kernels import helper, inline, parallel_kernel
from relpauli.runtime.lane_arrays import LanesArray, aligned_zeros, empty_lanes, view_lanes
from relpauli.runtime.lanes import filled_like, sqrt
from relpauli.runtime.target import WIDTH

ROWS = 8
"""The number of radial functions in a group."""
_VECTORS = ROWS // WIDTH


class Source(NamedTuple):
    """The radial matrices of a density that are not zero, in fours."""

    values: RealArray
    """[four, radial 2 and 4, member]."""
    ranks: IndexArray
    """[four, member]."""
    levels: IndexArray
    result_rows: IndexArray
    """The row of each one's multipole in the result."""


def in_groups(transforms: BesselTransforms) -> BesselTransforms:
    """The first function in groups of ROWS, on a last axis; `degrees` is the most in a group."""
    count = len(transforms.widths)
    members = np.minimum(np.arange(-(-count // ROWS) * ROWS), count - 1).reshape(-1, ROWS)
    grouped = []
    for values in (transforms.widths, transforms.coefficients):
        grouped.append(aligned_zeros((len(members), *values.shape[1:], ROWS)))
        grouped[-1][:] = np.moveaxis(values[members], 1, -1)
    return BesselTransforms(
        transforms.parity, grouped[0], transforms.degrees[members].max(axis=1), grouped[1]
    )


def in_fours(values: RealArray, ranks: IndexArray, result_rows: IndexArray) -> Source:
    """From [multipole, level 2, level 4, radial 2, radial 4]. Zeros fill the last four."""
    matrices = values.reshape(4 * len(values), -1)
    kept = np.flatnonzero(matrices.any(axis=1))
    padded = np.zeros((-(-len(kept) // 4), 4), np.intp)
    padded.flat[: len(kept)] = kept
    stacked = matrices[padded]
    stacked.reshape(padded.size, -1)[len(kept) :] = 0
    multipoles, levels = divmod(padded, 4)
    return Source(stacked.swapaxes(1, 2).copy(), ranks[multipoles], levels, result_rows[multipoles])


@parallel_kernel
def add_exchange(
    bra: BesselTransforms,
    ket: BesselTransforms,
    weights: RealArray,
    source: Source,
    threads: int,
    out: RealArray,
) -> None:
    """Add to out[radial 1, group of radial 3, multipole, levels 1 and 3, ROWS]."""
    arguments = [(bra, ket, weights, source)]  # prange cannot take nested tuples apart.
    for thread in prange(threads):
        _share(arguments[0], np.intp(thread), threads, out)


@helper
def _share(arguments: tuple, thread: int, threads: int, out: RealArray) -> None:
    bra, ket, weights, source = arguments
    n1, n2 = bra.widths.shape
    groups, n4, orders, terms, _ = ket.coefficients.shape
    lowest = 0  # Orders below a triangle rule have no weight.
    while not weights[lowest].any():
        lowest += 1
    moments = empty_lanes(_VECTORS, (terms + bra.coefficients.shape[3] + 1,), weights)
    slater = empty_lanes(_VECTORS, (len(weights) - lowest, n2 * n4), weights)
    widths = view_lanes(ket.widths, moments[0], (groups, n4))
    coefficients = view_lanes(ket.coefficients, moments[0], (groups, n4, orders, terms))
    sums = view_lanes(out, moments[0], out.shape[:4])
    for task in range(thread, n1 * groups, threads):
        group, r1 = divmod(task, n1)
        _slater_integrals(
            bra, r1, lowest, widths[group], ket.degrees[group], coefficients[group], moments, slater
        )
        _contract(slater, weights[lowest:], source, sums[r1, group])


@inline
def _slater_integrals(
    bra: BesselTransforms,
    r1: int,
    lowest: int,
    widths: LanesArray,
    degrees: IndexArray,
    coefficients: LanesArray,
    moments: LanesArray,
    slater: LanesArray,
) -> None:
    """slater[L // 2 − lowest, radial 2 and 4] = R^L."""
    for r2 in range(bra.widths.shape[1]):
        for r4 in range(len(widths)):
            inverse = 1 / (bra.widths[r1, r2] + widths[r4])
            moment = np.sqrt(np.pi) / 2 * sqrt(inverse)
            for n in range((bra.degrees[r1, r2] + degrees[r4]) // 2 + 1):
                moments[n] = moment
                moment *= (n + 0.5) * inverse
            for i in range(lowest, lowest + len(slater)):
                order = bra.parity + 2 * i
                value = filled_like(moment, 0)
                for s in range((bra.degrees[r1, r2] - order) // 2 + 1):
                    partial = filled_like(moment, 0)
                    for t in range((degrees[r4] - order) // 2 + 1):
                        partial += coefficients[r4, i, t] * moments[np.uintp(order + s + t)]
                    value += bra.coefficients[r1, r2, i, s] * partial
                slater[np.uintp(i - lowest), np.uintp(r2 * len(widths) + r4)] = value


@inline
def _contract(slater: LanesArray, weights: RealArray, source: Source, sums: LanesArray) -> None:
    d = source.values
    for k in range(len(source.ranks)):
        for i in range(len(slater)):
            y0 = y1 = y2 = y3 = filled_like(slater[0, 0], 0)
            for n in range(slater.shape[1]):
                r = slater[i, n]
                y0 = y0 + r * d[k, n, 0]
                y1 = y1 + r * d[k, n, 1]
                y2 = y2 + r * d[k, n, 2]
                y3 = y3 + r * d[k, n, 3]
            for member, y in enumerate((y0, y1, y2, y3)):
                rank = source.ranks[k, member]
                level = source.levels[k, member]
                for x in range(4):
                    sums[source.result_rows[k, member], x] += weights[i, rank, x, level] * y
