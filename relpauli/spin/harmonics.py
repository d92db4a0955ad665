"""Spinor spherical harmonics Ω_κm.

Each l has two levels: index 0 is j = l − ½ (κ = l), and index 1 is j = l + ½ (κ = −l − 1). The
first is empty for l = 0. Half-integers are held doubled, as `twice_j` and `twice_m`.
"""

from functools import cache
from itertools import product
from math import comb, sqrt

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray


def clebsch_gordan(j1: int, m1: int, j2: int, m2: int, j: int) -> float:
    """⟨j1 m1 j2 m2|j, m1 + m2⟩, with every argument doubled. The sum is in exact integers."""
    a = (j1 + j2 - j) // 2
    b = (j1 - j2 + j) // 2
    c = (j2 - j1 + j) // 2
    if min(a, b, c) < 0 or abs(m1) > j1 or abs(m2) > j2 or abs(m1 + m2) > j:
        return 0.0
    down = (j1 - m1) // 2
    up = (j2 + m2) // 2
    terms = range(min(a, down, up) + 1)
    series = sum((-1) ** z * comb(a, z) * comb(b, down - z) * comb(c, up - z) for z in terms)
    below = comb(a + j + 1, a) * comb(j1, down) * comb(j2, up) * comb(j, (j - m1 - m2) // 2)
    return series * sqrt(comb(j1, a) * comb(j2, a) / below)


@cache
def shell_states(l: int) -> IndexArray:
    """(4l + 2, 2): twice j and twice m of each Ω, by level and then by rising m."""
    return np.array([(j, m) for j in (2 * l - 1, 2 * l + 1) for m in range(-j, j + 1, 2)])


@cache
def spin_orbit_coupling(l: int) -> RealArray:
    """[spin, m_l + l, state]: the Clebsch–Gordan coefficients of Ω_κm in complex Y_lm and α, β."""
    coupling = np.zeros((2, 2 * l + 1, 4 * l + 2))
    for (state, (j, m)), spin in product(enumerate(shell_states(l).tolist()), (0, 1)):
        if abs(orbital := m - 1 + 2 * spin) <= 2 * l:
            value = clebsch_gordan(2 * l, orbital, 1, 1 - 2 * spin, j)
            coupling[spin, orbital // 2 + l, state] = value
    return coupling


@cache
def spinor_harmonics(l: int) -> ComplexArray:
    """[spin, real harmonic, state]: Ω_κm in the functions of a shell."""
    to_real = np.zeros((2 * l + 1, 2 * l + 1), complex)
    to_real[l, l] = 1
    for m in range(1, l + 1):
        to_real[[l + m, l - m], l + m] = (-1) ** m * np.array([1, 1j]) / sqrt(2)
        to_real[[l + m, l - m], l - m] = np.array([1, -1j]) / sqrt(2)
    return (to_real[[2, 0, 1]] if l == 1 else to_real) @ spin_orbit_coupling(l)
