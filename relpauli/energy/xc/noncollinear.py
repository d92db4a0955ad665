"""A functional of ρ↑ and ρ↓, as one of the charge ρ and a magnetisation m of any direction.

At each point "up" is along m. So ρ↑ and ρ↓ are ½ (ρ ± |m|), with the gradients ½ (∇ρ ± ∇|m|). But
∇|m| jumps where m vanishes, and there the potential of a gradient functional would diverge. So

    e = e(|m|, ∇|m|) − e(0, ∇|m|) + e(0, ∇m).

The first two terms cancel where m vanishes. The last is smooth: it has Σ_k ∇m_k·∇m_k in place of
∇|m|·∇|m|, and the length of the vector ∇ρ·∇m_k in place of ∇ρ·∇|m|. If the spins are collinear then
the last two terms cancel everywhere, and e is the unrestricted functional. A global rotation of
the spins leaves e unchanged.

A meta-GGA also depends on τ_m, the vector that goes with m as τ goes with ρ. The dependence is too
far from linear for that scheme: m would tilt away from τ_m wherever m passes through zero. So "up"
is the principal axis n of m, ∇m and τ_m together. Their components v across n, that is,
perpendicular to it, count in second order:

    e = e(n·m, n·∇m, n·τ_m) + ½ Σ_across v·e″(0)·v.

This too is the unrestricted functional for collinear spins, and no rotation changes it.

The `fields` are [ρ, m_x, m_y, m_z][value, ∂_x, ∂_y, ∂_z, τ][point]. A closed shell's have no m, and
each `Family` has only the rows that it reads.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import autograd.numpy as np
from autograd import elementwise_grad, make_vjp
from autograd.tracer import getval

from relpauli.arrays import IndexArray, RealArray
from relpauli.energy.xc.functionals import Family, Functional
from relpauli.energy.xc.spin_density import SpinDensity

# Below this density a point adds nothing.
_SMALLEST_DENSITY = 1e-13
# The cusp of |m| at zero is smoothed over this share of ρ, so that |m| has derivatives there.
_ROUNDING = 1e-8
# ρ↓ is at least this share of ρ. Its correlation potential diverges at zero.
_SMALLEST_MINORITY = 1e-9
# The weight of the reduced ∇m and τ_m in a meta-GGA's axis. So the axis leaves m only near a node.
_WEIGHT_OF_SLOPES = 0.2
# The axis is found by squaring a matrix this many times.
_SQUARINGS = 7
# e″ is a finite difference. The reduced parts across the axis are scaled to at most this size.
_STEP_ACROSS = 1e-3
# This keeps the arguments of square roots away from zero, where the root has no derivative.
_TINY = 1e-60
# Autograd keeps every intermediate array, so the points go in pieces.
_POINTS_AT_ONCE = 2**13


def energy_density(functional: Functional, fields: RealArray) -> RealArray:
    e = functional.energy_density
    is_meta = functional.family is Family.META_GGA
    rho = fields[0, 0]
    half = rho / 2
    if len(fields) == 1:
        quarter = _dot(fields[0, 1:4], fields[0, 1:4]) / 4 + _TINY
        tau = fields[0, 4] / 2 + _TINY if is_meta else None
        return e(SpinDensity(half, half, quarter, quarter, quarter, tau, tau))
    if is_meta:
        return _meta_energy_density(functional, fields)
    m = fields[1:, 0]
    size = _length(m, rho)
    size_gradient = _dot(m[:, None], fields[1:, 1:]) / size
    along_m = _collinear(fields[0], np.concatenate([size[None], size_gradient]))
    if functional.family is Family.LDA:
        return e(along_m)
    return e(along_m) - e(along_m._replace(up=half, down=half)) + e(_unpolarised(fields))


def _collinear(charge: RealArray, spin: RealArray) -> SpinDensity:
    """From the rows of ρ, and those of one component of m."""
    up = (charge + spin) / 2
    down = (charge - spin) / 2
    least = _SMALLEST_MINORITY * charge[0]
    n = SpinDensity(
        np.maximum(up[0], least),
        np.maximum(down[0], least),
        _dot(up[1:4], up[1:4]) + _TINY,
        _dot(up[1:4], down[1:4]),
        _dot(down[1:4], down[1:4]) + _TINY,
    )
    if len(charge) < Family.META_GGA:
        return n
    # τ is at least |∇ρ|²/8ρ, the value for one orbital. The floor is only half of that, so that
    # rounding does not trigger it in a one-orbital region.
    least = _SMALLEST_MINORITY * charge[4] + _TINY
    return n._replace(
        tau_up=np.maximum(up[4], n.up_up / (16 * n.up) + least),
        tau_down=np.maximum(down[4], n.down_down / (16 * n.down) + least),
    )


def _unpolarised(fields: RealArray) -> SpinDensity:
    """The arguments of e(0, ∇m): m is zero, but the gradients of its three components are kept."""
    half = fields[0, 0] / 2
    gradient = fields[0, 1:] / 2
    spin_gradients = fields[1:, 1:] / 2
    charge = _dot(gradient, gradient)
    spin = np.sum(spin_gradients * spin_gradients, axis=(0, 1))
    mixed = 2 * _length(np.sum(spin_gradients * gradient, axis=1), charge)
    down_down = np.maximum(charge + spin - mixed, _TINY)
    return SpinDensity(half, half, charge + spin + mixed, charge - spin, down_down)


def _meta_energy_density(functional: Functional, fields: RealArray) -> RealArray:
    charge, spins = fields[0], fields[1:]

    def along(direction: RealArray) -> RealArray:
        return functional.energy_density(_collinear(charge, _dot(direction[:, None], spins)))

    reduced = _reduced_spins(fields)
    axis = _principal_axis(reduced)
    parts_across = _cross(axis[:, None], reduced)
    step = 1 / np.sqrt(1 + np.sum(parts_across**2, axis=(0, 1)) / _STEP_ACROSS**2)
    # Three directions 60° apart sum to 3/2 of any two at right angles, and through fourth order
    # it does not matter where the first one points.
    furthest = np.eye(3)[:, np.argmin(np.abs(getval(axis)), axis=0)]
    first = _unit(_cross(axis, furthest))
    second = _cross(axis, first)
    angles = np.pi / 3 * np.arange(3)
    across = sum(along(step * (np.cos(x) * first + np.sin(x) * second)) for x in angles)
    return along(axis) + 2 * (across / 3 - along(0 * furthest)) / step**2


def _reduced_spins(fields: RealArray) -> RealArray:
    """[3, row, point]: m, ∇m and τ_m, each scaled to be dimensionless."""
    rho, gradient, tau = fields[0, 0], fields[0, 1:4], fields[0, 4] + _TINY
    slope = np.sqrt(_dot(gradient, gradient) + rho ** (8 / 3))
    return fields[1:] / np.stack([rho, *[slope / _WEIGHT_OF_SLOPES] * 3, tau / _WEIGHT_OF_SLOPES])


def _principal_axis(vectors: RealArray) -> RealArray:
    """[3, point]: the leading eigenvector of Σ v vᵀ."""
    tensor = np.sum(vectors[:, None] * vectors, axis=2) + _ROUNDING**2 * np.eye(3)[:, :, None]
    for _ in range(_SQUARINGS):
        tensor = tensor / (tensor[0, 0] + tensor[1, 1] + tensor[2, 2])
        tensor = np.sum(tensor[:, None] * tensor, axis=2)
    longest = np.eye(3)[:, np.argmax(np.diagonal(getval(tensor)), axis=1)]
    return _unit(np.sum(tensor * longest, axis=1))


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
    if len(fields) > 1 and not fields[1:].any():
        return _closed_shell_changes(functional, fields, changes)
    potential = elementwise_grad(partial(energy_density, functional))
    found = np.zeros((len(changes), *fields.shape))
    for points in _pieces(fields):
        backward, _ = make_vjp(potential)(fields.take(points, axis=2))
        for image, change in zip(found, changes, strict=True):
            image[..., points] = backward(change.take(points, axis=2))
    return found


def _closed_shell_changes(
    functional: Functional, fields: RealArray, changes: Sequence[RealArray]
) -> RealArray:
    """`potential_changes` for a closed shell, from the collinear functional alone.

    The charge and the three components of m respond independently, and the components of m share
    one XC kernel. So two small matrices at each point serve any number of changes.
    """
    potential = elementwise_grad(lambda x: functional.energy_density(_collinear(x[0], x[1])))
    found = np.zeros((len(changes), *fields.shape))
    for points in _pieces(fields):
        charge_and_spin = fields[:2].take(points, axis=2)
        backward, _ = make_vjp(potential)(charge_and_spin)
        ones = np.ones(charge_and_spin.shape)
        kernels = np.array([backward(ones * row[:, None]) for row in np.eye(fields.shape[1])])
        kernels = kernels[:, [0, 1, 1, 1]]
        for image, change in zip(found, changes, strict=True):
            image[..., points] = np.einsum("jsig,sjg->sig", kernels, change.take(points, axis=2))
    return found


def _pieces(fields: RealArray) -> Iterator[IndexArray]:
    points = np.flatnonzero(fields[0, 0] > _SMALLEST_DENSITY)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        yield points[first : first + _POINTS_AT_ONCE]


def _dot(first: RealArray, second: RealArray) -> RealArray:
    return np.sum(first * second, axis=0)


def _cross(first: RealArray, second: RealArray) -> RealArray:
    return first[[1, 2, 0]] * second[[2, 0, 1]] - first[[2, 0, 1]] * second[[1, 2, 0]]


def _unit(vector: RealArray) -> RealArray:
    return vector / np.sqrt(_dot(vector, vector))


def _length(vector: RealArray, scale: RealArray) -> RealArray:
    return np.sqrt(_dot(vector, vector) + (_ROUNDING * scale) ** 2 + _TINY**2)
