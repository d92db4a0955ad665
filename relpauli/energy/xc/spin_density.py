"""What a functional depends on at a point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import autograd.numpy as np

from relpauli.arrays import RealArray


class OneSpin(NamedTuple):
    rho: RealArray
    gradient_squared: RealArray
    tau: Any

    @property
    def reduced_gradient_squared(self) -> RealArray:
        """Becke's x² = |∇ρ|² / ρ^(8/3)."""
        return self.gradient_squared * self.rho ** (-8 / 3)


class SpinDensity(NamedTuple):
    """At each point: ρ↑, ρ↓, and the products ∇ρ↑·∇ρ↑, ∇ρ↑·∇ρ↓ and ∇ρ↓·∇ρ↓.

    A meta-GGA also has each spin's kinetic-energy density, τ = ½ Σ |∇ψ|².
    """

    up: RealArray
    down: RealArray
    up_up: RealArray
    up_down: RealArray
    down_down: RealArray
    tau_up: Any = None
    tau_down: Any = None

    @property
    def total(self) -> RealArray:
        return self.up + self.down

    @property
    def total_total(self) -> RealArray:
        """|∇ρ|²."""
        return self.up_up + 2 * self.up_down + self.down_down

    @property
    def polarisation(self) -> RealArray:
        """ζ = (ρ↑ − ρ↓)/ρ."""
        return (self.up - self.down) / self.total

    @property
    def wigner_seitz_radius(self) -> RealArray:
        return (3 / (4 * np.pi * self.total)) ** (1 / 3)

    def spin_scaling(self, power: float) -> RealArray:
        """½ [(1 + ζ)^power + (1 − ζ)^power]."""
        mean = self.total / 2
        return ((self.up / mean) ** power + (self.down / mean) ** power) / 2

    def sum_over_spins(self, function: Callable[[OneSpin], RealArray]) -> RealArray:
        """A closed shell has the same arrays for both spins, so one evaluation serves."""
        up = OneSpin(self.up, self.up_up, self.tau_up)
        down = OneSpin(self.down, self.down_down, self.tau_down)
        if all(x is y for x, y in zip(up, down, strict=True)):
            return 2 * function(up)
        return function(up) + function(down)


def polynomial(x: RealArray, coefficients: Any) -> RealArray:
    """Σ c_k x^k, by Horner's rule, in a form that autograd can follow."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def scan_switch(alpha: RealArray, series: Any, c1: float, c2: float, d: float) -> RealArray:
    """r²SCAN's switching function f(α): 1 in a one-orbital region, and 0 in a uniform gas."""
    below, above = np.minimum(alpha, 0), np.maximum(alpha, 2.5)
    outside = np.where(alpha < 0, np.exp(-c1 * below / (1 - below)), -d * np.exp(c2 / (1 - above)))
    is_inside = (alpha >= 0) & (alpha <= 2.5)
    return np.where(is_inside, polynomial(np.where(is_inside, alpha, 0), series), outside)
