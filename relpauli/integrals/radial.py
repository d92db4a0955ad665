"""Radial integrals on one centre, through the expansion

    1/r₁₂ = 8 Σ_LM ∫₀^∞ dk  j_L(k r₁) Y_LM(1) · j_L(k r₂) Y*_LM(2).

The Bessel transform of a product of Gaussians is a polynomial times a Gaussian in k. With
u = k²/4p and S = (n − L)/2,

    ∫ rⁿ exp(−pr²) j_L(kr) r² dr = (√π/4) S! p^{−(n+3)/2} u^{L/2} L_S^{L+½}(u) exp(−u).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import binom, factorial

from relpauli.arrays import IndexArray, RealArray, frozen

# The trapezoidal rule in log k converges exponentially; this step reaches rounding for l = 6.
_STEP = 0.08

RADII = frozen(np.exp(np.arange(-576, 200) / 16))
RADIAL_WEIGHTS = frozen(RADII**3 / 16)
"""The trapezoidal rule in log r for ∫ r² dr, good to rounding for every allowed exponent."""
LARGEST_DECAY = 200
"""Beyond this x, exp(−x) counts as zero, so that products of such values do not underflow."""


class RadialFunctions(NamedTuple):
    """coefficient · r^power · exp(−exponent r²)."""

    coefficients: RealArray
    powers: IndexArray
    exponents: RealArray

    def at(self, radii: RealArray) -> RealArray:
        """(functions, radii)."""
        coefficients, powers, exponents = (x[:, None] for x in self)
        decays = exponents * radii**2
        values = coefficients * radii**powers * np.exp(-np.minimum(decays, LARGEST_DECAY))
        return np.where(decays < LARGEST_DECAY, values, 0)


class BesselTransforms(NamedTuple):
    """Of the products of a and b: Σ_s coefficients[a, b, i, s] k^{L+2s} exp(−widths[a, b] k²).

    Here L = parity + 2i.
    """

    parity: int
    widths: RealArray
    degrees: IndexArray
    """[a, b]: the highest power of k."""
    coefficients: RealArray


def bessel_transforms(a: RadialFunctions, b: RadialFunctions, highest: int) -> BesselTransforms:
    """For L = highest, highest − 2, …. A product with n < L, which never occurs, gets zero."""
    p = a.exponents[:, None] + b.exponents
    n = a.powers[:, None] + b.powers
    order = np.arange(highest % 2, highest + 1, 2)[:, None]
    s = np.arange(n.max() // 2 + 1)
    top = (np.arange(n.max() + 1)[:, None, None] - order) // 2
    laguerre = np.where(s <= top, factorial(top) * binom(np.abs(top) + order + 0.5, top - s), 0)
    by_power = np.sqrt(np.pi) / 4 * laguerre * (-1.0) ** s / factorial(s)
    size = np.outer(a.coefficients, b.coefficients) * p ** (-(n + 3) / 2)
    scaling = (2 * np.sqrt(p[..., None])) ** -np.arange(order.max() + 2 * s.max() + 1.0)
    coefficients = by_power[n] * size[..., None, None] * scaling[..., order + 2 * s]
    return BesselTransforms(highest % 2, 1 / (4 * p), n, np.ascontiguousarray(coefficients))


def wavenumber_rule(exponents: RealArray) -> tuple[RealArray, RealArray]:
    """Points and weights for ∫₀^∞ dk over products of two transforms with these exponents."""
    # The trapezoidal rule in t, with k = scale · exp(t − exp(−t)). The weight vanishes double
    # exponentially at the lowest t, and the tightest product has decayed by the highest k.
    scale = 0.05 * np.sqrt(exponents.min())
    highest = 20 * np.sqrt(exponents.max())
    t = np.arange(-3.5, np.log(highest / scale), _STEP)
    points = scale * np.exp(t - np.exp(-t))
    return points, _STEP * points * (1 + np.exp(-t))
