"""Shells of Gaussians, and how their spherical and Cartesian components relate."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import comb, factorial, gamma, pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray, frozen
from relpauli.constants import MAX_ANGULAR_MOMENTUM
from relpauli.errors import InputError, checked_integer
from relpauli.system.basis import Basis

MAX_DERIVATIVE_ORDER = 4


@dataclass(frozen=True, eq=False)
class Shell:
    """The 2l + 1 normalised functions Y_lm r^l exp(−exponent r²) around `centre`.

    `exponent` may be an array of shape (...), with `centre` of shape (..., 3). It is then a batch
    of shells. The batches in an integral broadcast, and lead the shape of the result.
    """

    l: int
    exponent: Any
    centre: Any = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if checked_integer("l", self.l, minimum=0) > MAX_ANGULAR_MOMENTUM:
            raise InputError(f"l = {self.l} is above the limit of {MAX_ANGULAR_MOMENTUM}.")
        exponent = np.asarray(self.exponent, float)
        centre = np.asarray(self.centre, float)
        if not np.all((exponent > 0) & np.isfinite(exponent)):
            raise InputError("An exponent must be positive and finite.")
        if centre.shape[-1:] != (3,) or not np.all(np.isfinite(centre)):
            raise InputError("A centre must be three finite numbers.")
        batch = np.broadcast_shapes(exponent.shape, centre.shape[:-1])
        object.__setattr__(self, "l", int(self.l))
        object.__setattr__(self, "exponent", np.broadcast_to(exponent, batch))
        object.__setattr__(self, "centre", np.broadcast_to(centre, (*batch, 3)))

    def __getitem__(self, index: Any) -> "Shell":
        """Part of a batch."""
        return Shell(self.l, self.exponent[index], self.centre[index])

    @property
    def norm(self) -> RealArray:
        return radial_norm(self.l, self.exponent)


class ShellClass(NamedTuple):
    """All the shells of a basis that have one l."""

    shells: Shell
    indices: IndexArray
    """Their indices among the shells of the basis."""
    functions: IndexArray
    """(shells, 2l + 1): the indices of their functions."""


def shell_classes(basis: Basis) -> list[ShellClass]:
    momenta = basis.momenta
    exponents = basis.exponents
    offsets = basis.offsets
    centres = basis.molecule.positions[basis.shell_atoms]
    classes = []
    for l in np.unique(momenta):
        members = np.flatnonzero(momenta == l)
        shells = Shell(l, exponents[members], centres[members])
        classes.append(ShellClass(shells, members, offsets[members, None] + np.arange(2 * l + 1)))
    return classes


def checked_derivatives(derivatives: Any, shells: int) -> tuple[int, ...]:
    """The order of the derivative on each shell."""
    if not isinstance(derivatives, tuple | list) or len(derivatives) != shells:
        raise InputError(f"derivatives must be {shells} orders, one a shell, not {derivatives!r}.")
    orders = tuple(checked_integer("A derivative order", n, minimum=0) for n in derivatives)
    if sum(orders) > MAX_DERIVATIVE_ORDER:
        raise InputError(f"Derivatives go up to order {MAX_DERIVATIVE_ORDER}, not {sum(orders)}.")
    return orders


def radial_norm(l: int, exponent: RealArray) -> RealArray:
    """The factor that normalises r^l exp(−exponent r²) over r² dr."""
    return np.sqrt(2 * (2 * exponent) ** (l + 1.5) / gamma(l + 1.5))


def cartesian_count(l: int) -> int:
    return (l + 1) * (l + 2) // 2


@cache
def cartesians(l: int) -> IndexArray:
    """(count, 3): the powers of x, y and z of degree l, in the order xx, xy, xz, yy, yz, zz."""
    return frozen(np.array([(l - i, i - z, z) for i in range(l + 1) for z in range(i + 1)]))


def cartesian_index(powers: IndexArray) -> IndexArray:
    """The index of powers (..., 3) in `cartesians` of their degree."""
    off_axis = powers[..., 1] + powers[..., 2]
    return off_axis * (off_axis + 1) // 2 + powers[..., 2]


@cache
def monomials(degree: int) -> IndexArray:
    """(count, 3): the `cartesians` of every degree from 0 to `degree`."""
    return frozen(np.vstack([cartesians(l) for l in range(degree + 1)]))


def monomial_index(powers: IndexArray) -> IndexArray:
    """The index of powers (..., 3) in `monomials`."""
    l = powers.sum(axis=-1)
    return l * (l + 1) * (l + 2) // 6 + cartesian_index(powers)


@cache
def directions(order: int) -> IndexArray:
    """(3^order, 3): how often x, y and z occur in each derivative ∂_i ∂_j … of this order."""
    choices = product(range(3), repeat=order)
    return frozen(np.array([[axes.count(axis) for axis in range(3)] for axes in choices]))


@cache
def solid_harmonics(l: int) -> RealArray:
    """(2l + 1, Cartesians): Y_lm r^l as a polynomial, for m = −l…l, or x, y, z if l = 1."""
    orders = (1, -1, 0) if l == 1 else range(-l, l + 1)
    return frozen(np.array([_solid_harmonic(l, m) for m in orders]))


def _solid_harmonic(l: int, m: int) -> RealArray:
    """Helgaker, Jørgensen and Olsen, Molecular Electronic-Structure Theory, eq. 6.4.47."""
    k = abs(m)
    sine = 1 if m < 0 else 0
    coefficients = np.zeros(cartesian_count(l))
    for t in range((l - k) // 2 + 1):
        for u, w in product(range(t + 1), range(sine, k + 1, 2)):
            size = comb(l, t) * comb(l - t, k + t) * comb(t, u) * comb(k, w) / 4**t
            powers = np.array([2 * t + k - 2 * u - w, 2 * u + w, l - 2 * t - k])
            coefficients[cartesian_index(powers)] += (-1) ** (t + w // 2) * size
    squared_norm = (2 * l + 1) / (4 * pi) * factorial(l + k) * factorial(l - k) * (2 if m else 1)
    return coefficients * sqrt(squared_norm) / (2**k * factorial(l))
