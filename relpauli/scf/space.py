"""Where the orbitals move: orthonormal symmetry blocks among a builder's functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from relpauli.arrays import Array, IndexArray, mixed_product
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.spin.matrices import COMPONENT_INDEX, BlockMatrix

Builder: TypeAlias = PrimitiveBuilder | AtomBuilder


@dataclass(frozen=True)
class SymmetryBlock:
    """Orbitals that mix only among themselves. Their coordinates are the large, then the small."""

    rows: IndexArray
    """(copies, n): its functions in each component. The copies have the same orbitals."""
    vectors: Sequence[Array]
    """For each component, orthonormal columns over those n functions."""

    @property
    def copies(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return sum(x.shape[1] for x in self.vectors)

    @property
    def negative(self) -> int:
        """How many of its states have negative energy: one for each small function."""
        return self.size - self.vectors[0].shape[1]

    @property
    def ranges(self) -> tuple[slice, slice]:
        """Of the large and the small coordinates."""
        return slice(self.size - self.negative), slice(self.size - self.negative, None)

    def operator(self, matrix: BlockMatrix) -> Array:
        """A matrix in its coordinates, averaged over the copies."""
        dense = np.zeros((self.size, self.size))
        for name in matrix:
            i, j = (COMPONENT_INDEX[x] for x in name)
            part = mixed_product(self.vectors[i].conj().T, self._part(matrix, name))
            part = mixed_product(self.vectors[j].T, part.T).T
            dense = dense.astype(np.result_type(dense, part), copy=False)
            dense[self.ranges[i], self.ranges[j]] = part
            if i != j:
                dense[self.ranges[j], self.ranges[i]] = part.conj().T
        return dense

    def applied(self, matrix: BlockMatrix, coordinates: Array) -> Array:
        """`operator` times some columns, without the memory that the whole of it takes."""
        values = list(map(mixed_product, self.vectors, (coordinates[x] for x in self.ranges)))
        images = [np.zeros(x.shape) for x in values]
        for name in matrix:
            i, j = (COMPONENT_INDEX[x] for x in name)
            part = self._part(matrix, name)
            images[i] = images[i] + mixed_product(part, values[j])
            if i != j:
                images[j] = images[j] + mixed_product(part.T, values[i].conj()).conj()
        return self.coordinates(images)

    def coordinates(self, images: Array | Sequence[Array]) -> Array:
        """Of the columns C, from S C as [component, its n functions, column]."""
        pairs = zip(self.vectors, images, strict=True)
        return np.vstack([mixed_product(vectors.conj().T, image) for vectors, image in pairs])

    def _part(self, matrix: BlockMatrix, name: str) -> Array:
        """One block of a matrix among its functions, averaged over the copies."""
        part = matrix.spin_block(name)
        if self.rows.shape == (1, len(part)):
            return part
        return part[self.rows[:, :, None], self.rows[:, None, :]].mean(axis=0)


@dataclass(frozen=True, eq=False)
class Space:
    builder: Builder
    blocks: tuple[SymmetryBlock, ...]
    kramers_restricted: bool = False
    """Whether it is for a relativistic closed shell, whose electrons may change blocks."""

    def columns(self, coordinates: Sequence[Array]) -> Array:
        """Orbitals over the builder's functions: block by block, and in each, copy by copy."""
        pairs = list(zip(self.blocks, coordinates, strict=True))
        count = sum(block.copies * x.shape[1] for block, x in pairs)
        kind = np.result_type(*{x.dtype for b, c in pairs for x in (c, *b.vectors)})
        columns = np.zeros((len(self.builder.components), 2 * self.builder.basis.size, count), kind)
        first = 0
        for block, x in pairs:
            values = list(map(mixed_product, block.vectors, (x[part] for part in block.ranges)))
            for rows in block.rows:
                for component, part in zip(columns, values, strict=True):
                    component[rows, first : first + x.shape[1]] = part
                first += x.shape[1]
        return columns.reshape(len(columns) * columns.shape[1], count)

    def applied(self, matrix: BlockMatrix, coordinates: Sequence[Array]) -> list[Array]:
        """A matrix times orbitals, in each block's coordinates and averaged over its copies."""
        images = self._by_component(matrix @ self.columns(coordinates))
        found = []
        first = 0
        for block, x in zip(self.blocks, coordinates, strict=True):
            copies = []
            for rows in block.rows:
                copies.append(images[:, rows, first : first + x.shape[1]])
                first += x.shape[1]
            found.append(block.coordinates(np.mean(copies, axis=0)))
        return found

    def coordinates(self, columns: Array) -> list[Array]:
        """For each block an X such that X X† is its part of Σ C C†, averaged over the copies."""
        images = self._by_component(self.builder.metric @ columns)
        return [
            block.coordinates(np.concatenate([images[:, rows] for rows in block.rows], axis=2))
            / np.sqrt(block.copies)
            for block in self.blocks
        ]

    def _by_component(self, columns: Array) -> Array:
        return columns.reshape(len(self.builder.components), 2 * self.builder.basis.size, -1)
