"""The Bessel transforms of an atom's radial products, each made when it is first needed."""

from functools import cache

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.one_centre.exchange_kernel import in_groups
from relpauli.fock.one_centre.products import Product, radial_factors
from relpauli.integrals.radial import BesselTransforms, bessel_transforms, wavenumber_rule
from relpauli.symmetry.spinor_basis import SpinorBasis

# Beyond about this x, exp(−x) underflows.
_LARGEST_DECAY = 700
# Products of smaller numbers would be subnormal, which is slow.
_NEGLIGIBLE = 1e-60


class RadialTables:
    """Each table is a function of a `Product` and of two l."""

    def __init__(self, basis: SpinorBasis) -> None:
        @cache
        def whole(name: str, l1: int, l2: int) -> BesselTransforms:
            first = basis.radial(name[0], l1)[0]
            second = basis.radial(name[1], l2)[0]
            is_current = name[0] != name[1]
            return bessel_transforms(first, second, l1 + l2 + 1 if is_current else l1 + l2)

        @cache
        def transforms(product: Product, l1: int, l2: int) -> BesselTransforms:
            if product.order_above == 0:  # The plain current's table serves.
                return transforms(product._replace(order_above=None), l1, l2)
            return radial_factors(product, l1, l2, whole(product.block, l1, l2))

        wavenumbers, self.weights = wavenumber_rule(np.concatenate(list(basis.exponents.values())))
        self.wavenumbers = wavenumbers
        self.transforms = transforms
        self.grouped = cache(lambda *key: in_groups(transforms(*key)))
        self.sampled = cache(lambda *key: _sampled(transforms(*key), wavenumbers))


def _sampled(transforms: BesselTransforms, k: RealArray) -> RealArray:
    """B[L // 2, radial 1 and 2, k]."""
    parity, widths, _, coefficients = transforms
    orders, terms = coefficients.shape[2:]
    powers = parity + 2 * (np.arange(orders)[:, None] + np.arange(terms))
    polynomials = coefficients.reshape(-1, orders, terms).swapaxes(0, 1) @ k ** powers[..., None]
    values = polynomials * np.exp(-np.minimum(widths.reshape(-1, 1) * k**2, _LARGEST_DECAY))
    values[np.abs(values) < _NEGLIGIBLE] = 0
    return values
