"""The values of the basis functions at points in space: plainly, and by a kernel."""

from functools import cache
from math import factorial
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.radial import LARGEST_DECAY
from relpauli.integrals.shells import (
    cartesians,
    monomial_index,
    monomials,
    radial_norm,
    shell_classes,
    solid_harmonics,
)
from relpauli.runtime.kernels import helper, inline, kernel
from relpauli.system.basis import Basis

# The kernel cuts off exp(−x) at this smaller x, since its values may go on in single precision.
_KERNEL_DECAY = 40.0
# In the kernel exp(−x) is the series of exp(−x/64), squared six times. Unlike np.exp,
# that vectorises.
_SQUARINGS = 6
_TERMS = 16
_SERIES = np.array([(-(0.5**_SQUARINGS)) ** n / factorial(n) for n in range(_TERMS)])[::-1].copy()


def basis_values(basis: Basis, points: RealArray) -> tuple[RealArray, RealArray]:
    """χ as (points, N), and ∇χ as (points, 3, N)."""
    values = np.empty((len(points), basis.size))
    gradients = np.empty((len(points), 3, basis.size))
    for shells, indices, functions in shell_classes(basis):
        atoms, owners = np.unique(basis.shell_atoms[indices], return_inverse=True)
        offsets = points[:, None] - basis.molecule.positions[atoms]
        powers = cartesians(shells.l)
        radial = shells.norm * np.exp(
            -np.minimum(shells.exponent * np.sum(offsets**2, axis=2)[:, owners], LARGEST_DECAY)
        )
        angular = (_monomials(offsets, powers) @ solid_harmonics(shells.l).T)[:, owners]
        values[:, functions] = radial[..., None] * angular
        for axis, step in enumerate(np.eye(3, dtype=int)):
            lowered = powers[:, axis] * _monomials(offsets, np.maximum(powers - step, 0))
            decay = 2 * shells.exponent * offsets[:, owners, axis]
            of_polynomial = (lowered @ solid_harmonics(shells.l).T)[:, owners]
            derivative = of_polynomial - decay[..., None] * angular
            gradients[:, axis, functions] = radial[..., None] * derivative
    return values, gradients


def _monomials(offsets: RealArray, powers: IndexArray) -> RealArray:
    return np.prod(offsets[..., None, :] ** powers, axis=-1)


class ShellTable(NamedTuple):
    """What `fill_values` reads of each shell of a basis."""

    atoms: IndexArray
    momenta: IndexArray
    exponents: RealArray
    norms: RealArray
    centres: RealArray
    highest: IndexArray
    """The highest l on its atom."""

    @classmethod
    def of(cls, basis: Basis) -> Self:
        norms = np.array(list(map(radial_norm, basis.momenta, basis.exponents)))
        centres = basis.molecule.positions[basis.shell_atoms]
        highest = [max(l for l, _ in shells) for shells in basis.primitives for _ in shells]
        columns = basis.shell_atoms, basis.momenta, basis.exponents, norms, centres, highest
        return cls(*map(np.array, columns))


def shell_bounds(table: ShellTable, points: RealArray, order: int) -> RealArray:
    """For each shell, about the largest |χ| among some points or, if `order` is 1, |∇χ|."""
    _, first_shells, owners = np.unique(table.atoms, return_index=True, return_inverse=True)
    distances = cdist(table.centres[first_shells], points)
    l = table.momenta
    a = table.exponents

    def largest(power: IndexArray) -> RealArray:
        """Of r^power exp(−a r²)."""
        peak = np.sqrt(power / (2 * a))
        r = np.clip(peak, distances.min(axis=1)[owners], distances.max(axis=1)[owners])
        return r**power * np.exp(-np.minimum(a * r * r, LARGEST_DECAY))

    radial = l * largest(np.maximum(l - 1, 0)) + 2 * a * largest(l + 1) if order else largest(l)
    return table.norms * np.sqrt((2 * l + 1) / (4 * np.pi)) * radial


class Derivatives(NamedTuple):
    """Some derivatives ∂^t of the functions Y exp(−a r²), where Y is a solid harmonic:

        ∂^t χ = exp(−a r²) Σ_k (−2a)^k P_tk(x, y, z).

    The polynomials P are the same for all shells of one l on an atom.
    """

    polynomials: RealArray
    """P[l, t, m, k, monomial], padded with zeros."""
    orders: IndexArray
    """|t|, which is the highest k."""
    powers: IndexArray
    """(monomials, 3)."""

    @classmethod
    def of(cls, basis: Basis, wanted: IndexArray) -> "Derivatives":
        """`wanted` is (…, 3): how often each is differentiated along x, y and z, up to thrice."""
        return _derivatives(int(basis.momenta.max()), tuple(map(tuple, wanted.reshape(-1, 3))))


@cache
def _derivatives(highest: int, wanted: tuple[tuple[int, ...], ...]) -> Derivatives:
    """Each ∂_x differentiates P_k, and adds x P_k to P_(k+1)."""
    orders = np.sum(wanted, axis=1)
    powers = monomials(highest + orders.max()).copy()
    shape = (highest + 1, len(wanted), 2 * highest + 1, orders.max() + 1, len(powers))
    polynomials = np.zeros(shape)
    for l in range(highest + 1):
        polynomials[l, :, : 2 * l + 1, 0][..., monomial_index(cartesians(l))] = solid_harmonics(l)
    for t, counts in enumerate(wanted):
        for axis in np.repeat(np.arange(3), counts):
            higher = np.flatnonzero(powers[:, axis])
            lower = monomial_index(powers[higher] - np.eye(3, dtype=int)[axis])
            old = polynomials[:, t].copy()
            new = np.zeros_like(old)
            new[..., lower] = powers[higher, axis] * old[..., higher]
            new[..., 1:, higher] += old[..., :-1, lower]
            polynomials[:, t] = new
    return Derivatives(polynomials, orders, powers)


@kernel
def fill_values(
    table: ShellTable, wanted: Derivatives, shells: IndexArray, points: RealArray, out: RealArray
) -> None:
    """out[t, μ, g] = ∂^t χ_μ(points[:, g]), for the functions of these shells in turn."""
    count = points.shape[1]
    squares = np.empty(count)
    products = np.empty((len(wanted.powers), count))
    polynomials = np.empty((*wanted.polynomials.shape[1:4], count))
    radial = np.empty(count)
    atom = -1
    l = -1
    row = 0
    for shell in shells:
        if table.atoms[shell] != atom:
            degree = table.highest[shell] + wanted.orders.max()
            used = (degree + 1) * (degree + 2) * (degree + 3) // 6
            _fill_monomials(wanted.powers[:used], points, table.centres[shell], squares, products)
        if table.atoms[shell] != atom or table.momenta[shell] != l:
            atom = table.atoms[shell]
            l = table.momenta[shell]
            _fill_polynomials(wanted, l, products, polynomials)
        a = table.exponents[shell]
        norm = table.norms[shell]
        for g in range(count):
            radial[g] = norm * _decay(a * squares[g])
        for t, m in np.ndindex(len(out), 2 * l + 1):
            _fill_product(radial, polynomials[t, m], wanted.orders[t], -2 * a, out[t, row + m])
        row += 2 * l + 1


@inline
def _decay(x: float) -> float:
    within = min(x, _KERNEL_DECAY)
    value = 0.0
    for n in range(_TERMS):
        value = value * within + _SERIES[n]
    for _ in range(_SQUARINGS):
        value *= value
    return value if x < _KERNEL_DECAY else 0.0


@inline
def _fill_product(radial: RealArray, p: RealArray, order: int, b: float, out: RealArray) -> None:
    """out[g] = radial[g] Σ_k b^k p[k, g]. Each order has its own loop, to pass over g once."""
    if order == 0:
        for g in range(len(out)):
            out[g] = radial[g] * p[0, g]
    elif order == 1:
        for g in range(len(out)):
            out[g] = radial[g] * (p[0, g] + b * p[1, g])
    elif order == 2:
        for g in range(len(out)):
            out[g] = radial[g] * (p[0, g] + b * (p[1, g] + b * p[2, g]))
    else:
        for g in range(len(out)):
            out[g] = radial[g] * (p[0, g] + b * (p[1, g] + b * (p[2, g] + b * p[3, g])))


@helper
def _fill_monomials(
    powers: IndexArray, points: RealArray, centre: RealArray, squares: RealArray, out: RealArray
) -> None:
    """squares[g] = r² and out[monomial, g] = x^i y^j z^k, with r from the centre."""
    count = len(squares)
    by_axis = np.ones((3, powers[-1, 2] + 1, count))
    squares[:] = 0
    for axis in range(3):
        for g in range(count):
            squares[g] += (points[axis, g] - centre[axis]) ** 2
        for n in range(by_axis.shape[1] - 1):
            for g in range(count):
                by_axis[axis, n + 1, g] = by_axis[axis, n, g] * (points[axis, g] - centre[axis])
    for n in range(len(powers)):
        x = by_axis[0, powers[n, 0]]
        y = by_axis[1, powers[n, 1]]
        z = by_axis[2, powers[n, 2]]
        for g in range(count):
            out[n, g] = x[g] * y[g] * z[g]


@helper
def _fill_polynomials(wanted: Derivatives, l: int, products: RealArray, out: RealArray) -> None:
    """out[t, m, k, g] = P_tk."""
    for t, m in np.ndindex(len(out), 2 * l + 1):
        for k in range(wanted.orders[t] + 1):
            values = out[t, m, k]
            values[:] = 0
            degree = l - wanted.orders[t] + 2 * k  # P_tk is homogeneous.
            first = degree * (degree + 1) * (degree + 2) // 6
            for n in range(first, first + (degree + 1) * (degree + 2) // 2 if degree >= 0 else 0):
                coefficient = wanted.polynomials[l, t, m, k, n]
                if coefficient:
                    for g in range(len(values)):
                        values[g] += coefficient * products[n, g]
