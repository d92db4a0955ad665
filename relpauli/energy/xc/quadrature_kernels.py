"""The kernels around the matrix products of `quadrature`, for one batch of points g.

`values` is [distinct derivative of χ, μ, g], and values[rows[d, i]] is ∂_d Φ_iμ, with ∂_0 = 1.
Their readable twin is `properties.grid.component_densities`.
"""

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.runtime.kernels import kernel


@kernel
def fill_fields(
    values: RealArray, rows: IndexArray, image: RealArray, fields: RealArray, first: int
) -> None:
    """fields[d, first + g] = Σ_iμ ∂_d Φ_iμ(g) image[i and μ, g]."""
    _, functions, points = values.shape
    for d, i, mu in np.ndindex(len(rows), rows.shape[1], functions):
        target = fields[d, first : first + points]
        left = values[rows[d, i], mu]
        right = image[i * functions + mu]
        for g in range(points):
            target[g] += left[g] * right[g]


@kernel
def weighted_values(values: RealArray, rows: IndexArray, factors: RealArray) -> RealArray:
    """[i and μ, g]: Σ_d factors[d, g] ∂_d Φ_iμ(g)."""
    _, functions, points = values.shape
    weighted = np.zeros((rows.shape[1] * functions, points))
    for i, mu, d in np.ndindex(rows.shape[1], functions, len(rows)):
        target = weighted[i * functions + mu]
        source = values[rows[d, i], mu]
        factor = factors[d]
        for g in range(points):
            target[g] += factor[g] * source[g]
    return weighted


@kernel
def point_forces(
    values: RealArray,
    rows: IndexArray,
    factors: RealArray,
    of_values: RealArray,
    image: RealArray,
    by_function: RealArray,
    by_point: RealArray,
) -> None:
    """Add the sums of f over g to by_function[μ, x], and over μ to by_point[x, g], where

    f_xμg = Σ_i (∂_x Φ_iμ of_values[i and μ] + Σ_{d>0} factors[d] ∂_x ∂_d Φ_iμ image[i and μ]).

    Here `rows` is [x, d, i].
    """
    _, functions, points = values.shape
    force = np.empty(points)
    for mu, x in np.ndindex(functions, 3):
        force[:] = 0
        for i in range(rows.shape[2]):
            slope = values[rows[x, 0, i], mu]
            weight = of_values[i * functions + mu]
            for g in range(points):
                force[g] += slope[g] * weight[g]
            weight = image[i * functions + mu]
            for d in range(1, rows.shape[1]):
                slope = values[rows[x, d, i], mu]
                factor = factors[d]
                for g in range(points):
                    force[g] += factor[g] * slope[g] * weight[g]
        by_function[mu, x] += force.sum()
        for g in range(points):
            by_point[x, g] += force[g]


@kernel
def quadratic_form(coupling: RealArray, quaternions: RealArray, functions: IndexArray) -> RealArray:
    """M[i and μ, j and ν] = Σ_a coupling[i, j, a] quaternions[a, μ, ν], among these functions."""
    n = len(functions)
    form = np.zeros((len(coupling) * n, len(coupling) * n))
    for i, j, a in np.ndindex(coupling.shape):
        factor = coupling[i, j, a]
        if factor:
            for mu in range(n):
                source = quaternions[a, functions[mu]]
                target = form[i * n + mu, j * n :]
                for nu in range(n):
                    target[nu] += factor * source[np.uintp(functions[nu])]
    return form


@kernel
def add_quaternions(
    coupling: RealArray, form: RealArray, functions: IndexArray, quaternions: RealArray
) -> None:
    """The transpose of `quadratic_form`."""
    n = len(functions)
    for i, j, a in np.ndindex(coupling.shape):
        factor = coupling[i, j, a]
        if factor:
            for mu in range(n):
                source = form[i * n + mu, j * n :]
                target = quaternions[a, functions[mu]]
                for nu in range(n):
                    target[np.uintp(functions[nu])] += factor * source[nu]
