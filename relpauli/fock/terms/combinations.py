"""What the fused kernels share: ∇·∇ and ∇×∇ combinations, formed in registers."""

from typing import NamedTuple

from relpauli.fock.term import Corners
from relpauli.integrals.hermite import RAISED
from relpauli.runtime.kernels import inline
from relpauli.runtime.lane_arrays import LanesArray
from relpauli.runtime.lanes import Lanes, join, split


class SpinCoupling(NamedTuple):
    """The ten combinations of G_ij that the map X → Σ G_ij e_i X e_j needs."""

    dot: Lanes
    cross: Lanes
    diagonal: Lanes
    """G_xx − G_yy − G_zz, and so on for y and z."""
    sums: Lanes
    """G_yz + G_zy, G_xz + G_zx and G_xy + G_yx."""


class SpinTensor(NamedTuple):
    """The 16 integrals W_pq of (Ω_ab|Ω_cd) = Σ W_pq e_p ⊗ e_q."""

    left: Lanes
    """W_p0, as a quaternion."""
    right: Lanes
    """W_0j, as a pure quaternion."""
    both: SpinCoupling
    """W_ij."""


@inline
def components(corners: Corners) -> tuple[int, int, int, int]:
    """The number of Hermite Gaussians in a, b, c and d."""
    na, nc = corners.ac.shape
    nb, nd = corners.bd.shape
    return na, nb, nc, nd


@inline
def bar(quaternion: Lanes) -> Lanes:
    s, x, y, z = split(quaternion)
    return join(s, -x, -y, -z)


@inline
def small_charge(integrals: LanesArray, a: int, b: int, c: int, d: int) -> Lanes:
    """(Λ_a Λ_b|Ω_cd) with Ω_cd = ∇c·∇d − (∇c×∇d)·e, as a quaternion."""
    return dot_minus_cross(
        _gradient(integrals, a, b, RAISED[c, 0], d),
        _gradient(integrals, a, b, RAISED[c, 1], d),
        _gradient(integrals, a, b, RAISED[c, 2], d),
    )


@inline
def small_scalar(integrals: LanesArray, a: int, b: int, c: int, d: int) -> Lanes:
    """The scalar part of `small_charge`. The compiler drops the work for the rest."""
    return split(small_charge(integrals, a, b, c, d))[0]


@inline
def dot_minus_cross(row_x: Lanes, row_y: Lanes, row_z: Lanes) -> Lanes:
    """−Σ G_ij e_i e_j."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = split(row_x), split(row_y), split(row_z)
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


@inline
def spin_tensor(row_s: Lanes, row_x: Lanes, row_y: Lanes, row_z: Lanes) -> SpinTensor:
    """From the rows of W, each a quaternion."""
    s, x, y, z = split(row_s), split(row_x), split(row_y), split(row_z)
    both = spin_coupling(join(x[1], x[2], x[3]), join(y[1], y[2], y[3]), join(z[1], z[2], z[3]))
    return SpinTensor(join(s[0], x[0], y[0], z[0]), join(0, s[1], s[2], s[3]), both)


@inline
def add_quaternions(
    w: SpinTensor, parity: int, density: Corners, result: Corners, at: tuple
) -> None:
    """K_ad += Ω_ab D_bc Ω_cd and the other corners, in which a reversed pair is parity · bar(Ω).

    W acts on X as (W_00 + W_i0 e_i) X + X (W_0j e_j) + W_ij e_i X e_j.
    """
    a, b, c, d = at
    x = density.bc[b, c]
    result.ad[a, d] += w.left @ x + x @ w.right + couple(w.both, x)
    x = density.bd[b, d]
    result.ac[a, c] += parity * (w.left @ x - x @ w.right - couple(w.both, x))
    x = density.ac[a, c]
    result.bd[b, d] += parity * (bar(w.left) @ x + x @ w.right - couple(w.both, x))
    x = density.ad[a, d]
    result.bc[b, c] += bar(w.left) @ x - x @ w.right + couple(w.both, x)


@inline
def add_scalar(w: Lanes, parity: int, density: Corners, result: Corners, at: tuple) -> None:
    """The same for W_00 alone."""
    a, b, c, d = at
    result.ad[a, d] += w * density.bc[b, c]
    result.ac[a, c] += parity * w * density.bd[b, d]
    result.bd[b, d] += parity * w * density.ac[a, c]
    result.bc[b, c] += w * density.ad[a, d]


@inline
def add_vectors(w: SpinCoupling, parity: int, density: Corners, result: Corners, at: tuple) -> None:
    """The same for W_ij alone."""
    a, b, c, d = at
    result.ad[a, d] += couple(w, density.bc[b, c])
    result.ac[a, c] -= parity * couple(w, density.bd[b, d])
    result.bd[b, d] -= parity * couple(w, density.ac[a, c])
    result.bc[b, c] += couple(w, density.ad[a, d])


@inline
def add_averaged(
    w: Lanes, trace: Lanes, parity: int, density: Corners, result: Corners, at: tuple
) -> None:
    """The same for W_00 = w and W_ij = δ_ij trace/3, with Σ e_i X e_i = X − 4[X]₀."""
    a, b, c, d = at
    third = trace * (1 / 3)
    alike = join(w - trace, w + third, w + third, w + third)
    crossed = parity * join(w + trace, w - third, w - third, w - third)
    result.ad[a, d] += alike * density.bc[b, c]
    result.ac[a, c] += crossed * density.bd[b, d]
    result.bd[b, d] += crossed * density.ac[a, c]
    result.bc[b, c] += alike * density.ad[a, d]
