"""A set of orbitals and how it is filled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.scf.space import Block, Space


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

    def columns(self, group: int) -> Array:
        """The orbitals of one group, over the model's functions."""
        pairs = zip(self.vectors, self.membership, strict=True)
        return self.space.columns([vectors[:, members == group] for vectors, members in pairs])


def in_order(block: Block, counts: Sequence[int]) -> IndexArray:
    """The membership that gives a block's lowest positive-energy states to FULL, and so on."""
    groups = [EMPTY, *range(FULL, FULL + len(counts)), EMPTY]
    return np.repeat(groups, [block.negative, *counts, block.size - block.negative - sum(counts)])


def closed_membership(space: Space, counts: Sequence[int]) -> tuple[IndexArray, ...]:
    return tuple(in_order(block, [n]) for block, n in zip(space.blocks, counts, strict=True))


def adopted(
    space: Space,
    columns: Sequence[Array],
    groups: tuple[Group, ...] = DETERMINANT,
    impurity: float = 1e-9,
) -> Orbitals | None:
    """Orbitals that span these orthonormal columns, for FULL and then each open group.

    Returns None if more than `impurity` of any of them breaks the symmetry of the space.
    """
    by_group = [space.coordinates(x) for x in columns]
    vectors, membership, found = [], [], np.zeros(len(columns), int)
    for block, parts in zip(space.blocks, zip(*by_group, strict=True), strict=True):
        spans = [np.linalg.svd(x, full_matrices=False)[:2] for x in parts]
        if any(np.any(np.abs(weights**2 - 0.5) < 0.5 - impurity) for _, weights in spans):
            return None
        counts = [int(np.sum(weights > 0.5)) for _, weights in spans]
        filled = np.hstack([span[:, :n] for (span, _), n in zip(spans, counts, strict=True)])
        # The rest of Q is empty; which of it has negative energy is settled at the first step.
        unitary, members = np.linalg.qr(filled, mode="complete")[0], in_order(block, counts)
        vectors.append(np.roll(unitary, block.negative, axis=1))
        membership.append(members)
        found += block.copies * np.array(counts)
    if found.tolist() != [x.shape[1] for x in columns]:
        return None
    return Orbitals(space, tuple(vectors), tuple(membership), groups)
