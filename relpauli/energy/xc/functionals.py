"""The named density functionals, each as an energy per volume. Autograd finds their derivatives.

A new functional is one function of a `SpinDensity`, and one line in `FUNCTIONALS`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from relpauli.arrays import RealArray
from relpauli.energy.xc.correlation import (
    b97_correlation,
    lyp_correlation,
    p86_correlation,
    pbe_correlation,
    r2scan_correlation,
    tpss_correlation,
)
from relpauli.energy.xc.exchange import (
    becke_exchange,
    pbe_exchange,
    r2scan_exchange,
    short_range_b97_exchange,
    short_range_becke_exchange,
    slater_exchange,
    tpss_exchange,
)
from relpauli.energy.xc.spin_density import SpinDensity
from relpauli.energy.xc.uniform_gas import vwn5, vwn_rpa
from relpauli.integrals.range_separation import ExchangeOperator


class Family(IntEnum):
    """The value is how many numbers a functional needs at a point: ρ; ρ and ∇ρ; or ρ, ∇ρ and τ."""

    LDA = 1
    GGA = 4
    META_GGA = 5


class Functional(NamedTuple):
    energy_density: Callable[[SpinDensity], RealArray]
    family: Family = Family.GGA
    exact_exchange: ExchangeOperator = ExchangeOperator(0.0)
    """The operator of a hybrid's exact exchange."""


_CAM_B3LYP = ExchangeOperator(0.19, long_range=0.46, omega=0.33)
_WB97X = ExchangeOperator(0.157706, long_range=0.842294, omega=0.3)


def lda(n: SpinDensity) -> RealArray:
    return n.sum_over_spins(slater_exchange) + n.total * vwn5(n)


def pbe(n: SpinDensity) -> RealArray:
    return n.sum_over_spins(pbe_exchange) + pbe_correlation(n)


def blyp(n: SpinDensity) -> RealArray:
    return n.sum_over_spins(becke_exchange) + lyp_correlation(n)


def bp86(n: SpinDensity) -> RealArray:
    return n.sum_over_spins(becke_exchange) + p86_correlation(n)


def tpss(n: SpinDensity) -> RealArray:
    return n.sum_over_spins(tpss_exchange) + tpss_correlation(n)


def r2scan(n: SpinDensity) -> RealArray:
    return n.sum_over_spins(r2scan_exchange) + r2scan_correlation(n)


def pbe0(n: SpinDensity) -> RealArray:
    return 0.75 * n.sum_over_spins(pbe_exchange) + pbe_correlation(n)


def b3lyp(n: SpinDensity) -> RealArray:
    exchange = n.sum_over_spins(lambda x: 0.08 * slater_exchange(x) + 0.72 * becke_exchange(x))
    return exchange + 0.19 * n.total * vwn_rpa(n) + 0.81 * lyp_correlation(n)


def tpssh(n: SpinDensity) -> RealArray:
    return 0.9 * n.sum_over_spins(tpss_exchange) + tpss_correlation(n)


def cam_b3lyp(n: SpinDensity) -> RealArray:
    exchange = n.sum_over_spins(
        lambda x: 0.35 * becke_exchange(x) + 0.46 * short_range_becke_exchange(x, _CAM_B3LYP.omega)
    )
    return exchange + 0.19 * n.total * vwn5(n) + 0.81 * lyp_correlation(n)


def wb97x(n: SpinDensity) -> RealArray:
    series = (0.842294, 0.726479, 1.0476, -5.70635, 13.2794)
    exchange = n.sum_over_spins(lambda x: short_range_b97_exchange(x, _WB97X.omega, series))
    return exchange + b97_correlation(
        n,
        like_spins=(1, -4.33879, 18.2308, -31.743, 17.2901),
        unlike_spins=(1, 2.37031, -11.3995, 6.58405, -3.78132),
    )


FUNCTIONALS = {
    "lda": Functional(lda, Family.LDA),
    "pbe": Functional(pbe),
    "blyp": Functional(blyp),
    "bp86": Functional(bp86),
    "tpss": Functional(tpss, Family.META_GGA),
    "r2scan": Functional(r2scan, Family.META_GGA),
    "pbe0": Functional(pbe0, exact_exchange=ExchangeOperator(0.25)),
    "b3lyp": Functional(b3lyp, exact_exchange=ExchangeOperator(0.2)),
    "tpssh": Functional(tpssh, Family.META_GGA, ExchangeOperator(0.1)),
    "cam-b3lyp": Functional(cam_b3lyp, exact_exchange=_CAM_B3LYP),
    "wb97x": Functional(wb97x, exact_exchange=_WB97X),
}
