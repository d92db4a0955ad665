"""The one-electron Dirac operator and the metric, with restricted kinetic balance.

    h = | V   T          |      S = | S   0     |
        | T   W/4c² − T  |          | 0   T/2c² |

W = σ·p V σ·p = ∇μ·V∇ν + iσ·(∇μ×V∇ν). Without relativity only the LL blocks remain: T + V and S.
An electric field adds E·r to V. A magnetic one adds c α·A with A = ½ B×(r − O), and leaves the
small functions as they are.
"""

from collections.abc import Iterator

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.fock.distributions import CURRENT
from relpauli.integrals import one_electron
from relpauli.spin.pauli import PauliMatrix
from relpauli.spin.quaternions import LEVI_CIVITA, to_pauli
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, Hamiltonian, gauge_origin, includes


def core_matrix(basis: Basis, hamiltonian: Hamiltonian) -> PauliMatrix:
    kinetic = spin_free(one_electron.kinetic_matrix(basis))
    potential = spin_free(one_electron.nuclear_attraction_matrix(basis))
    if hamiltonian.relativistic:
        small = between_small(one_electron.nuclear_attraction_derivatives(basis), hamiltonian)
        core = PauliMatrix(potential, kinetic, small - kinetic)
    else:
        core = PauliMatrix(kinetic + potential, 0 * kinetic, 0 * kinetic)
    for field, operators in (
        (hamiltonian.electric_field, multipole_operators),
        (hamiltonian.magnetic_field, zeeman_operators),
    ):
        for strength, x in zip(field, operators(basis, hamiltonian), strict=True) if field else ():
            core += PauliMatrix(*(strength * block for block in x.blocks))
    return core


def multipole_operators(
    basis: Basis, hamiltonian: Hamiltonian, rank: int = 1
) -> Iterator[PauliMatrix]:
    """x, y and z, or their products of a higher rank."""
    large = one_electron.multipole_matrices(basis, rank)
    small = one_electron.multipole_derivatives(basis, rank) * hamiltonian.relativistic
    for k, matrix in enumerate(map(spin_free, large)):
        yield PauliMatrix(matrix, 0 * matrix, between_small(small[:, k], hamiltonian))


def zeeman_operators(basis: Basis, hamiltonian: Hamiltonian) -> Iterator[PauliMatrix]:
    """∂h/∂B = ½ c (r − O)×α, whose LS block is −(i/4) (r − O) × A, with the current A."""
    origin = gauge_origin(hamiltonian, basis.molecule)
    moments = one_electron.multipole_slopes(basis, origin, (0, 1))
    for cross in LEVI_CIVITA:
        block = np.einsum("mt,tja,jmpq->apq", cross, CURRENT.coupling[:, 0], moments, optimize=True)
        ls = to_pauli(-0.25j * block)
        yield PauliMatrix(0 * ls, ls, 0 * ls)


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
    phases = np.array([1, *[1j * includes(hamiltonian, ONE_ELECTRON_SPIN_ORBIT)] * 3])[
        :, None, None
    ]
    return phases * dot_and_cross / (2 * hamiltonian.speed_of_light**2)
