"""Time reversal, Kramers pairs, and the phases of spinors.

A matrix is in pair form if its rows and its columns both come in Kramers pairs. Each 2 × 2 block is
then a quaternion, and the first column of each pair determines the second.
"""

import numpy as np
from scipy.linalg import null_space

from relpauli.arrays import Array, ComplexArray, IndexArray
from relpauli.spin.matrices import BlockMatrix

# Coefficients that symmetry makes equal differ by rounding. Those within this fraction of the
# largest count as tied, and the first of them is chosen.
_TIE = 1e-4
# Rounding mixes close levels. Each Löwdin step squares the error of the overlap, so a step from an
# error below this one ends near rounding, and a few steps are enough.
_LAST_EXCESS = 1e-7
_MOST_LOWDIN_STEPS = 4


def time_reversed(columns: Array, size: int) -> Array:
    """(α, β) → (−β*, α*) in each component, for spinors over `size` scalar functions."""
    spins = columns.reshape(len(columns) // (2 * size), 2, size, columns.shape[1]).conj()
    return np.stack([-spins[:, 1], spins[:, 0]], axis=1).reshape(columns.shape)


def with_partners(firsts: Array, out: ComplexArray | None = None) -> ComplexArray:
    """The matrix in pair form, from the first column of each pair."""
    if out is None:
        out = np.empty((len(firsts), 2 * firsts.shape[1]), complex)
    out[:, ::2] = firsts
    np.conjugate(firsts[::2], out=out[1::2, 1::2])
    np.negative(firsts[1::2].conj(), out=out[::2, 1::2])
    return out


def kramers_pairs(
    columns: ComplexArray, levels: IndexArray, metric: BlockMatrix | None
) -> ComplexArray:
    """Recombine the spinors of each level into pairs: column 2k + 1 is column 2k, time-reversed.

    The first of a pair has the largest Lα coefficient that its level allows, real and positive.
    The `metric` is needed unless time reversal maps each level exactly onto itself.
    """
    size = len(columns) // 4
    paired = np.empty_like(columns, order="F")
    for level in np.unique(levels):
        members = np.flatnonzero(levels == level)
        remaining = columns[:, members]
        for first, second in members.reshape(-1, 2):
            lead = remaining[_leading(np.linalg.norm(remaining[:size], axis=1))].conj()
            paired[:, [first]] = remaining @ lead[:, None] / np.linalg.norm(lead)
            paired[:, [second]] = time_reversed(paired[:, [first]], size)
            if remaining.shape[1] > 2:
                used = np.linalg.lstsq(remaining, paired[:, [first, second]])[0]
                remaining = remaining @ null_space(used.conj().T)
    if metric is not None:
        paired[:, 0::2] = with_fixed_phases(_orthonormalised(paired, metric), size)
        paired[:, 1::2] = time_reversed(paired[:, 0::2], size)
    return paired


def with_fixed_phases(columns: ComplexArray, rows: int) -> ComplexArray:
    """Each column with its largest coefficient among the first `rows` real and positive."""
    leads = columns[_leading(np.abs(columns[:rows])), np.arange(columns.shape[1])]
    return columns * (leads.conj() / np.abs(leads))


def _leading(sizes: Array) -> Array:
    return np.argmax(sizes >= (1 - _TIE) * sizes.max(axis=0), axis=0)


def _orthonormalised(pairs: ComplexArray, metric: BlockMatrix) -> ComplexArray:
    """The first of each pair, by iterated Löwdin orthonormalisation, which keeps the pairs."""
    for _ in range(_MOST_LOWDIN_STEPS):
        excess = (pairs.T @ (metric @ pairs[:, ::2]).conj()).conj()
        excess[::2] -= np.eye(excess.shape[1])
        pairs[:, ::2] -= pairs @ excess / 2
        if np.abs(excess).max() < _LAST_EXCESS:
            break
        pairs[:, 1::2] = time_reversed(pairs[:, ::2], len(pairs) // 4)
    return pairs[:, ::2]
