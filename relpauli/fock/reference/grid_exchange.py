"""The readable twin of the seminumerical exchange, with every integral stored."""

import numpy as np

from relpauli.arrays import Array
from relpauli.integrals import obara_saika
from relpauli.integrals.grids import Grid
from relpauli.integrals.one_electron import assemble
from relpauli.integrals.shells import Shell
from relpauli.integrals.values import basis_values
from relpauli.spin.quaternions import adjoint
from relpauli.system.basis import Basis


def grid_exchange(basis: Basis, grid: Grid, density: Array) -> Array:
    """K_μν = Σ_g w_g χ_μ(g) χ_λ(g) D_λκ ⟨κ|1/|r − g||ν⟩ for an LL block, made Hermitian."""

    def at_points(a: Shell, b: Shell) -> Array:
        charges = np.full(len(grid.points), np.inf)
        return np.moveaxis(obara_saika.nuclear_potential(a, b, grid.points, charges), -1, -3)

    potentials = assemble(at_points, basis)
    values, _ = basis_values(basis, grid.points)
    amplitudes = values @ density
    half = np.einsum(
        "g,gm,agk,gkn->amn", grid.weights, values, amplitudes, potentials, optimize=True
    )
    return (half + adjoint(half)) / 2
