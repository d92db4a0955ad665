"""The angular momentum of spinors: j about an axis through every atom, and an atom's l and j."""

from collections import Counter
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from relpauli.arrays import ComplexArray, RealArray
from relpauli.constants import ANGULAR_LETTERS
from relpauli.spin.harmonics import shell_states, spinor_harmonics
from relpauli.spin.matrices import BlockMatrix
from relpauli.symmetry.spinor_basis import SpinorBasis
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule

_PURE = 0.8
"""A spinor's label gives j only if that j has more than this share of the weight of its l."""
# In bohr. Atoms this near to one line are linear, which allows for rounded coordinates.
_OFF_AXIS = 1e-5
# If ⟨J⟩ has less than this perpendicular to z, noise would set the axis of a rotation onto z.
_ALONG_Z = 1e-6


def principal_axis(molecule: Molecule) -> RealArray:
    """The long axis of the nuclei, with its largest component positive. It is z for an atom."""
    offsets = molecule.positions - molecule.positions.mean(axis=0)
    axis = np.linalg.svd(offsets, full_matrices=False)[2][0] if offsets.any() else np.eye(3)[2]
    return axis * np.sign(axis[np.argmax(np.abs(axis))])


def is_linear(molecule: Molecule) -> bool:
    offsets = molecule.positions - molecule.positions[0]
    return bool(np.abs(np.cross(offsets, principal_axis(molecule))).max() < _OFF_AXIS)


def symmetry_axes(molecule: Molecule) -> list[RealArray]:
    """The axes about which any rotation leaves the nuclei in place: three, one or none."""
    if len(molecule.atoms) == 1:
        return list(np.eye(3))
    return [principal_axis(molecule)] if is_linear(molecule) else []


def momentum_along(basis: Basis, axis: RealArray) -> sparse.csr_array:
    """(4N, 4N): M with j·n χ = χ M. σ·p commutes with j, so the small block equals the large."""
    shells = [np.tensordot(axis, _shell_momentum(l), 1) for l in basis.momenta.tolist()]
    spins = [[sparse.block_diag([x[a, :, b] for x in shells]) for b in range(2)] for a in range(2)]
    return sparse.csr_array(sparse.block_diag([sparse.block_array(spins)] * 2))


def total_momentum(basis: Basis, spinors: ComplexArray, metric_columns: ComplexArray) -> RealArray:
    """⟨J⟩ of an atom, from its spinors C and from S C n."""
    return np.array(
        [np.vdot(metric_columns, momentum_along(basis, x) @ spinors).real for x in np.eye(3)]
    )


def rotated_to_z(
    basis: Basis, spinors: ComplexArray, occupations: RealArray, metric: BlockMatrix
) -> ComplexArray:
    """An atom's spinors, rotated so that ⟨J⟩ lies along z."""
    occupied = spinors[:, occupations > 0]
    momentum = total_momentum(basis, occupied, metric @ (occupied * occupations[occupations > 0]))
    if np.hypot(*momentum[:2]) < _ALONG_Z:
        return spinors
    return rotated(basis, spinors, momentum, -1)


def rotated(basis: Basis, spinors: ComplexArray, direction: RealArray, sense: int) -> ComplexArray:
    """An atom's spinors, after the rotation that takes z to `direction` or, with −1, back."""
    x, y, z = direction
    across = np.hypot(x, y)
    azimuth = np.arctan2(y, x)
    rotation = sense * np.arctan2(across, z) * np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    return expm_multiply(-1j * momentum_along(basis, rotation), spinors)


def spinor_labels(
    basis: Basis, hamiltonian: Hamiltonian, coefficients: ComplexArray, metric_columns: ComplexArray
) -> tuple[str, ...]:
    """Labels such as 2p3/2, from an atom's spinors C by rising energy, and S C."""
    spinors = SpinorBasis(basis.primitives[0], hamiltonian.speed_of_light)
    by_level = spinors.level_weights(coefficients[: spinors.size], metric_columns[: spinors.size])
    labels = []
    seen = Counter[int]()
    for k, l in enumerate(by_level.sum(axis=1).argmax(axis=0).tolist()):
        level = by_level[l, :, k].argmax()
        has_j = hamiltonian.relativistic and by_level[l, level, k] > _PURE * by_level[l, :, k].sum()
        j = f"{2 * (l + level) - 1}/2" if has_j else ""
        labels.append(f"{l + 1 + seen[l] // (4 * l + 2)}{ANGULAR_LETTERS[l]}{j}")
        seen[l] += 1
    return tuple(labels)


@cache
def _shell_momentum(l: int) -> ComplexArray:
    """The matrices of j_x, j_y and j_z in one shell, as [axis, spin, harmonic, spin, harmonic]."""
    j, m = shell_states(l).T / 2
    raising = np.diag(np.sqrt(j * (j + 1) - m * (m + 1))[:-1], -1)
    in_states = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    spinors = spinor_harmonics(l).reshape(4 * l + 2, -1)
    return (spinors @ in_states @ spinors.conj().T).reshape(3, 2, 2 * l + 1, 2, 2 * l + 1)
