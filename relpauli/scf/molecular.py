"""The SCF's view of a molecule: dense matrices over Lα, Lβ and, with relativity, Sα, Sβ."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from relpauli.arrays import Array, ComplexArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.spin_average import without_spin_noise
from relpauli.scf.orthogonalisation import orthonormal_vectors, orthonormal_within
from relpauli.scf.space import Block, Space
from relpauli.spin.kramers import time_reversed_matrix
from relpauli.spin.matrices import to_blocks, to_matrix
from relpauli.spin.pauli import PauliMatrix, pauli_components, spin_block
from relpauli.symmetry.usable_symmetry import UsableSymmetry
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import without_fields

_ROUNDING = 1e-8


class MolecularModel:
    def __init__(self, builder: PrimitiveBuilder, contraction: Contraction | None = None) -> None:
        self.contraction = contraction
        self.builder, self._relativistic = builder, builder.hamiltonian.relativistic

    @cached_property
    def core(self) -> Array:
        return self.dense(self.builder.core)

    @cached_property
    def metric(self) -> Array:
        return self.dense(self.builder.metric).real.copy()

    def potential(self, term: str, density: Array, threshold: float) -> Array:
        return self.dense(self.builder.term_potential(term, self._pauli(density), threshold))

    def without_noise(self, density: Array) -> Array:
        """A density that has a symmetry but for rounding gets it exactly.

        Screening would magnify the rounding, until the build could no longer use the symmetry.
        """
        if self._symmetry.trivial:
            return self._time_even_without_noise(density)
        blocks = self._symmetry.without_noise(to_blocks(self._pauli(density)))
        return self._time_even_without_noise(self.dense(to_matrix(blocks, self.builder.basis.size)))

    @cached_property
    def _symmetry(self) -> UsableSymmetry:
        builder = self.builder
        has_field = builder.hamiltonian != without_fields(builder.hamiltonian)
        used = builder.symmetry and builder.algorithm == "direct" and not has_field
        return UsableSymmetry(builder.basis, used)

    def _time_even_without_noise(self, density: Array) -> Array:
        """Without spin–orbit coupling it is then the same for both spins, as a rule."""
        mirror = time_reversed_matrix(density, self.builder.basis.size)
        if np.abs(density - mirror).max() > _ROUNDING * np.abs(density).max():
            return density
        even = (density + mirror) / 2
        if self._relativistic and self.builder.hamiltonian.spin_free:
            return self.dense(without_spin_noise(self._pauli(even)))
        return even

    def to_standard(self, columns: Array) -> ComplexArray:
        standard = np.zeros((4 * self.builder.basis.size, columns.shape[1]), complex)
        standard[: len(columns)] = columns
        return standard

    def from_standard(self, columns: Array) -> Array:
        return columns if self._relativistic else columns[: len(columns) // 2]

    def dense(self, matrix: PauliMatrix) -> Array:
        return matrix.to_dense() if self._relativistic else np.real_if_close(spin_block(matrix.ll))

    def _pauli(self, dense: Array) -> PauliMatrix:
        n = 2 * self.builder.basis.size
        large = pauli_components(dense[:n, :n])
        if not self._relativistic:
            return PauliMatrix(large, np.zeros_like(large), np.zeros_like(large))
        return PauliMatrix(large, pauli_components(dense[:n, n:]), pauli_components(dense[n:, n:]))


def spinor_space(model: MolecularModel) -> Space:
    """One block, in which all four components mix."""
    metrics = [x[0].real / 2 for x in (model.builder.metric.ll, model.builder.metric.ss)]
    if model.contraction is None:
        large, small = (block_diag(x, x) for x in orthonormal_vectors(*metrics))
    else:
        functions = [np.real_if_close(model.contraction.component(k).toarray()) for k in (0, 1)]
        large, small = orthonormal_within(functions, [block_diag(x, x) for x in metrics])
    vectors = block_diag(large, small)
    return Space(model, (Block(np.arange(len(vectors))[None], vectors, small.shape[1]),))


def spin_space(model: MolecularModel, restricted: bool) -> Space:
    """Without relativity: a block for α and one for β, or one block for both."""
    metric = model.builder.metric.ll[0].real / 2
    if model.contraction is None:
        (vectors,) = orthonormal_vectors(metric)
    else:
        alpha = model.contraction.matrix[: len(metric), : model.contraction.basis.size]
        (vectors,) = orthonormal_within([alpha.toarray().real], [metric])
    rows = np.arange(2 * len(vectors)).reshape(2, -1)
    return Space(
        model, tuple(Block(x, vectors, 0) for x in ([rows] if restricted else rows[:, None]))
    )
