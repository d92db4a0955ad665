"""A set of orbitals and how it is filled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.scf.space import Space


class Group(NamedTuple):
    """Spinors that share their electrons equally. A determinant has only empty and full ones."""

    electrons: int
    spinors: int

    @property
    def occupation(self) -> float:
        return self.electrons / self.spinors

    @property
    def coupling(self) -> float:
        """Its pairs of electrons, averaged over all its determinants, relative to n²/m²."""
        n, m = self
        return 1.0 if n in (0, m) else m * (n - 1) / (n * (m - 1))


EMPTY, FULL, FIRST_OPEN = 0, 1, 2
DETERMINANT = (Group(0, 1), Group(1, 1))
"""The groups with which every filling starts; open shells follow."""


@dataclass(frozen=True)
class Orbitals:
    space: Space
    vectors: tuple[Array, ...]
    """For each block a unitary matrix, with the negative-energy states first."""
    membership: tuple[IndexArray, ...]
    """The group of each of those columns."""
    groups: tuple[Group, ...] = DETERMINANT

    @property
    def open_groups(self) -> range:
        return range(FIRST_OPEN, len(self.groups))

    @property
    def occupations(self) -> list[RealArray]:
        by_group = np.array([group.occupation for group in self.groups])
        return [by_group[members] for members in self.membership]

    def density(self, group: int | None = None) -> Array:
        """D = Σ n C C† over the model's functions, of all electrons or of one group."""
        weighted = []
        for vectors, members, n in zip(
            self.vectors, self.membership, self.occupations, strict=True
        ):
            chosen = members != EMPTY if group is None else members == group
            weighted.append(vectors[:, chosen] * np.sqrt(n[chosen]))
        return self.space.density(weighted)


def lowest_filled(space: Space, counts: list[int]) -> tuple[IndexArray, ...]:
    """The membership that fills each block's lowest positive-energy states."""
    return tuple(
        np.repeat([EMPTY, FULL, EMPTY], [block.negative, n, block.size - block.negative - n])
        for block, n in zip(space.blocks, counts, strict=True)
    )
