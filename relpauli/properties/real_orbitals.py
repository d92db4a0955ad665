"""Real orbitals to look at: the natural orbitals of the large component, summed over spin.

Those that are nearly full or nearly empty have almost equal occupations, and would mix at random.
So within each of those two sets they are chosen by energy, as canonical orbitals are. Without
spin–orbit coupling, a closed shell's are the usual molecular orbitals.
"""

from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.integrals.one_electron import overlap_matrix
from relpauli.scf.eigensolver import eigenpairs, orthonormal_vectors
from relpauli.scf.result import Result

# A natural orbital is full or empty if its occupation is this near to 2 or to 0.
_NEARLY = 0.02
# In electrons per Eh. It lets the energy choose among orbitals of equal occupation.
_TIE_BREAK = 1e-4
# In Eh above the LUMO. Higher orbitals are left out.
_HIGHEST_VIRTUAL = 5.0


class RealOrbitals(NamedTuple):
    """Orthonormal real orbitals, with their energies and occupations."""

    coefficients: RealArray
    """[function, orbital]."""
    energies: RealArray
    """The mean of the energies of the spinors that each is made of."""
    occupations: RealArray


def real_orbitals(result: Result, functions: Array) -> RealOrbitals:
    """The orbitals, projected on the primitives that the mask `functions` chooses."""
    result = result.uncontracted
    overlap = overlap_matrix(result.basis)[functions]
    (basis,) = orthonormal_vectors(overlap[:, functions])
    large = basis.T @ overlap @ result.coefficients.reshape(4, result.basis.size, -1)[:2]
    is_occupied = result.occupations > 0
    occupied, virtual = _orthonormalised(large[:, :, is_occupied]), large[:, :, ~is_occupied]
    density = _summed(occupied, result.occupations[is_occupied])
    weighted = _summed(occupied, (result.occupations * result.orbital_energies)[is_occupied])

    occupations, natural = eigenpairs(density.copy())
    is_full, is_empty = occupations > 2 - _NEARLY, occupations < _NEARLY
    _, full = _diagonalised(weighted, natural[:, is_full])
    _, partly = _diagonalised(_TIE_BREAK * weighted - density, natural[:, ~is_full & ~is_empty])
    filled = np.hstack([full, partly])
    energies = _expected(weighted, filled) / _expected(density, filled)

    # Virtual energies reach 1e8 Eh, and would swamp a mean. So their inverses are averaged.
    levels = result.orbital_energies[~is_occupied]
    zero = levels.min(initial=0) - 1
    inverses, empty = _diagonalised(_summed(virtual, -0.5 / (levels - zero)), natural[:, is_empty])
    is_low = inverses * (levels[:1].sum() + _HIGHEST_VIRTUAL - zero) < -1
    orbitals = np.hstack([filled, empty[:, is_low]])
    energies = np.concatenate([energies, zero - 1 / inverses[is_low]])
    return RealOrbitals(basis @ orbitals, energies, _expected(density, orbitals))


def _orthonormalised(spinors: Array) -> Array:
    """By Löwdin's method, for [spin, function, spinor]. It makes up for the small component."""
    columns = np.vstack(list(spinors))
    norms, mixing = eigenpairs(columns.conj().T @ columns)
    return spinors @ (mixing / np.sqrt(norms) @ mixing.conj().T)


def _summed(spinors: Array, weights: RealArray) -> RealArray:
    """Re Σ weight c c†, over the spinors and both spins."""
    return np.sum((spinors * weights @ spinors.conj().swapaxes(1, 2)).real, axis=0)


def _diagonalised(matrix: RealArray, span: RealArray) -> tuple[RealArray, RealArray]:
    values, mixing = eigenpairs(span.T @ matrix @ span)
    return values, span @ mixing


def _expected(matrix: RealArray, orbitals: RealArray) -> RealArray:
    return np.sum(orbitals * (matrix @ orbitals), axis=0)
