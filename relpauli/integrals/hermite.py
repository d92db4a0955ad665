"""Hermite Gaussians, as in the McMurchie–Davidson scheme: the functions of the fast kernels.

A Hermite Gaussian is a centre derivative of an s function: Λ_ijk = ∂ⁱ_Ax ∂ʲ_Ay ∂ᵏ_Az exp(−a|r−A|²).
A solid harmonic S obeys S(r−A) exp(−a|r−A|²) = (2a)^−l S(∇_A) exp(−a|r−A|²), so the usual
Cartesian-to-spherical matrix also turns Hermite Gaussians into basis functions. The gain is that
a centre derivative only raises an index: ∂Λ_ijk/∂A_y = Λ_i,j+1,k.
"""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import factorial2

from relpauli.arrays import IndexArray, RealArray, frozen
from relpauli.constants import MAX_ANGULAR_MOMENTUM
from relpauli.integrals.pair_products import decay_exponent, over_three_axes
from relpauli.integrals.shells import (
    Shell,
    cartesian_count,
    cartesian_index,
    cartesians,
    directions,
    monomial_index,
    monomials,
    shell_classes,
    solid_harmonics,
)
from relpauli.system.basis import Basis

RAISED = frozen(
    cartesian_index(cartesians(MAX_ANGULAR_MOMENTUM + 1)[:, None] + directions(1)).astype(np.uint32)
)
"""RAISED[k, i] is the index of ∂_i Λ_k in the next shell up. One table serves every l."""


@cache
def to_spherical(l: int, order: int) -> RealArray:
    """(3^order, 2l + 1, Cartesians of l + order): derivatives of χ_lm in Λ, apart from `scale`."""
    matrix = np.zeros((3**order, 2 * l + 1, cartesian_count(l + order)))
    for derivative, steps in zip(matrix, directions(order), strict=True):
        derivative[:, cartesian_index(cartesians(l) + steps)] = solid_harmonics(l)
    return frozen(matrix)


def scale(shell: Shell) -> RealArray:
    """The factor that `to_spherical` leaves out."""
    return shell.norm / (2 * shell.exponent) ** shell.l


def hermite_offsets(basis: Basis, order: int) -> IndexArray:
    """Where each shell starts among the Hermite Gaussians of l + order, and where the last ends."""
    return np.cumsum([0, *(cartesian_count(l + order) for l in basis.momenta)])


def basis_in_hermites(basis: Basis, order: int, scaled: bool = True) -> sparse.csr_array:
    """(3^order · N, Hermite Gaussians): `to_spherical` over a whole basis, and `scale` too."""
    offsets = hermite_offsets(basis, order)
    rows = []
    columns = []
    values = []
    for shells, indices, functions in shell_classes(basis):
        matrix = to_spherical(shells.l, order)
        derivative, m, k = np.nonzero(matrix)
        rows.append((derivative * basis.size + functions[:, m]).ravel())
        columns.append((offsets[indices, None] + k).ravel())
        scales = scale(shells) if scaled else np.ones(len(indices))
        values.append(np.outer(scales, matrix[derivative, m, k]).ravel())
    coordinates = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(
        (np.concatenate(values), coordinates), (3**order * basis.size, offsets[-1])
    )


def pair_expansion(a: Shell, b: Shell, momenta: tuple[int, int]) -> RealArray:
    """E[pair, axis, i, j, t], with Λ_i(A) Λ_j(B) = Σ_t E_t Λ_t(P) along each axis.

    With R = A − B, the centre derivatives are ∂_A = (a/p) ∂_P + ∂_R and ∂_B = (b/p) ∂_P − ∂_R.
    So E_t = c^{ij}_t g_{i+j−t}, where c^{ij}_t is the coefficient of ∂_P^t in ∂_A^i ∂_B^j, and
    g_n = ∂ⁿ_R exp(−μR²).
    """
    la, lb = momenta
    p = a.exponent + b.exponent
    c = np.zeros((la + 1, lb + 1, la + lb + 1, len(p)))
    c[0, 0, 0] = 1
    for i in range(la):
        c[i + 1, 0] = c[i, 0] + a.exponent / p * np.roll(c[i, 0], 1, axis=0)
    for j in range(lb):
        c[:, j + 1] = -c[:, j] + b.exponent / p * np.roll(c[:, j], 1, axis=1)
    reduced = a.exponent * b.exponent / p
    distance = (a.centre - b.centre).T
    g = np.zeros((la + lb + 2, 3, len(p)))
    g[0] = np.exp(-decay_exponent(a, b) / 3)
    for n in range(la + lb):
        g[n + 1] = -2 * reduced * (distance * g[n] + n * g[n - 1])
    on_a, on_b, t = np.ogrid[: la + 1, : lb + 1, : la + lb + 1]
    return np.einsum("ijtp,ijtxp->pxijt", c, g[np.maximum(on_a + on_b - t, 0)], order="C")


def spherical_products(a: Shell, b: Shell, orders: tuple[int, int]) -> RealArray:
    """E[pair, i, j, μ, ν, t], with ∂_i χ_μ ∂_j χ_ν = Σ_t E_t Λ_t(P) for derivatives of `orders`."""
    degrees = (a.l + orders[0], b.l + orders[1])
    powers = [*map(cartesians, degrees), monomials(sum(degrees))]
    products = over_three_axes(pair_expansion(a, b, degrees), powers)
    products *= (scale(a) * scale(b))[:, None, None, None]
    first = to_spherical(a.l, orders[0])
    second = to_spherical(b.l, orders[1])
    return np.einsum("ima,jnb,pabt->pijmnt", first, second, products, optimize=True)


@cache
def raised_indices(degree: int) -> IndexArray:
    """[axis, t]: the index of ∂_axis Λ_t among the monomials."""
    return monomial_index(monomials(degree) + directions(1)[:, None])


def coulomb_norm(coefficients: RealArray, exponent: RealArray, degree: int) -> RealArray:
    """√(ρ|ρ) for ρ = Σ_t coefficients[pair, ..., t] Λ_t(P), with t over `monomials`."""
    p = exponent.reshape(-1, *[1] * (coefficients.ndim - 1))
    scaled = coefficients * p ** (monomials(degree).sum(axis=1) / 2 - 1.25)
    flat = scaled.reshape(-1, scaled.shape[-1])
    return np.linalg.norm(flat @ _self_repulsion_root(degree), axis=-1).reshape(scaled.shape[:-1])


@cache
def _self_repulsion_root(degree: int) -> RealArray:
    """L with L Lᵀ = (Λ_t|Λ_u) on one centre, for p = 1."""
    t = monomials(degree)
    sums = t[:, None] + t
    order = t.sum(axis=1)
    half = (order[:, None] + order) // 2
    moments = np.prod(np.where(sums % 2, 0.0, factorial2(np.maximum(sums - 1, 1))), axis=-1)
    matrix = np.sqrt(2) * np.pi**2.5 * (-1.0) ** (half + order) * moments / (2 * half + 1)
    size = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix / size / size[:, None])
    return size[:, None] * vectors * np.sqrt(np.maximum(values, 0))
