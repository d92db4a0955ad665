"""A distribution on one centre, as a sum of products: angular factors times radial transforms.

A whole distribution is one product, because its small functions have one radial part for each κ.
Its other forms need those split into the pieces u ∝ r^{l+1} and v ∝ r^{l−1}:

- The scalar part is the projection of the angular factors onto a tensor that leaves spin alone.
- The longitudinal part of a current, in channel J, is the sum of √(J/(2J+1)) times its part with
  L = J − 1 and √((J+1)/(2J+1)) times its part with L = J + 1.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.distributions import Distribution
from relpauli.fock.one_centre.angular import channel_factors, exchange_weights, spin_free_levels
from relpauli.integrals.radial import BesselTransforms

_PIECES_IN_LEVELS = np.array([[1.0, 1.0], [1.0, 0.0]])
"""[level, piece], as in `SpinorBasis.radial`."""


class Product(NamedTuple):
    block: str
    scalar: bool = False
    piece: int = 0
    """In a scalar current: whether the small function is u or v."""
    order_above: int | None = None
    """In a longitudinal current, where channel i holds J = L + 1: whether it takes L or L + 2."""
    in_difference: bool = False
    """Whether it belongs to a vector part, which is the whole less the scalar part."""

    @property
    def radial(self) -> str:
        """The kinds of its radial indices, as for `SpinorBasis.radial`."""
        return "LL" if self.scalar else self.block

    def reversed(self) -> "Product":
        return self._replace(block=self.block[::-1])


@cache
def products(distribution: Distribution, longitudinal: bool) -> list[Product]:
    whole = Product(distribution.block)
    pieces = range(1 if distribution.symmetric else 2)
    scalars = [Product(distribution.block, True, piece) for piece in pieces]
    by_part = {
        "whole": [whole],
        "scalar": scalars,
        "vector": [x._replace(in_difference=True) for x in (whole, *scalars)],
    }
    above = (0, 1) if longitudinal else (None,)
    return [x._replace(order_above=k) for x in by_part[distribution.part] for k in above]


@cache
def angular_factors(product: Product, l1: int, l2: int) -> RealArray:
    """F[level 1, level 2, J, channel], as `channel_factors`."""
    factors = channel_factors(product.block, l1, l2)
    if product.scalar:
        direction = spin_free_levels(l1, l2)[..., None]
        sizes = _scalar_sizes(product.block, l1, l2)
        if product.block == "SS":  # Its sizes depend on L alone, and go into the transforms.
            factors = direction * sizes.any(axis=(0, 1))
        else:
            factors = direction * sizes.reshape(2, *factors.shape[2:])[product.piece]
    if product.order_above is not None:
        factors = _longitudinal(factors, (l1 + l2 + 1) % 2, product.order_above)
    is_cross_product = product.block == "SS" or product.order_above is not None
    if product.in_difference and is_cross_product and l1 == l2 == 0:
        return 0 * factors  # ∇s×∇s is zero, and tight functions would leave much rounding.
    return -factors if product.in_difference and product.scalar else factors


@cache
def product_weights(bra: Product, ket: Product, momenta: tuple[int, int, int, int]) -> RealArray:
    first = angular_factors(bra, *momenta[:2])
    second = angular_factors(ket, *momenta[2:])
    return exchange_weights(first, second, momenta)


def radial_factors(product: Product, l1: int, l2: int, whole: BesselTransforms) -> BesselTransforms:
    """From the transforms of the whole distribution."""
    parity, widths, degrees, coefficients = whole
    if product.scalar:
        p1, p2 = (
            2 if x == "S" and l > 0 else 1 for x, l in zip(product.block, (l1, l2), strict=True)
        )
        n1 = len(widths) // p1
        n2 = widths.shape[1] // p2
        orders = coefficients.shape[2]
        if product.block == "SS":
            shares = _scalar_sizes("SS", l1, l2).sum(axis=2)
        else:
            shares = np.eye(2)[product.piece].reshape(-1, 2 if product.block == "LS" else 1, 1)
        shares = np.broadcast_to(shares[:p1, :p2], (p1, p2, orders))
        by_piece = coefficients.reshape(p1, n1, p2, n2, orders, -1)
        coefficients = np.einsum("pqi,paqbis->abis", shares, by_piece, order="C")
        widths = widths[:n1, :n2].copy()
        degrees = degrees[:n1, :n2].copy()
    if product.order_above:
        coefficients = np.pad(coefficients[:, :, 1:, :-1], [(0, 0), (0, 0), (0, 1), (1, 0)])
    return BesselTransforms(parity, widths, degrees, coefficients)


@cache
def _scalar_sizes(block: str, l1: int, l2: int) -> RealArray:
    """[piece 1, piece 2, J, L // 2]: how much of `spin_free_levels` each pair of pieces has."""
    left, right = (_PIECES_IN_LEVELS if x == "S" else _PIECES_IN_LEVELS[:, :1] for x in block)
    projected = spin_free_levels(l1, l2)[..., None] * channel_factors(block, l1, l2)
    return np.einsum("xp,yq,xyJi->pqJi", left, right, projected)


def _longitudinal(factors: RealArray, parity: int, above: int) -> RealArray:
    """J = 0 has only L = 1, and joins channel 0 with that order."""
    found = np.zeros_like(factors)
    for rank in range(1 - parity, factors.shape[2], 2):
        lower, upper = np.sqrt(np.array([rank, rank + 1]) / (2 * rank + 1))
        channel = (rank - 1) // 2
        if rank == 0:
            if not above:
                found[:, :, 0, 0] = factors[:, :, 0, 0]
        elif channel + above < factors.shape[3]:
            share = upper if above else lower
            found[:, :, rank, channel] = share * factors[:, :, rank, channel + above]
    return found
