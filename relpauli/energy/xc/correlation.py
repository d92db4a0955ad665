"""Correlation functionals, each as an energy per volume.

The constants are those of the papers in docs/references.md, with as many digits as libxc takes.
"""

import autograd.numpy as np

from relpauli.arrays import RealArray
from relpauli.energy.xc.exchange import PBE_BETA, R2SCAN_DAMPING, R2SCAN_ETA, b97_series
from relpauli.energy.xc.spin_density import OneSpin, SpinDensity, polynomial, scan_switch
from relpauli.energy.xc.uniform_gas import (
    exchange_interpolation,
    perdew_wang,
    perdew_wang_of_1992,
    perdew_wang_slope,
    perdew_zunger,
)

_PBE_GAMMA = (1 - np.log(2)) / np.pi**2
_R2SCAN_SWITCH = (
    *(1, -0.64, -0.4352, -1.535685604549),
    *(3.061560252175, -1.915710236206, 0.516884468372, -0.051848879792),
)
# ρ↓/ρ↑ in a fully polarised gas. At exactly zero, the slope of (1 − ζ)^(2/3) would be infinite.
_OTHER_SPIN = 2.0**-53


def pbe_correlation(n: SpinDensity) -> RealArray:
    uniform = perdew_wang(n)
    phi = n.spin_scaling(2 / 3)
    scale = _PBE_GAMMA * phi * phi * phi
    gradient_term = PBE_BETA / _PBE_GAMMA * _t_squared(n, phi)
    y = gradient_term / np.expm1(-uniform / scale)
    return n.total * (uniform + scale * np.log1p(gradient_term * (1 + y) / (1 + y + y * y)))


def p86_correlation(n: SpinDensity) -> RealArray:
    """Perdew's functional of 1986."""
    constant, at_high_density, beta = 0.001667, 0.002568, 7.389e-6
    r = n.wigner_seitz_radius
    numerator = polynomial(r, (at_high_density, 0.023266, beta))
    c = constant + numerator / polynomial(r, (1, 8.723, 0.472, 1e4 * beta))
    x = np.sqrt(n.total_total) * n.total ** (-7 / 6)
    cutoff = np.exp(-1.745 * 0.11 * (constant + at_high_density) / c * x)
    return n.total * (perdew_zunger(n) + c * x * x * cutoff / np.sqrt(n.spin_scaling(5 / 3)))


def lyp_correlation(n: SpinDensity) -> RealArray:
    """In the form of Miehlich, Savin, Stoll and Preuss, which has no Laplacian."""
    a, b, c, d = 0.04918, 0.132, 0.2533, 0.349
    rho = n.total
    x = rho ** (-1 / 3)
    damping = 1 / (1 + d * x)
    omega = np.exp(-c * x) * damping * x**11
    delta = c * x + d * x * damping
    kinetic = (
        2 ** (11 / 3) * 0.3 * (3 * np.pi**2) ** (2 / 3) * (n.up ** (8 / 3) + n.down ** (8 / 3))
    )
    like_spins = (
        n.up_up * (1 - 3 * delta - (delta - 11) * n.up / rho)
        + n.down_down * (1 - 3 * delta - (delta - 11) * n.down / rho)
    ) / 9
    pairs = n.up * n.down
    gradients = (
        pairs * (like_spins + (47 - 7 * delta) / 9 * n.up_down)
        - 4 / 3 * rho * rho * n.up_down
        - n.down * n.down * n.up_up
        - n.up * n.up * n.down_down
    )
    return -4 * a * damping * pairs / rho - a * b * omega * (pairs * kinetic + gradients)


def b97_correlation(
    n: SpinDensity, like_spins: tuple[float, ...], unlike_spins: tuple[float, ...]
) -> RealArray:
    """The uniform gas's energies of like and of unlike spins, each times a power series."""

    def alone(spin: OneSpin) -> RealArray:
        return spin.rho * perdew_wang_of_1992(_fully_polarised(spin))

    squares = n.sum_over_spins(lambda spin: spin.reduced_gradient_squared)
    unlike = b97_series(0.006 * squares / 2, unlike_spins)
    return n.total * perdew_wang_of_1992(n) * unlike + n.sum_over_spins(
        lambda x: alone(x) * (b97_series(0.2 * x.reduced_gradient_squared, like_spins) - unlike)
    )


def tpss_correlation(n: SpinDensity) -> RealArray:
    """PBE correlation, corrected for one-electron self-interaction."""
    rho = n.total
    z = n.total_total / (8 * rho * (n.tau_up + n.tau_down))
    # ξ is |∇ζ| / 2k_F.
    mixed = n.down**2 * n.up_up - 2 * n.up * n.down * n.up_down + n.up**2 * n.down_down
    xi_squared = mixed / (rho**4 * (3 * np.pi**2 * rho) ** (2 / 3))
    c = polynomial(n.polarisation**2, (0.53, 0.87, 0.50, 2.26))
    c = c / (1 + xi_squared * n.spin_scaling(-4 / 3)) ** 4
    pbe = pbe_correlation(n)
    of_each_spin = n.sum_over_spins(
        lambda spin: np.maximum(pbe_correlation(_fully_polarised(spin)), spin.rho / rho * pbe)
    )
    revised = pbe * (1 + c * z * z) - (1 + c) * z * z * of_each_spin
    return revised * (1 + 2.8 * revised / rho * z * z * z)


def r2scan_correlation(n: SpinDensity) -> RealArray:
    """f(α) interpolates between the limits of one orbital and of a slowly varying density."""
    rho = n.total
    r = n.wigner_seitz_radius
    fermi_squared = (3 * np.pi**2 * rho) ** (2 / 3)
    p = n.total_total / (4 * fermi_squared * rho * rho)
    kinetic_scaling = n.spin_scaling(5 / 3)
    weizsaecker = n.total_total / (8 * rho)
    uniform_tau = 0.3 * fermi_squared * rho * kinetic_scaling
    alpha = (n.tau_up + n.tau_down - weizsaecker) / (uniform_tau + R2SCAN_ETA * weizsaecker)

    b1, b2, b3 = 0.0285764, 0.0889, 0.125541
    denominator = 1 + b2 * np.sqrt(r) + b3 * r
    local = -b1 / denominator
    of_spin = (1 - 2.363 * (2 ** (1 / 3) - 1) * exchange_interpolation(n)) * (
        1 - n.polarisation**12
    )
    one_orbital = of_spin * _scan_form(local, b1, 0.12802585262625815 * p)

    uniform = perdew_wang(n)
    phi = n.spin_scaling(2 / 3)
    scale = _PBE_GAMMA * phi * phi * phi
    beta = PBE_BETA * (1 + 0.1 * r) / (1 + 0.1778 * r)
    # This correction undoes what the switch would add to the gradient expansion.
    local_slope = -local * (b2 * np.sqrt(r) / 2 + b3 * r) / denominator
    mismatch = 20 * (of_spin * local_slope - perdew_wang_slope(n))
    mismatch = mismatch - 45 * R2SCAN_ETA * (of_spin * local - uniform)
    switch_slope = sum(k * c for k, c in enumerate(_R2SCAN_SWITCH))
    correction = switch_slope * mismatch * p * np.exp(-p * p / R2SCAN_DAMPING**4)
    y = beta / _PBE_GAMMA * _t_squared(n, phi) - correction / (27 * kinetic_scaling * scale)
    slowly_varying = _scan_form(uniform, scale, y / np.expm1(-uniform / scale))

    switch = scan_switch(alpha, _R2SCAN_SWITCH, c1=0.64, c2=1.5, d=0.7)
    return rho * (slowly_varying + switch * (one_orbital - slowly_varying))


def _scan_form(local: RealArray, scale: RealArray | float, y: RealArray) -> RealArray:
    """It is the `local` energy at y = 0, and falls to zero as the gradient term y grows."""
    return local + scale * np.log1p(np.expm1(-local / scale) * (1 - (1 + 4 * y) ** -0.25))


def _t_squared(n: SpinDensity, phi: RealArray) -> RealArray:
    """The square of t = |∇ρ| / (2 φ k_s ρ), with the Thomas–Fermi wave number k_s."""
    thomas_fermi_squared = 4 / np.pi * (3 * np.pi**2 * n.total) ** (1 / 3)
    return n.total_total / (4 * thomas_fermi_squared * (phi * n.total) ** 2)


def _fully_polarised(spin: OneSpin) -> SpinDensity:
    zero = np.zeros(np.shape(spin.rho))
    return SpinDensity(spin.rho, _OTHER_SPIN * spin.rho, spin.gradient_squared, zero, zero)
