"""The product of two shells, as polynomials times one Gaussian.

By the Gaussian product theorem

    exp(−a|r−A|²) exp(−b|r−B|²) = exp(−μ|A−B|²) exp(−p|r−P|²),
    p = a + b,   μ = ab/p,   P = (aA + bB)/p.

The horizontal recurrence, x − A = (x − P) + (P − A), then writes both shells in powers of r − P.
Going out from P, and not from A to B, loses no digits however unlike the exponents are.
"""

from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.integrals.shells import Shell, cartesians, directions, monomials, solid_harmonics

NEGLIGIBLE_DECAY = 80.0
"""A pair with μ|A−B|² beyond this is below rounding, even with i functions."""


class ProductGaussian(NamedTuple):
    """exp(−p|r−P|²) with P = anchor + shift.

    The anchor is the tighter shell's centre. It is stored apart from the small shift, so that it
    cancels exactly in the distance to another function or nucleus on the same atom.
    """

    exponent: RealArray
    anchor: RealArray
    shift: RealArray

    def minus(self, other: "ProductGaussian") -> RealArray:
        """P − Q."""
        return (self.anchor - other.anchor) + (self.shift - other.shift)


class PairProduct(NamedTuple):
    """∂χ_a ∂χ_b = Σ_e coefficients[..., i, j, m_a, m_b, e] (r−P)^e (p/π)^{3/2} exp(−p|r−P|²).

    i and j run over the `directions` of the derivative on each centre, and e over `monomials`.
    """

    gaussian: ProductGaussian
    degree: int
    coefficients: RealArray


def product_gaussian(a: Shell, b: Shell) -> ProductGaussian:
    p = a.exponent + b.exponent
    a_is_tighter = (a.exponent >= b.exponent)[..., None]
    anchor = np.where(a_is_tighter, a.centre, b.centre)
    other = np.where(a_is_tighter, b.centre, a.centre)
    pull = np.minimum(a.exponent, b.exponent) / p
    return ProductGaussian(p, anchor, pull[..., None] * (other - anchor))


def decay_exponent(a: Shell, b: Shell) -> RealArray:
    """μ|A−B|²."""
    reduced = a.exponent * b.exponent / (a.exponent + b.exponent)
    return reduced * np.sum((a.centre - b.centre) ** 2, axis=-1)


def pair_product(a: Shell, b: Shell, orders: tuple[int, ...]) -> PairProduct:
    """The product of a and b, differentiated `orders` times with respect to their centres."""
    degree = a.l + b.l + sum(orders)
    coefficients = shell_blocks(a, b, orders, axis_products(a, b, orders), monomials(degree))
    return PairProduct(product_gaussian(a, b), degree, coefficients)


def axis_products(a: Shell, b: Shell, orders: tuple[int, ...]) -> RealArray:
    """[..., axis, n_a, n_b, i, j, e]: the coefficient of (x−P)^e in ∂ⁿG_i ∂ⁿG_j along each axis."""
    p = a.exponent + b.exponent
    a_to_b = b.centre - a.centre
    left = _polynomials(a, orders[0], (b.exponent / p)[..., None] * a_to_b)
    right = _polynomials(b, orders[1], -(a.exponent / p)[..., None] * a_to_b)
    return _multiply(left, right)


def shell_blocks(
    a: Shell, b: Shell, orders: tuple[int, ...], by_axis: RealArray, powers: IndexArray
) -> RealArray:
    """From a table like `axis_products` to [..., i, j, m_a, m_b, power], with all constants."""
    indices = [*map(directions, orders), cartesians(a.l), cartesians(b.l), powers]
    cartesian = over_three_axes(by_axis, indices)
    spherical = np.einsum(
        "ma,nb,...abe->...mne", solid_harmonics(a.l), solid_harmonics(b.l), cartesian, optimize=True
    )
    p = a.exponent + b.exponent
    scale = a.norm * b.norm * (np.pi / p) ** 1.5 * np.exp(-decay_exponent(a, b))
    return spherical * scale[..., None, None, None, None, None]


def _polynomials(shell: Shell, order: int, to_p: RealArray) -> RealArray:
    """[..., axis, n, i, e]: the coefficient of (x−P)^e exp(−a(x−A)²) in ∂ⁿG_i/∂Aⁿ, where

    G_i = (x−A)^i exp(−a(x−A)²)   and   ∂G_i/∂A = 2a G_{i+1} − i G_{i−1}.
    """
    size = shell.l + order + 1
    table = np.zeros((*to_p.shape, order + 1, size, size))
    table[..., 0, 0, 0] = 1
    for i in range(size - 1):
        table[..., 0, i + 1, :] = to_p[..., None] * table[..., 0, i, :]
        table[..., 0, i + 1, 1:] += table[..., 0, i, :-1]
    twice_exponent = 2 * shell.exponent[..., None, None, None]
    power = np.arange(1, size)[:, None]
    for n in range(order):
        table[..., n + 1, :-1, :] = twice_exponent * table[..., n, 1:, :]
        table[..., n + 1, 1:, :] -= power * table[..., n, :-1, :]
    return table[..., : shell.l + 1, :]


def _multiply(left: RealArray, right: RealArray) -> RealArray:
    """[..., axis, n_a, n_b, i, j, e]: the products of two sets of polynomials."""
    left = left[..., :, None, :, None, :]
    right = right[..., None, :, None, :, :]
    shape = np.broadcast_shapes(left.shape[:-1], right.shape[:-1])
    result = np.zeros((*shape, left.shape[-1] + right.shape[-1] - 1))
    for e in range(left.shape[-1]):
        result[..., e : e + right.shape[-1]] += left[..., e, None] * right
    return result


def over_three_axes(table: RealArray, powers: list[IndexArray]) -> RealArray:
    """A Cartesian Gaussian is the product of its x, y and z factors.

    From table[..., axis, i, j, …] and lists of (x, y, z) indices for i, j, …, to [..., I, J, …].
    """
    indices: list[Any] = [(..., axis, *np.ix_(*(x[:, axis] for x in powers))) for axis in range(3)]
    return table[indices[0]] * table[indices[1]] * table[indices[2]]
