"""A functional of ρ↑ and ρ↓, as one of the charge ρ and a magnetisation m of any direction.

At each point "up" is along m, so ρ↑ and ρ↓ are ½ (ρ ± |m|). The products of their gradients are

    ¼ (∇ρ·∇ρ + Σ_k ∇m_k·∇m_k ± 2x)    and    ¼ (∇ρ·∇ρ − Σ_k ∇m_k·∇m_k),

where x is the part of u_k = ∇ρ·∇m_k that lies along m. That defines e(|m|, x). But m has no
direction where it vanishes, so e(0, x) would jump there, and its potential would diverge. Hence

    e = e(|m|, x) − e(0, x) + e(0, |u|).

If the spins are collinear then |x| = |u|, and this is the unrestricted functional. No rotation of
all spins changes it.

The `fields` are [ρ, m_x, m_y, m_z][value, ∂_x, ∂_y, ∂_z][point]. A closed shell's have no m, and a
local functional's no derivatives.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import autograd.numpy as np
from autograd import elementwise_grad, make_vjp

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.xc.functionals import Functional, SpinDensity

# Below this density a point adds nothing.
_SMALLEST_DENSITY = 1e-13
# The corner of |m| at zero is rounded over this share of ρ, so that it has derivatives.
_ROUNDING = 1e-8
# With a smaller share of ρ, the gradient of ρ↓ would be lost in rounding.
_SMALLEST_MINORITY = 1e-9
# It keeps the roots of squares away from zero, where they have no derivative.
_TINY = 1e-60
# Autograd keeps every intermediate array, so the points go in pieces.
_POINTS_AT_ONCE = 2**13


def energy_density(functional: Functional, fields: RealArray) -> RealArray:
    rho = fields[0, 0]
    gradient = fields[0, 1:]
    charge_squared = _dot(gradient, gradient)
    if len(fields) == 1:
        quarter = charge_squared / 4 + _TINY
        return functional.energy_density(SpinDensity(rho / 2, rho / 2, quarter, quarter, quarter))
    m = fields[1:, 0]
    spin_gradients = fields[1:, 1:]
    spin_squared = np.sum(spin_gradients * spin_gradients, axis=(0, 1))
    u = np.sum(spin_gradients * gradient, axis=1)

    def collinear(spin: RealArray | float, x: RealArray) -> RealArray:
        density = SpinDensity(
            up=(rho + spin) / 2,
            down=np.maximum((rho - spin) / 2, _SMALLEST_MINORITY * rho),
            up_up=np.maximum((charge_squared + spin_squared + 2 * x) / 4, _TINY),
            up_down=(charge_squared - spin_squared) / 4,
            down_down=np.maximum((charge_squared + spin_squared - 2 * x) / 4, _TINY),
        )
        return functional.energy_density(density)

    size = _length(m, rho)
    along = _dot(m, u) / size
    if not functional.has_gradient:
        return collinear(size, along)
    return collinear(size, along) - collinear(0, along) + collinear(0, _length(u, charge_squared))


def energies_and_potentials(
    functional: Functional, fields: RealArray
) -> tuple[RealArray, RealArray]:
    """e at each point, and ∂e/∂fields."""
    energies = np.zeros(fields.shape[-1])
    potentials = np.zeros(fields.shape)
    for points in _pieces(fields):
        backward, energies[points] = make_vjp(partial(energy_density, functional))(
            fields.take(points, axis=2)
        )
        potentials[..., points] = backward(np.ones(len(points)))
    return energies, potentials


def potential_changes(
    functional: Functional, fields: RealArray, changes: Sequence[RealArray]
) -> RealArray:
    """∂²e/∂fields² times each change."""
    potential = elementwise_grad(partial(energy_density, functional))
    found = np.zeros((len(changes), *fields.shape))
    for points in _pieces(fields):
        backward, _ = make_vjp(potential)(fields.take(points, axis=2))
        for image, change in zip(found, changes, strict=True):
            image[..., points] = backward(change.take(points, axis=2))
    return found


def _pieces(fields: RealArray) -> Iterator[IndexArray]:
    points = np.flatnonzero(fields[0, 0] > _SMALLEST_DENSITY)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        yield points[first : first + _POINTS_AT_ONCE]


def _dot(first: RealArray, second: RealArray) -> RealArray:
    return np.sum(first * second, axis=0)


def _length(vector: RealArray, scale: RealArray) -> RealArray:
    return np.sqrt(_dot(vector, vector) + (_ROUNDING * scale) ** 2 + _TINY**2)
