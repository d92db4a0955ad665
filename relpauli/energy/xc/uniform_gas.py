"""Fits to the correlation energy per electron of a uniform gas, as functions of r_s and ζ."""

from collections.abc import Sequence

import autograd.numpy as np

from relpauli.arrays import RealArray
from relpauli.energy.xc.spin_density import SpinDensity, polynomial

# f″(0), for the f(ζ) of `exchange_interpolation`.
_CURVATURE = 4 / (9 * (2 ** (1 / 3) - 1))
# Perdew and Wang's α₁ and β₁ to β₄: for ζ = 0, for ζ = 1, and for minus the spin stiffness.
_PERDEW_WANG = (
    (0.2137, 7.5957, 3.5876, 1.6382, 0.49294),
    (0.20548, 14.1189, 6.1977, 3.3662, 0.62517),
    (0.11125, 10.357, 3.6231, 0.88026, 0.49671),
)
# The A of the same three fits: as PBE uses them, and as rounded in Perdew and Wang's paper.
_AMPLITUDES = (0.0310907, 0.01554535, 0.0168869)
_AMPLITUDES_OF_1992 = (0.031091, 0.015545, 0.016887)
_CURVATURE_OF_1992 = 1.709921


def vwn5(n: SpinDensity) -> RealArray:
    """Vosko, Wilk and Nusair's fit to the Monte Carlo energies."""
    x = np.sqrt(n.wigner_seitz_radius)
    return _between_polarisations(
        n,
        unpolarised=_vwn_fit(x, 0.0310907, 3.72744, 12.9352, -0.10498),
        polarised=_vwn_fit(x, 0.01554535, 7.06042, 18.0578, -0.325),
        stiffness=_vwn_fit(x, -1 / (6 * np.pi**2), 1.13107, 13.0045, -0.0047584),
    )


def vwn_rpa(n: SpinDensity) -> RealArray:
    """Vosko, Wilk and Nusair's fit to the random-phase approximation."""
    x = np.sqrt(n.wigner_seitz_radius)
    unpolarised = _vwn_fit(x, 0.0310907, 13.072, 42.7198, -0.409286)
    polarised = _vwn_fit(x, 0.01554535, 20.1231, 101.578, -0.743294)
    return unpolarised + (polarised - unpolarised) * exchange_interpolation(n)


def perdew_zunger(n: SpinDensity) -> RealArray:
    """PZ81. Its fits for high and low density meet at r_s = 1, with a small jump."""
    r = n.wigner_seitz_radius

    def fit(gamma: float, beta1: float, beta2: float, *dense: float) -> RealArray:
        a, b, c, d = dense
        dilute = gamma / (1 + beta1 * np.sqrt(r) + beta2 * r)
        return np.where(r >= 1, dilute, (a + c * r) * np.log(r) + b + d * r)

    unpolarised = fit(-0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.002, -0.0116)
    polarised = fit(-0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048)
    return unpolarised + (polarised - unpolarised) * exchange_interpolation(n)


def perdew_wang(n: SpinDensity) -> RealArray:
    unpolarised, polarised, minus_stiffness = _perdew_wang_fits(n, _AMPLITUDES)
    return _between_polarisations(n, unpolarised, polarised, -minus_stiffness)


def perdew_wang_of_1992(n: SpinDensity) -> RealArray:
    """With the rounded constants that the B97 functionals were fitted with."""
    unpolarised, polarised, minus_stiffness = _perdew_wang_fits(n, _AMPLITUDES_OF_1992)
    stiffness = -minus_stiffness * _CURVATURE / _CURVATURE_OF_1992
    return _between_polarisations(n, unpolarised, polarised, stiffness)


def perdew_wang_slope(n: SpinDensity) -> RealArray:
    """r_s ∂/∂r_s of `perdew_wang`."""
    r = n.wigner_seitz_radius
    x = np.sqrt(r)
    slopes = []
    for a, (alpha, *betas) in zip(_AMPLITUDES, _PERDEW_WANG, strict=True):
        series = 2 * a * x * polynomial(x, betas)
        rise = a * x * polynomial(x, [k * beta for k, beta in enumerate(betas, 1)])
        of_logarithm = (1 + alpha * r) * rise / (series * (1 + series))
        slopes.append(2 * a * (of_logarithm - alpha * r * np.log1p(1 / series)))
    return _between_polarisations(n, slopes[0], slopes[1], -slopes[2])


def exchange_interpolation(n: SpinDensity) -> RealArray:
    """f(ζ): the dependence of the exchange energy on ζ, scaled to run from 0 to 1."""
    return (n.spin_scaling(4 / 3) - 1) / (2 ** (1 / 3) - 1)


def _vwn_fit(x: RealArray, a: float, b: float, c: float, x0: float) -> RealArray:
    q = np.sqrt(4 * c - b * b)
    quadratic = x * x + b * x + c
    angle = np.arctan(q / (2 * x + b))
    at_root = np.log((x - x0) ** 2 / quadratic) + 2 * (b + 2 * x0) / q * angle
    weight = b * x0 / (x0 * x0 + b * x0 + c)
    return a * (np.log(x * x / quadratic) + 2 * b / q * angle - weight * at_root)


def _perdew_wang_fits(n: SpinDensity, amplitudes: Sequence[float]) -> list[RealArray]:
    x = np.sqrt(n.wigner_seitz_radius)
    return [
        -2 * a * (1 + alpha * x * x) * np.log1p(1 / (2 * a * x * polynomial(x, betas)))
        for a, (alpha, *betas) in zip(amplitudes, _PERDEW_WANG, strict=True)
    ]


def _between_polarisations(
    n: SpinDensity, unpolarised: RealArray, polarised: RealArray, stiffness: RealArray
) -> RealArray:
    """The stiffness is the second derivative with respect to ζ, at ζ = 0."""
    zeta_squared = n.polarisation**2
    quartic = zeta_squared * zeta_squared
    change = stiffness / _CURVATURE * (1 - quartic) + (polarised - unpolarised) * quartic
    return unpolarised + exchange_interpolation(n) * change
