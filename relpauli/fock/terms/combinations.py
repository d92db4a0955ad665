"""What the fused kernels share: ∇·∇ and ∇×∇ combinations, formed in registers."""

from typing import NamedTuple

from relpauli.integrals.hermite import RAISED
from relpauli.jit.kernels import inline
from relpauli.jit.lanes import Lanes, join, split
from relpauli.jit.memory import LanesArray


class SpinCoupling(NamedTuple):
    """The ten combinations of G_ij that the map X → Σ G_ij e_i X e_j needs."""

    dot: Lanes
    cross: Lanes
    diagonal: Lanes
    """G_xx − G_yy − G_zz, and so on for y and z."""
    sums: Lanes
    """G_yz + G_zy, G_xz + G_zx and G_xy + G_yx."""


@inline
def bar(quaternion: Lanes) -> Lanes:
    s, x, y, z = split(quaternion)
    return join(s, -x, -y, -z)


@inline
def small_charge(integrals: LanesArray, a: int, b: int, c: int, d: int) -> Lanes:
    """(Λ_a Λ_b|Ω_cd) with Ω_cd = ∇c·∇d − (∇c×∇d)·e, as a quaternion."""
    xx, xy, xz = split(_gradient(integrals, a, b, RAISED[c, 0], d))
    yx, yy, yz = split(_gradient(integrals, a, b, RAISED[c, 1], d))
    zx, zy, zz = split(_gradient(integrals, a, b, RAISED[c, 2], d))
    return join(xx + yy + zz, zy - yz, xz - zx, yx - xy)


@inline
def _gradient(integrals: LanesArray, a: int, b: int, c: int, d: int) -> Lanes:
    x, y, z = RAISED[d, 0], RAISED[d, 1], RAISED[d, 2]
    return join(integrals[a, b, c, x], integrals[a, b, c, y], integrals[a, b, c, z])


@inline
def current_row(integrals: LanesArray, a: int, b: int, c: int, d: int, i: int) -> Lanes:
    """G_ix, G_iy and G_iz, where G_ij = (a ∂_i b|c ∂_j d)."""
    return _gradient(integrals, a, RAISED[b, i], c, d)


@inline
def spin_coupling(row_x: Lanes, row_y: Lanes, row_z: Lanes) -> SpinCoupling:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = split(row_x), split(row_y), split(row_z)
    return SpinCoupling(
        xx + yy + zz,
        join(yz - zy, zx - xz, xy - yx),
        join(xx - yy - zz, yy - xx - zz, zz - xx - yy),
        join(yz + zy, xz + zx, xy + yx),
    )


@inline
def couple(g: SpinCoupling, quaternion: Lanes) -> Lanes:
    """Σ G_ij e_i X e_j. For X = s + v·e it is

    (cross·v − dot s) + (cross s + dot v − (G + Gᵀ) v)·e.
    """
    s, x, y, z = split(quaternion)
    cross_x, cross_y, cross_z = split(g.cross)
    diagonal_x, diagonal_y, diagonal_z = split(g.diagonal)
    sum_yz, sum_xz, sum_xy = split(g.sums)
    return join(
        cross_x * x + cross_y * y + cross_z * z - g.dot * s,
        cross_x * s - diagonal_x * x - sum_xy * y - sum_xz * z,
        cross_y * s - sum_xy * x - diagonal_y * y - sum_yz * z,
        cross_z * s - sum_xz * x - sum_yz * y - diagonal_z * z,
    )
