"""Where the SCF works: a model of the Hamiltonian, and orthonormal blocks within it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.fock.builder import PrimitiveBuilder


class Model(Protocol):
    """The Hamiltonian as dense matrices over whichever functions suit the system."""

    @property
    def builder(self) -> PrimitiveBuilder: ...

    @property
    def core(self) -> Array: ...

    @property
    def metric(self) -> Array: ...

    def potential(self, term: str, density: Array, threshold: float) -> Array:
        """One term of V[D]."""

    def without_noise(self, density: Array) -> Array:
        """The density, exactly symmetric where only rounding broke a symmetry that saves work."""

    def to_standard(self, columns: Array) -> ComplexArray:
        """Vectors over the model's functions → over Lα, Lβ, Sα, Sβ."""

    def from_standard(self, columns: Array) -> Array: ...


@dataclass(frozen=True)
class Block:
    """Orbitals that mix only among themselves."""

    rows: IndexArray
    """(copies, n): its functions in the model. By symmetry the copies have the same orbitals."""
    vectors: Array
    """(n, size), orthonormal. They are real, except in a sector or an atomic contraction."""
    negative: int
    """How many of its states have negative energy."""

    @property
    def copies(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return self.vectors.shape[1]

    def is_whole(self, functions: int) -> bool:
        return np.array_equal(self.rows, np.arange(functions)[None])

    def part_of(self, matrix: Array) -> Array:
        """Its (n, n) part of a model matrix, averaged over the copies."""
        if self.is_whole(len(matrix)):
            return matrix
        return matrix[self.rows[:, :, None], self.rows[:, None, :]].mean(axis=0)

    def project(self, matrix: Array) -> Array:
        """An operator in its orthonormal vectors."""
        return self.coordinates(self.coordinates(self.part_of(matrix)).conj().T)

    def coordinates(self, duals: Array) -> Array:
        """Of the columns C, from S C."""
        return mixed_product(self.vectors.conj().T, duals)


@dataclass(frozen=True)
class Space:
    model: Model
    blocks: tuple[Block, ...]

    def density(self, occupied: Sequence[Array]) -> Array:
        """Σ C C† over the model's functions, from orthonormal coordinates in each block."""
        density = np.zeros(self.model.core.shape, np.result_type(*occupied, self.blocks[0].vectors))
        for block, coordinates in zip(self.blocks, occupied, strict=True):
            columns = mixed_product(block.vectors, coordinates)
            if block.is_whole(len(density)):
                density += columns @ columns.conj().T
            else:
                density[block.rows[:, :, None], block.rows[:, None, :]] += (
                    columns @ columns.conj().T
                )
        return self.model.without_noise(density)

    def shared_out(self, counts: Sequence[int], energies: Sequence[RealArray]) -> list[int]:
        """How many full orbitals each block has, given its levels. As a rule it keeps its own."""
        return list(counts)

    def coordinates(self, columns: Array) -> list[Array]:
        """For each block an X such that X X† is its part of Σ C C†, averaged over the copies."""
        dual = mixed_product(self.model.metric, columns)
        return [
            block.coordinates(np.hstack(list(dual[block.rows]))) / np.sqrt(block.copies)
            for block in self.blocks
        ]

    def columns(self, coordinates: Sequence[Array]) -> Array:
        """Orbitals over the model's functions: block by block, and in each, copy by copy."""
        parts = []
        for block, vectors in zip(self.blocks, coordinates, strict=True):
            values = mixed_product(block.vectors, vectors)
            for rows in block.rows:
                parts.append(np.zeros((len(self.model.core), values.shape[1]), values.dtype))
                parts[-1][rows] = values
        return np.hstack(parts)


def mixed_product(first: Array, second: Array) -> Array:
    """first @ second, at half the cost of a complex product if only `second` is complex."""
    if np.iscomplexobj(first) or not np.iscomplexobj(second):
        return first @ second
    return (first @ np.ascontiguousarray(second).view(float)).view(complex)
