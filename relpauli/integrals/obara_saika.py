"""Gaussian integrals and their centre derivatives by the Obara–Saika recurrences.

The one-electron matrices and the stored tensors use this scheme. The direct Fock build uses the
faster `rys_kernel`. Each integral takes two steps:

1. `pair_product` writes two shells as polynomials in r − P times one Gaussian.
2. A vertical recurrence gives the integrals of the powers (r − P)^e.

`derivatives` is the order of the derivative with respect to each shell's centre. A result has the
shape (batch..., 3, …, 3, m_a, m_b, …), with one axis of three for each derivative, shell by shell.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relpauli.arrays import RealArray
from relpauli.errors import InputError, checked_integer
from relpauli.integrals.boys import boys
from relpauli.integrals.pair_products import (
    PairProduct,
    ProductGaussian,
    axis_products,
    pair_product,
    product_gaussian,
    shell_blocks,
)
from relpauli.integrals.shells import (
    Shell,
    cartesians,
    checked_derivatives,
    monomial_index,
    monomials,
)

Operator = Callable[[int, RealArray, RealArray], RealArray]
"""A function of r₁₂, as its integrals [0|0]^(m): from the highest m, ρ and T to (m, ...)."""

_UNIT_STEPS = np.eye(3, dtype=int)


def overlap(a: Shell, b: Shell, derivatives: tuple[int, int] = (0, 0)) -> RealArray:
    """⟨a|b⟩."""
    return multipole(a, b, 0, derivatives=derivatives)[..., 0]


def kinetic(a: Shell, b: Shell) -> RealArray:
    """⟨a|−½∇²|b⟩ = ½ ∇_A·∇_B ⟨a|b⟩."""
    return 0.5 * np.trace(overlap(a, b, (1, 1)), axis1=-4, axis2=-3)


def multipole(
    a: Shell,
    b: Shell,
    rank: int,
    origin: ArrayLike = (0.0, 0.0, 0.0),
    derivatives: tuple[int, int] = (0, 0),
) -> RealArray:
    """⟨a|(r−C)^k|b⟩, with a last axis over the powers k in the order xx, xy, xz, yy, yz, zz.

    Along each axis the moments M[e, k] of (x−P)^e (x−C)^k obey

        M[e+1, 0] = e/2p M[e−1, 0],    M[e, k+1] = M[e+1, k] + (P−C) M[e, k].
    """
    rank = checked_integer("The rank", rank, 0)
    orders = checked_derivatives(derivatives, 2)
    products = axis_products(a, b, orders)
    p, anchor, shift = product_gaussian(a, b)
    size = products.shape[-1] + rank
    from_origin = (anchor - np.asarray(origin)) + shift
    moments = np.zeros((*from_origin.shape, size, rank + 1))
    moments[..., 0, 0] = 1
    for e in range(1, size - 1, 2):
        moments[..., e + 1, 0] = e / (2 * p[..., None]) * moments[..., e - 1, 0]
    for k in range(rank):
        moments[..., :-1, k + 1] = (
            moments[..., 1:, k] + from_origin[..., None] * moments[..., :-1, k]
        )
    by_axis = products @ moments[..., None, None, None, : products.shape[-1], :]
    values = shell_blocks(a, b, orders, by_axis, cartesians(rank))
    return values.reshape(values.shape[:-5] + (3,) * sum(orders) + values.shape[-3:])


def nuclear_potential(
    a: Shell,
    b: Shell,
    position: ArrayLike,
    exponent: ArrayLike = np.inf,
    derivatives: tuple[int, int] = (0, 0),
) -> RealArray:
    """⟨a|v|b⟩ for the potential v of a unit charge ∝ exp(−exponent |r − position|²).

    An infinite exponent is a point charge. With positions (K, 3) and exponents (K,), the result
    has a last axis over the K charges.
    """
    orders = checked_derivatives(derivatives, 2)
    if not np.all(np.asarray(exponent) > 0):
        raise InputError("A nuclear exponent must be positive.")
    pair = pair_product(a, b, orders)
    p, anchor, shift = pair.gaussian
    electron = ProductGaussian(p[..., None], anchor[..., None, :], shift[..., None, :])
    nuclei = ProductGaussian(np.asarray(exponent, float), np.atleast_2d(position), np.zeros(3))
    moments = _moments(_inverse_distance, electron, pair.degree, nuclei, 0)[..., 0]
    values = _contract(pair, moments.swapaxes(-1, -2), orders)
    return values if np.ndim(position) > 1 else values[..., 0]


def electron_repulsion(
    a: Shell, b: Shell, c: Shell, d: Shell, derivatives: tuple[int, ...] = (0, 0, 0, 0)
) -> RealArray:
    """(ab|cd) = ∫∫ χ_a(1) χ_b(1) χ_c(2) χ_d(2) / r₁₂."""
    return _two_electron(_inverse_distance, a, b, c, d, checked_derivatives(derivatives, 4))


def half_distance(
    a: Shell, b: Shell, c: Shell, d: Shell, derivatives: tuple[int, ...]
) -> RealArray:
    """The same with r₁₂/2, from which the gauge term is made."""
    return _two_electron(_half_distance, a, b, c, d, checked_derivatives(derivatives, 4))


def _inverse_distance(highest: int, rho: RealArray, argument: RealArray) -> RealArray:
    """[0|0]^(m) = 2 √(ρ/π) F_m(T)."""
    return 2 * np.sqrt(rho / np.pi) * boys(highest, argument)


def _half_distance(highest: int, rho: RealArray, argument: RealArray) -> RealArray:
    """[0|0]^(m) = (−∂_T)^m (e^−T + (1 + 2T) F_0) / 2√(πρ), which has F_m − F_{m−1} for m > 0."""
    values = boys(highest, argument)
    first = np.exp(-argument) + (1 + 2 * argument) * values[0]
    return np.concatenate([first[None], np.diff(values, axis=0)]) / (2 * np.sqrt(np.pi * rho))


def _two_electron(
    operator: Operator, a: Shell, b: Shell, c: Shell, d: Shell, orders: tuple[int, ...]
) -> RealArray:
    bra = pair_product(a, b, orders[:2])
    ket = pair_product(c, d, orders[2:])
    moments = _moments(operator, bra.gaussian, bra.degree, ket.gaussian, ket.degree)
    values = _as_matrix(bra) @ moments @ _as_matrix(ket).swapaxes(-1, -2)
    batch = values.shape[:-2]
    bra_shape = bra.coefficients.shape[-5:-1]
    ket_shape = ket.coefficients.shape[-5:-1]
    values = np.einsum("...ijabklcd->...ijklabcd", values.reshape(batch + bra_shape + ket_shape))
    return values.reshape(batch + (3,) * sum(orders) + values.shape[-4:])


def _moments(
    operator: Operator, bra: ProductGaussian, bra_degree: int, ket: ProductGaussian, ket_degree: int
) -> RealArray:
    """[e|f] of shape (..., e, f): the interaction of (r₁−P)^e and (r₂−Q)^f on unit Gaussians.

    With ρ = pq/(p+q) the recurrence starts from the operator's [0|0]^(m) at T = ρ|P−Q|², raises
    e, and then raises f.
    """
    p = bra.exponent
    q = ket.exponent
    distance = bra.minus(ket)
    rho = 1 / (1 / p + 1 / q)
    argument = rho * np.sum(distance**2, axis=-1)
    start = operator(bra_degree + ket_degree, rho, argument)
    first = _Electron(-(rho / p)[..., None] * distance, 1 / (2 * p), rho / p, 1 / (2 * (p + q)))
    second = _Electron((rho / q)[..., None] * distance, 1 / (2 * q), rho / q, first.coupling)
    on_bra = _vertical(start[:, None], first, bra_degree, 0)[:, :, 0]
    on_both = _vertical(on_bra, second, ket_degree, bra_degree)[0]
    return np.moveaxis(on_both, (1, 0), (-2, -1))


class _Electron(NamedTuple):
    """The factors in one vertical recurrence, given for electron 2. W is (pP + qQ)/(p + q)."""

    drift: RealArray
    """W − Q."""
    variance: RealArray
    """1/2q."""
    ratio: RealArray
    """ρ/q."""
    coupling: RealArray
    """1/2(p+q)."""


def _vertical(start: RealArray, electron: _Electron, degree: int, other_degree: int) -> RealArray:
    """From [e|0]^(m) of shape (m, e, ...) to [e|f]^(m) of shape (m − degree, f, e, ...):

    [e|f+1_i]^(m) = (W−Q)_i [e|f]^(m+1) + f_i/2q ([e|f−1_i]^(m) − ρ/q [e|f−1_i]^(m+1))
                    + e_i/2(p+q) [e−1_i|f]^(m+1)
    """
    e = monomials(other_degree)
    e_lowered = [monomial_index(np.maximum(e - step, 0)) for step in _UNIT_STEPS]
    e_powers = e.T.reshape(3, -1, *[1] * (start.ndim - 2))
    table = {(0, 0, 0): start}
    for raised in monomials(degree)[1:]:
        i = int(np.argmax(raised))
        f = raised - _UNIT_STEPS[i]
        one_below = table[tuple(f)]
        value = electron.drift[..., i] * one_below[1:]
        if f[i]:
            two_below = table[tuple(f - _UNIT_STEPS[i])]
            value += f[i] * electron.variance * (two_below[:-2] - electron.ratio * two_below[1:-1])
        if other_degree:
            value += e_powers[i] * electron.coupling * one_below[1:, e_lowered[i]]
        table[tuple(raised)] = value
    return np.stack([value[: len(start) - degree] for value in table.values()], axis=1)


def _as_matrix(pair: PairProduct) -> RealArray:
    shape = pair.coefficients.shape
    return pair.coefficients.reshape(*shape[:-5], int(np.prod(shape[-5:-1])), shape[-1])


def _contract(pair: PairProduct, moments: RealArray, orders: tuple[int, ...]) -> RealArray:
    """Σ_e coefficients[..., e] moments[..., e, k], with an axis for each derivative."""
    values = _as_matrix(pair) @ moments
    components = pair.coefficients.shape[-3:-1]
    return values.reshape(*values.shape[:-2], *[3] * sum(orders), *components, values.shape[-1])
