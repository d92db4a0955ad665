"""The coordinates of a response: the rotations X of the occupied spinors into the virtual ones.

The time-dependent equation i ∂X/∂t = H X + h cos ωt becomes (H − ωJ) z = −h, for vectors z over
the real and imaginary parts of X. H is the real symmetric orbital Hessian, and the Hermitian J
stands for the factor i.

Each element is scaled by √|ε_a − ε_i|. H is then near ±1, and the square of a vector's norm is an
energy.
"""

from abc import ABC, abstractmethod

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.numerics.davidson import ByBlock
from relpauli.numerics.subspace import combinations
from relpauli.operators.operator import EVEN, ODD, Operator
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Spinors
from relpauli.scf.hessian import Rotations
from relpauli.scf.space import Space, WholeBlock
from relpauli.spin.kramers import time_reversed, with_partners
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.spin.quaternions import time_even_product

# In Eh. Smaller gaps are scaled as this one is.
_SMALLEST_SCALED_GAP = 0.1


class ResponseRotations(Rotations, ABC):
    """J z = phase × turned(z). If there are two `blocks`, J also swaps them."""

    blocks: tuple[str, ...]
    phase: complex
    spinors_in_a_row: int
    """How many occupied spinors one column of X stands for."""

    def __init__(
        self, occupied: Spinors, positive: Spinors, negative: Spinors, components: str
    ) -> None:
        step = self.spinors_in_a_row
        rotating = Spinors(*(np.ascontiguousarray(x[..., ::step]) for x in occupied))
        virtual = Spinors(*map(np.hstack, zip(positive, negative, strict=True)))
        super().__init__(rotating, virtual, components, len(negative.energies))
        self.metric = 1 / np.maximum(np.abs(self.diagonal), _SMALLEST_SCALED_GAP)
        """1 / |ε_a − ε_i|, the diagonal metric of the scaled elements. J² is its square."""
        self.diagonal *= self.metric
        self.scale = np.sqrt(step * self.metric)
        self.held = np.zeros((0, self.size))
        """Orthonormal rows that are projected out of the response: see `zero_modes.py`."""

    @abstractmethod
    def turned(self, vectors: Array) -> Array: ...

    @abstractmethod
    def block_and_factor(self, operator: Operator) -> tuple[int, complex]:
        """The block that an operator drives, and the factor that its vector leaves out."""

    @abstractmethod
    def amplitudes(self, solution: Array) -> tuple[ComplexArray, ComplexArray]:
        """The textbooks' X and Y of one solution [block, element], as [virtual, occupied]."""

    def coupled(self, vectors: ByBlock) -> list[Array]:
        """J z."""
        return [self.phase * self.turned(x) for x in vectors[::-1]]

    def free_part(self, vectors: Array) -> Array:
        if not len(self.held):
            return vectors
        return vectors - combinations(combinations(vectors, self.held.T), self.held)

    def perturbations(self, operator: Operator) -> RealArray:
        """[block, component, element]: ⟨a|operator|i⟩."""
        found = np.zeros((len(self.blocks), len(operator.matrices), self.size))
        block, _ = self.block_and_factor(operator)
        found[block] = self.free_part(np.array([self.vector(x, block) for x in operator]))
        return found


class KramersRotations(ResponseRotations):
    """The rotations of a closed shell, in two blocks that time reversal keeps apart.

    Any X is the sum of a matrix of real quaternions, which makes a time-even density, and i times
    one, which makes a time-odd density. H is the textbooks' A + B on the first and A − B on the
    second. The first column of each Kramers pair holds all of such a matrix. An odd vector leaves
    out its factor i, which makes J real.
    """

    blocks = ("even", "odd")
    phase = 1
    spinors_in_a_row = 2

    def turned(self, vectors: Array) -> Array:
        return self.metric * vectors

    def block_and_factor(self, operator: Operator) -> tuple[int, complex]:
        return operator.parity, 1j if operator.parity == ODD else 1

    def amplitudes(self, solution: Array) -> tuple[ComplexArray, ComplexArray]:
        even, odd = (with_partners(self.matrix(x)[: self._positive_count]) for x in solution)
        return (even + odd) / 4, (even - odd).conj() / 4

    def _outer(self, moved: Array, occupied: Array, block: int) -> Array:
        return (1 if block == EVEN else 1j) * time_even_product(moved, occupied)

    def _applied(self, matrix: BlockMatrix, occupied: Array, block: int) -> Array:
        if block == EVEN:
            return matrix.mapped(lambda x: np.ascontiguousarray(x.real)) @ occupied
        return -1j * (matrix.mapped(lambda x: 1j * x.imag) @ occupied)


class UnrestrictedRotations(ResponseRotations):
    """An open shell's rotations, in one block. z = u + iv stands for u cos ωt + v sin ωt."""

    blocks = ("whole",)
    phase = -1j
    spinors_in_a_row = 1

    def turned(self, vectors: Array) -> Array:
        """The vector of iX, times the metric."""
        pairs = vectors.reshape(*vectors.shape[:-1], self.size // 2, 2)
        return self.metric * (pairs[..., ::-1] * [-1, 1]).reshape(vectors.shape)

    def block_and_factor(self, operator: Operator) -> tuple[int, complex]:
        return 0, 1

    def amplitudes(self, solution: Array) -> tuple[ComplexArray, ComplexArray]:
        (z,) = solution
        u, v = (self.matrix(x)[: self._positive_count] for x in (z.real, z.imag))
        return (u + 1j * v) / 2, (u - 1j * v).conj() / 2


def negative_spinors(
    space: Space, positive: ComplexArray, fock: QuaternionMatrix, paired: bool = True
) -> Spinors:
    """F's eigenvectors in the orthogonal complement of `positive`, in a space with one block."""
    (block,) = space.blocks
    metric = space.builder.metric
    # The functions of a WholeBlock come in Kramers pairs, so the first of each is enough.
    step = 2 if paired and isinstance(block, WholeBlock) else 1
    small = space.columns([np.eye(block.size)[:, block.ranges[1]][:, ::step]])
    rest = small - positive @ (positive.conj().T @ (metric @ small))
    rest = _with_time_reverses(rest) if paired else rest
    norms, vectors = eigenpairs(_among(rest, metric, paired), paired)
    kept = slice(len(norms) - block.negative, None)
    orthonormal = rest @ (vectors[:, kept] / np.sqrt(norms[kept]))
    energies, vectors = eigenpairs(_among(orthonormal, fock, paired), paired)
    return Spinors(energies, orthonormal @ vectors)


def _with_time_reverses(firsts: ComplexArray) -> ComplexArray:
    partners = time_reversed(firsts, len(firsts) // 4)
    return np.stack([firsts, partners], axis=2).reshape(len(firsts), -1)


def _among(columns: ComplexArray, matrix: BlockMatrix, paired: bool) -> ComplexArray:
    if not paired:
        return columns.conj().T @ (matrix @ columns)
    return columns.conj().T @ _with_time_reverses(matrix @ np.ascontiguousarray(columns[:, ::2]))
