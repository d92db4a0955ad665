"""The angular parts of one-centre integrals over the `spin.harmonics` Ω_κm.

The arguments j1 to j4 are twice j. A "level" is 0 for j = l − ½, and 1 for j = l + ½.
"""

from functools import cache
from itertools import product
from math import sqrt

import numpy as np
from scipy import sparse

from relpauli.arrays import RealArray
from relpauli.spin.harmonics import clebsch_gordan, spin_orbit_coupling


@cache
def unit_tensors(j1: int, j2: int) -> RealArray:
    """C[K, m1, m2]: the orthonormal multipoles of rank K between two levels, with Q = m1 − m2."""
    tensors = np.zeros(((j1 + j2) // 2 + 1, j1 + 1, j2 + 1))
    for rank, a, b in np.ndindex(tensors.shape):
        m1 = 2 * a - j1
        m2 = 2 * b - j2
        tensors[rank, a, b] = (-1) ** (j2 - b) * clebsch_gordan(j1, m1, j2, -m2, 2 * rank)
    return tensors


@cache
def to_multipoles(l1: int, l2: int) -> sparse.csr_array:
    """From (state 1, state 2) to (K² + K + Q, level 1, level 2). Its transpose goes back."""
    rows = []
    columns = []
    values = []
    for x, y in product(_levels(l1), _levels(l2)):
        j1 = 2 * (l1 + x) - 1
        j2 = 2 * (l2 + y) - 1
        rank, a, b = np.nonzero(tensors := unit_tensors(j1, j2))
        projection = (2 * a - j1 - 2 * b + j2) // 2
        rows.append(4 * (rank * (rank + 1) + projection) + 2 * x + y)
        columns.append((2 * l1 * x + a) * (4 * l2 + 2) + 2 * l2 * y + b)
        values.append(tensors[rank, a, b])
    shape = (4 * (l1 + l2 + 2) ** 2, (4 * l1 + 2) * (4 * l2 + 2))
    indices = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), indices), shape)


@cache
def recoupling(j1: int, j2: int, j3: int, j4: int) -> RealArray:
    """W[J, K], a 6j symbol: Σ_M C^J_M[1, 2] C^K_Q[2, 4] C^J_M[3, 4] = W C^K_Q[1, 3], at Q = 0."""
    outer = min(j1, j3)
    inner = min(j2, j4)
    bra = _central(j1, j2, outer, inner)
    ket = _central(j3, j4, outer, inner)
    result = _central(j1, j3, outer, outer).diagonal(axis1=1, axis2=2)
    source = _central(j2, j4, inner, inner).diagonal(axis1=1, axis2=2)
    channels = min(len(bra), len(ket))
    ranks = min(len(result), len(source))
    return np.einsum(
        "Jab,Ka,Kb->JK", bra[:channels] * ket[:channels], result[:ranks], source[:ranks]
    )


@cache
def channel_factors(block: str, l1: int, l2: int) -> RealArray:
    """F[level 1, level 2, J, L // 2], such that ⟨1|T^J_M|2⟩ = F C^J_M.

    Between like components T is Y_JM, with L = J. Between L and S it is [Y_L ⊗ σ]^J, and a
    common factor i is left out. The small function of κ is i f(r) Ω_−κ.
    """
    is_current = block[0] != block[1]
    highest = l1 + l2 + 1 if is_current else l1 + l2
    factors = np.zeros((2, 2, l1 + l2 + 2, highest // 2 + 1))
    for x, y in product(_levels(l1), _levels(l2)):
        j1 = 2 * (l1 + x) - 1
        j2 = 2 * (l2 + y) - 1
        kappas = [
            (1 - 2 * k) * (l + k) * (-1 if c == "S" else 1)
            for l, k, c in zip((l1, l2), (x, y), block, strict=True)
        ]
        for rank, tensor in enumerate(unit_tensors(j1, j2)):
            scalar = (
                sqrt((j1 + 1) * (j2 + 1) / (4 * np.pi * (2 * rank + 1))) * tensor[j1 // 2, j2 // 2]
            )
            for order in range(highest % 2, highest + 1, 2):
                if is_current:
                    share = _current_share(rank, order, *kappas)
                else:
                    share = 1.0 if rank == order else 0.0
                factors[x, y, rank, order // 2] = scalar * share
    return -factors if block == "SL" else factors


@cache
def spin_free_levels(l1: int, l2: int) -> RealArray:
    """[level 1, level 2, J]: the unit tensor of rank J that leaves spin alone, in the C^J."""
    orbital = unit_tensors(2 * l1, 2 * l2)
    found = np.zeros((2, 2, l1 + l2 + 2))
    left = spin_orbit_coupling(l1)
    right = spin_orbit_coupling(l2)
    coupled = np.sum(left.swapaxes(1, 2)[:, None] @ orbital @ right[:, None], axis=0) / sqrt(2)
    for rank, tensor in enumerate(coupled):
        by_level = (to_multipoles(l1, l2) @ tensor.ravel()).reshape(-1, 2, 2)
        found[:, :, rank] = by_level[rank * (rank + 1)]
    return found


def _current_share(rank: int, order: int, kappa1: int, kappa2: int) -> float:
    """⟨κ1|[Y_L ⊗ σ]^J|κ2⟩ over the matrix element of Y_J (Johnson, Atomic Structure Theory)."""
    if order == rank > 0:
        return (kappa2 - kappa1) / sqrt(rank * (rank + 1))
    if order == rank - 1:
        return (kappa1 + kappa2 - rank) / sqrt(rank * (2 * rank + 1))
    if order == rank + 1:
        return (kappa1 + kappa2 + rank + 1) / sqrt((rank + 1) * (2 * rank + 1))
    return 0.0


def _levels(l: int) -> range:
    """0 for j = l − ½, which an s shell lacks, and 1 for j = l + ½."""
    return range(1, 2) if l == 0 else range(2)


def _central(j1: int, j2: int, rows: int, columns: int) -> RealArray:
    """`unit_tensors` for |m1| ≤ rows/2 and |m2| ≤ columns/2."""
    a = (j1 - rows) // 2
    b = (j2 - columns) // 2
    return unit_tensors(j1, j2)[:, a : a + rows + 1, b : b + columns + 1]


@cache
def _shell_recoupling(l1: int, l2: int, l3: int, l4: int) -> RealArray:
    """`recoupling` as [level 1, level 2, level 3, level 4, J, K]."""
    momenta = (l1, l2, l3, l4)
    table = np.zeros((2, 2, 2, 2, min(l1 + l2, l3 + l4) + 2, min(l1 + l3, l2 + l4) + 2))
    for levels in product(*map(_levels, momenta)):
        values = recoupling(*(2 * (l + x) - 1 for l, x in zip(momenta, levels, strict=True)))
        table[levels][: len(values), : values.shape[1]] = values
    return table


def exchange_weights(
    first: RealArray, second: RealArray, momenta: tuple[int, int, int, int]
) -> RealArray:
    """[L // 2, K, levels 1 and 3, levels 2 and 4]: the angular part of K_13 = (12|43) D_24.

    `first` and `second` are the `channel_factors` of 12 and of 34.
    """
    common = np.s_[
        ..., : min(first.shape[2], second.shape[2]), : min(first.shape[3], second.shape[3])
    ]
    both = first[common][:, :, None, None] * second[common]
    weights = both.swapaxes(-1, -2) @ _shell_recoupling(*momenta)
    return np.ascontiguousarray(weights.transpose(4, 5, 0, 2, 1, 3)).reshape(
        *weights.shape[-2:], 4, 4
    )
