"""The variational space: orthonormal symmetry blocks among a builder's functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from relpauli.arrays import Array, IndexArray
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.numerics.products import product
from relpauli.spin.kramers import with_partners
from relpauli.spin.matrices import COMPONENT_INDEX, BlockMatrix

Builder: TypeAlias = PrimitiveBuilder | AtomBuilder


@dataclass(frozen=True)
class SymmetryBlock:
    """Orbitals that mix only among themselves. Their large coordinates precede their small ones."""

    rows: IndexArray
    """(copies, n): the indices of its functions within a component. Copies, such as the 2j + 1
    values of m in a spherical atom, are degenerate and have the same coordinates."""
    vectors: Sequence[Array]
    """For each component, orthonormal columns over those n functions."""
    paired: ClassVar[bool] = False
    """Whether its orbitals, and every matrix among them, are in the pair form of `kramers`."""

    @property
    def copies(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return sum(self._widths)

    @property
    def negative(self) -> int:
        """How many of its states have negative energy: one for each small function."""
        return self.size - self._widths[0]

    @property
    def ranges(self) -> tuple[slice, slice]:
        """Of the large and the small coordinates."""
        return slice(self.size - self.negative), slice(self.size - self.negative, None)

    def product(self, first: Array, second: Array) -> Array:
        """Of two matrices over its coordinates or its orbitals."""
        return product(first, second)

    def packed(self, orbitals: Array) -> Array:
        """As few of the columns as determine them all."""
        return orbitals

    def unpacked(self, packed: Array) -> Array:
        return packed

    def operator(self, matrix: BlockMatrix) -> Array:
        """A matrix in its coordinates, averaged over the copies."""
        dense = np.zeros((self.size, self.size))
        for name in matrix:
            i, j = (COMPONENT_INDEX[x] for x in name)
            part = self._projected(i, self._part(matrix, name))
            part = self._projected(j, part.conj().T)
            dense = dense.astype(np.result_type(dense, part), copy=False)
            dense[self.ranges[i], self.ranges[j]] = part.conj().T
            if i != j:
                dense[self.ranges[j], self.ranges[i]] = part
        return dense

    def applied(self, matrix: BlockMatrix, coordinates: Array) -> Array:
        """`operator` times some columns, without forming the whole matrix."""
        values = self.values(coordinates)
        images = [np.zeros(x.shape) for x in values]
        for name in matrix:
            i, j = (COMPONENT_INDEX[x] for x in name)
            part = self._part(matrix, name)
            images[i] = images[i] + product(part, values[j])
            if i != j:
                images[j] = images[j] + product(part.T, values[i].conj()).conj()
        return self.coordinates(images)

    def values(self, coordinates: Array) -> list[Array]:
        """For each component, the columns over its n functions."""
        return [self._expanded(k, coordinates[self.ranges[k]]) for k in range(len(self.vectors))]

    def coordinates(self, images: Array | Sequence[Array]) -> Array:
        """The coordinates of the columns C, from S C as [component, its n functions, column]."""
        return np.vstack([self._projected(k, image) for k, image in enumerate(images)])

    @property
    def _widths(self) -> list[int]:
        return [x.shape[1] for x in self.vectors]

    def _expanded(self, component: int, coordinates: Array) -> Array:
        return product(self.vectors[component], coordinates)

    def _projected(self, component: int, image: Array) -> Array:
        return product(self.vectors[component].T, image.conj()).conj()

    def _part(self, matrix: BlockMatrix, name: str) -> Array:
        """One block of a matrix among its functions, averaged over the copies."""
        part = matrix.spin_block(name)
        if self.rows.shape == (1, len(part)):
            return part
        return part[self.rows[:, :, None], self.rows[:, None, :]].mean(axis=0)


class WholeBlock(SymmetryBlock):
    """All of a molecule's functions.

    The metric of primitives does not depend on spin. So their `vectors` are real and over the
    scalar functions, and each has two coordinates, for α and β. Contracted `vectors` are spinors.
    """

    def applied(self, matrix: BlockMatrix, coordinates: Array) -> Array:
        images = matrix @ np.vstack(self.values(coordinates))
        return self.coordinates(np.split(images, len(self.vectors)))

    @property
    def _widths(self) -> list[int]:
        return [(2 if self._is_scalar else 1) * x.shape[1] for x in self.vectors]

    @property
    def _is_scalar(self) -> bool:
        return len(self.vectors[0]) < self.rows.size

    def _expanded(self, component: int, coordinates: Array) -> Array:
        if not self._is_scalar:
            return super()._expanded(component, coordinates)
        vectors = self.vectors[component]
        return np.vstack([product(vectors, coordinates[spin::2]) for spin in (0, 1)])

    def _projected(self, component: int, image: Array) -> Array:
        if not self._is_scalar:
            return super()._projected(component, image)
        vectors = self.vectors[component]
        by_spin = [product(vectors.T, part) for part in np.split(image, 2)]
        return np.stack(by_spin, axis=1).reshape(2 * vectors.shape[1], image.shape[1])


class KramersBlock(WholeBlock):
    """A closed shell's `WholeBlock`. It computes only one column of each Kramers pair."""

    paired = True

    def product(self, first: Array, second: Array) -> Array:
        return with_partners(product(first, self.packed(second)))

    def packed(self, orbitals: Array) -> Array:
        return np.ascontiguousarray(orbitals[:, ::2])

    def unpacked(self, packed: Array) -> Array:
        return with_partners(packed)

    def operator(self, matrix: BlockMatrix) -> Array:
        return super().operator(_time_even(matrix))

    def applied(self, matrix: BlockMatrix, coordinates: Array) -> Array:
        return with_partners(super().applied(_time_even(matrix), coordinates[:, ::2]))


def _time_even(quaternions: BlockMatrix) -> BlockMatrix:
    """After an open shell, the reused terms of F still have a time-odd part."""
    return quaternions.mapped(lambda block: np.ascontiguousarray(block.real))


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
            values = block.values(x)
            for rows in block.rows:
                for component, part in zip(columns, values, strict=True):
                    component[rows, first : first + x.shape[1]] = part
                first += x.shape[1]
        return columns.reshape(len(columns) * columns.shape[1], count)

    def applied(self, matrix: BlockMatrix, coordinates: Sequence[Array]) -> list[Array]:
        """A matrix times orbitals, in each block's coordinates and averaged over its copies."""
        if isinstance(self.blocks[0], WholeBlock):
            return [self.blocks[0].applied(matrix, coordinates[0])]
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
