"""2S + 1 states seen as one spin: their g values, zero-field splitting and crystal field.

The state |m⟩ of the pseudospin is an eigenvector of −μ along the main magnetic axis. Its phase
makes −μ along the x axis real and positive between neighbours, as S_x is.
"""

from math import comb, factorial, gcd
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from relpauli.arrays import ComplexArray, RealArray
from relpauli.constants import BOHR_MAGNETON
from relpauli.spin.anisotropy import ZeroFieldSplitting, splitting_and_axes


class CrystalField(NamedTuple):
    """Of a multiplet J, with z along the main magnetic axis of its lowest two states."""

    axes: RealArray
    """x, y and z as rows."""
    parameters: dict[tuple[int, int], float]
    """B[k, q] in Eh, with H = Σ B O_k^q over Stevens's operators of rank 2, 4 and 6."""
    weights: RealArray
    """[state, m from −J to J]. Within a Kramers doublet only the sum has a meaning."""


def principal_g(moments: ComplexArray) -> tuple[RealArray, RealArray]:
    """The g values ascending, and their axes as right-handed rows, from μ[axis, state, state].

    With μ = −μ_B g S, tr μ_k μ_l is μ_B² (g gᵀ)_kl S (S + 1) (2S + 1) / 3.
    """
    n = moments.shape[1]
    # The eigenvalues of g gᵀ would lose a tiny g to rounding, as in an Ising doublet. SVD does not.
    numbers = np.ascontiguousarray(moments).reshape(3, -1).view(float)
    axes, values, _ = np.linalg.svd(numbers, full_matrices=False)
    axes = axes.T[::-1] * np.sign(np.linalg.det(axes.T[::-1]))
    return values[::-1] / (BOHR_MAGNETON * np.sqrt(n * (n**2 - 1) / 12)), axes


def main_axes(moments: ComplexArray) -> RealArray:
    """Right-handed, with z along the g value that differs most from the others."""
    (low, middle, high), axes = principal_g(moments)
    return axes if high - middle >= middle - low else np.roll(axes, -1, axis=0)


def zero_field_splitting(energies: RealArray, moments: ComplexArray) -> ZeroFieldSplitting:
    b = _parameters(energies, _pseudospin_states(moments, main_axes(moments)), (2,))
    zz, xz, yz, xx, xy = (b[2, q] for q in (0, 1, -1, 2, -2))
    tensor = [[xx - zz, xy, xz / 2], [xy, -xx - zz, yz / 2], [xz / 2, yz / 2, 2 * zz]]
    return splitting_and_axes(np.array(tensor))[0]


def crystal_field(energies: RealArray, moments: ComplexArray) -> CrystalField:
    axes = main_axes(moments[:, :2, :2])
    states = _pseudospin_states(moments, axes)
    return CrystalField(axes, _parameters(energies, states, (2, 4, 6)), np.abs(states) ** 2)


def stevens_operator(size: int, k: int, q: int) -> ComplexArray:
    """O_k^q over m from −J to J. A negative q gives the sine component.

    Each commutator with S₋ lowers the q of S₊^k by one. The factor makes it the equivalent of the
    polynomial (x + iy)^q P_k^(q)(z), with the smallest integer coefficients, as Stevens wrote it.
    """
    m = np.arange(size - 1) - (size - 1) / 2
    raising = np.diag(np.sqrt((size**2 - 1) / 4 - m * (m + 1)), -1)
    found, steps = np.linalg.matrix_power(raising, k), k - abs(q)
    for _ in range(steps):
        found = found @ raising.T - raising.T @ found
    whole = np.rint(2**k * polynomial.polyder(legendre.leg2poly(np.eye(k + 1)[k]), abs(q))).astype(
        int
    )
    found = found * whole[-1] / (gcd(*whole) * factorial(steps) * comb(2 * k, steps))
    return (found + found.T) / 2 if q >= 0 else (found - found.T) / 2j


def _pseudospin_states(moments: ComplexArray, axes: RealArray) -> ComplexArray:
    """[state, m]."""
    x, _, z = np.tensordot(axes, -moments, 1)
    states = np.linalg.eigh(z)[1]
    phases = np.angle(np.diagonal(states.conj().T @ x @ states, -1))
    return states * np.exp(1j * np.cumsum([0, *phases]))


def _parameters(
    energies: RealArray, states: ComplexArray, ranks: tuple[int, ...]
) -> dict[tuple[int, int], float]:
    """B[k, q] by projection, since Stevens's operators are orthogonal under the trace."""
    hamiltonian = states.conj().T * (energies - energies.mean()) @ states
    found = {}
    for k in (x for x in ranks if x < len(energies)):
        for q in range(-k, k + 1):
            operator = stevens_operator(len(energies), k, q)
            found[k, q] = float((np.vdot(operator, hamiltonian) / np.vdot(operator, operator)).real)
    return found
