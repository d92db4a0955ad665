"""Exchange functionals. Each is the energy per volume of the electrons of one spin.

The constants are those of the papers in docs/references.md, with as many digits as libxc takes.
"""

from math import factorial

import autograd.numpy as np
from autograd.scipy.special import erf

from relpauli.arrays import RealArray
from relpauli.energy.xc.spin_density import OneSpin, polynomial, scan_switch

PBE_BETA = 0.06672455060314922
R2SCAN_ETA = 0.001
"""It keeps r²SCAN's α finite in the tail of a density."""
R2SCAN_DAMPING = 0.361
"""Beyond about this s, r²SCAN's correction to the gradient expansion is switched off."""

# A uniform gas of one spin has the exchange energy _SLATER ρ^(4/3), the Fermi wave number
# _FERMI ρ^(1/3), and τ = 0.3 k_F² ρ.
_SLATER = -1.5 * (3 / (4 * np.pi)) ** (1 / 3)
_FERMI = (6 * np.pi**2) ** (1 / 3)
# The coefficient of s² in the exact gradient expansion.
_EXPANSION = 10 / 81
_R2SCAN_SWITCH = (
    *(1, -0.667, -0.4445555, -0.663086601049),
    *(1.45129704449, -0.887998041597, 0.234528941479, -0.023185843322),
)
# Below this k_F/ω the closed form in `_short_range_share` loses digits, so its series is used.
_SERIES_BELOW = 0.7
_SHORT_RANGE_SERIES = [2 * (-1) ** (k + 1) / (factorial(k + 2) * (2 * k + 1)) for k in range(1, 13)]


def slater_exchange(n: OneSpin) -> RealArray:
    return _SLATER * n.rho ** (4 / 3)


def becke_exchange(n: OneSpin) -> RealArray:
    """Becke's functional of 1988."""
    return slater_exchange(n) * _becke_enhancement(n)


def short_range_becke_exchange(n: OneSpin, omega: float) -> RealArray:
    """With erfc(ωr)/r, by the recipe of Iikura, Tsuneda, Yanai and Hirao."""
    enhancement = _becke_enhancement(n)
    wave_number = _FERMI * n.rho ** (1 / 3) / np.sqrt(enhancement)
    return slater_exchange(n) * enhancement * _short_range_share(wave_number / omega)


def short_range_b97_exchange(n: OneSpin, omega: float, series: tuple[float, ...]) -> RealArray:
    """The uniform gas's exchange with erfc(ωr)/r, times a power series of Becke's form of 1997."""
    share = _short_range_share(_FERMI * n.rho ** (1 / 3) / omega)
    return slater_exchange(n) * share * b97_series(0.004 * n.reduced_gradient_squared, series)


def b97_series(scaled_square: RealArray, series: tuple[float, ...]) -> RealArray:
    """Σ c_k u^k, with u = γx² / (1 + γx²), from γx²."""
    return polynomial(scaled_square / (1 + scaled_square), series)


def pbe_exchange(n: OneSpin) -> RealArray:
    return slater_exchange(n) * _bounded(PBE_BETA * np.pi**2 / 3 * _s_squared(n), kappa=0.804)


def tpss_exchange(n: OneSpin) -> RealArray:
    b, c, e, kappa, mu = 0.40, 1.59096, 1.537, 0.804, 0.21951
    p = _s_squared(n)
    weizsaecker, uniform = _kinetic_densities(n)
    z_squared = (weizsaecker / n.tau) ** 2
    alpha = (n.tau - weizsaecker) / uniform
    q = 0.45 * (alpha - 1) / np.sqrt(1 + b * alpha * (alpha - 1)) + 2 * p / 3
    # √(½ (0.6 z)² + ½ p²). Both z and p can vanish, so take out p, by z/p = (5/3) τ_uniform/τ.
    root = p * np.sqrt(((uniform / n.tau) ** 2 + 1) / 2)
    x = (
        (_EXPANSION + c * z_squared / (1 + z_squared) ** 2) * p
        + 146 / 2025 * q * q
        - 73 / 405 * q * root
        + (_EXPANSION * p) ** 2 / kappa
        + 2 * np.sqrt(e) * _EXPANSION * 0.36 * z_squared
        + e * mu * p * p * p
    )
    return slater_exchange(n) * _bounded(x / (1 + np.sqrt(e) * p) ** 2, kappa)


def r2scan_exchange(n: OneSpin) -> RealArray:
    one_orbital = 1.174
    p = _s_squared(n)
    weizsaecker, uniform = _kinetic_densities(n)
    alpha = (n.tau - weizsaecker) / (uniform + R2SCAN_ETA * weizsaecker)
    slope = sum(k * c for k, c in enumerate(_R2SCAN_SWITCH))
    correction = (20 / 27 + 5 / 3 * R2SCAN_ETA) * slope * (one_orbital - 1)
    x = (correction * np.exp(-p * p / R2SCAN_DAMPING**4) + _EXPANSION) * p
    slowly_varying = _bounded(x, kappa=0.065)
    switch = scan_switch(alpha, _R2SCAN_SWITCH, c1=0.667, c2=0.8, d=1.24)
    enhancement = slowly_varying + switch * (one_orbital - slowly_varying)
    return -slater_exchange(n) * enhancement * np.expm1(-4.9479 * p**-0.25)


def _becke_enhancement(n: OneSpin) -> RealArray:
    beta = 0.0042
    x = np.sqrt(n.reduced_gradient_squared)
    return 1 - beta / _SLATER * x * x / (1 + 6 * beta * x * np.arcsinh(x))


def _bounded(x: RealArray, kappa: float) -> RealArray:
    """PBE's enhancement factor. It starts as 1 + x, and stays below 1 + κ."""
    return 1 + kappa - kappa**2 / (kappa + x)


def _s_squared(n: OneSpin) -> RealArray:
    """The square of s = |∇ρ| / (2 k_F ρ)."""
    return n.reduced_gradient_squared / (2 * _FERMI) ** 2


def _kinetic_densities(n: OneSpin) -> tuple[RealArray, RealArray]:
    """The τ of a single orbital (von Weizsäcker's), and that of a uniform gas."""
    return n.gradient_squared / (8 * n.rho), 0.3 * _FERMI**2 * n.rho ** (5 / 3)


def _short_range_share(ratio: RealArray) -> RealArray:
    """The attenuation factor: the share of a uniform gas's exchange in erfc(ωr)/r, from k_F/ω."""
    x = np.maximum(ratio, _SERIES_BELOW)
    decay = np.expm1(-x * x)
    closed = 1 - 4 / (3 * x) * (np.sqrt(np.pi) * erf(x) + (decay * (1 - 0.5 / (x * x)) - 0.5) / x)
    square = np.minimum(ratio, _SERIES_BELOW) ** 2
    return np.where(ratio < _SERIES_BELOW, square * polynomial(square, _SHORT_RANGE_SERIES), closed)
