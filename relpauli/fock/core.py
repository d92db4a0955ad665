"""The one-electron Dirac operator and the metric, with restricted kinetic balance.

    h = | V   T          |      S = | S   0     |
        | T   W/4c² − T  |          | 0   T/2c² |

W = σ·p V σ·p = ∇μ·V∇ν + iσ·(∇μ×V∇ν). Without relativity only the LL blocks remain: T + V and S.
"""

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.basis import Basis
from relpauli.hamiltonian import Hamiltonian
from relpauli.integrals import one_electron
from relpauli.pauli import PauliMatrix


def core_matrix(basis: Basis, hamiltonian: Hamiltonian) -> PauliMatrix:
    kinetic = spin_free(one_electron.kinetic_matrix(basis))
    potential = spin_free(one_electron.nuclear_attraction_matrix(basis))
    if not hamiltonian.relativistic:
        return PauliMatrix(kinetic + potential, 0 * kinetic, 0 * kinetic)
    small = between_small(one_electron.nuclear_attraction_derivatives(basis), hamiltonian)
    return PauliMatrix(potential, kinetic, small - kinetic)


def metric_matrix(basis: Basis, hamiltonian: Hamiltonian) -> PauliMatrix:
    overlap = spin_free(one_electron.overlap_matrix(basis))
    if not hamiltonian.relativistic:
        return PauliMatrix(overlap, 0 * overlap, 0 * overlap)
    small = one_electron.kinetic_matrix(basis) / (2 * hamiltonian.speed_of_light**2)
    return PauliMatrix(overlap, 0 * overlap, spin_free(small))


def spin_free(matrix: RealArray) -> ComplexArray:
    """The Pauli components of matrix ⊗ 1."""
    components = np.zeros((4, *matrix.shape), complex)
    components[0] = 2 * matrix
    return components


def between_small(dot_and_cross: RealArray, hamiltonian: Hamiltonian) -> ComplexArray:
    """The Pauli components of σ·p O σ·p / 4c², from the ∇·∇ and ∇×∇ forms of a scalar O."""
    phases = np.array([1, 1j, 1j, 1j])[:, None, None]
    return phases * dot_and_cross / (2 * hamiltonian.speed_of_light**2)
