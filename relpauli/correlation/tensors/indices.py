"""Indices with symmetry labels, and several of them joined into the row or column of a matrix.

Each index of an array has a direction: +1 for a ket and −1 for a bra. An element vanishes unless
its labels, times their directions, add up to zero.

With time reversal, 2k and 2k + 1 are Kramers partners. Replacing every index of an element by its
partner gives the complex conjugate, times `odd_sign` for each index that was an odd number.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray

Pairs: TypeAlias = tuple[tuple[int, int], ...]
"""The pairs of axes in which an array is antisymmetric."""

# Where a tuple of indices is stored: in which block, how far along, and with which sign.
PLACE = np.dtype([("position", "i4"), ("label", "u2"), ("sign", "i1"), ("is_reversed", "u1")])


class Symmetry(NamedTuple):
    """An abelian group. A label stands for one of its irreps, and is 2 × turn + parity.

    A spinor's eigenvalue is exp(−2πi turn / turns) under one rotation or reflection, and
    (−1)^parity under inversion.
    """

    turns: int
    has_time_reversal: bool

    def total(self, labels: Sequence[Any], directions: Sequence[int]) -> Any:
        """The label of a product. The labels may be arrays, which broadcast."""
        turn = sum(direction * (x >> 1) for x, direction in zip(labels, directions, strict=True))
        return 2 * (turn % self.turns) + sum(labels) % 2

    def opposite(self, label: Any) -> Any:
        """The label of the complex conjugate, and of the Kramers partner."""
        return 2 * (-(label >> 1) % self.turns) + label % 2

    def is_stored(self, label: int) -> bool:
        """Whether this label's block is stored. If not, time reversal gives it from another."""
        return not self.has_time_reversal or label <= self.opposite(label)

    def is_own_reverse(self, label: int) -> bool:
        return self.has_time_reversal and label == self.opposite(label)


class Index(NamedTuple):
    labels: tuple[int, ...]
    symmetry: Symmetry
    odd_sign: int = -1
    """Time reversal squared: −1 for spinors, +1 for products of two such as Cholesky vectors."""

    def part(self, start: int, stop: int) -> Self:
        return self._replace(labels=self.labels[start:stop])


class Members(NamedTuple):
    """Rows or columns of a matrix: each is `sign` times the array at one tuple of indices."""

    tuples: IndexArray
    signs: RealArray

    @classmethod
    def of(cls, *indices: IndexArray) -> Self:
        return cls(np.column_stack(indices).astype(np.int32), np.ones(len(indices[0])))

    @property
    def size(self) -> int:
        return len(self.signs)

    def part(self, which: slice | Array) -> Self:
        return type(self)(*(np.ascontiguousarray(x[which]) for x in self))

    def shifted(self, first_by: int) -> Self:
        tuples = self.tuples.copy()
        tuples[:, 0] += first_by
        return self._replace(tuples=tuples)


class JointIndex:
    """A compound index: the tuples of some indices, grouped by their total label.

    Of an antisymmetric pair, only p > q is listed. If a label is its own time reverse, each tuple
    is followed by its partner. The partner of (p̄, p) is that same pair, so it is listed twice, and
    has half the weight in a sum.
    """

    def __init__(
        self,
        symmetry: Symmetry,
        indices: tuple[Index, ...],
        directions: tuple[int, ...],
        pairs: Pairs = (),
        by_largest: bool = False,
    ) -> None:
        """`by_largest` puts the tuples within the first n spinors before all others, for any n."""
        self.symmetry, self.indices, self.directions = symmetry, indices, directions
        self.pairs = pairs
        self.shape = tuple(len(x.labels) for x in indices)
        self.strides = np.array([np.prod(self.shape[k + 1 :]) for k in range(len(indices))], int)
        self.is_bosonic = np.prod([x.odd_sign for x in indices]) == 1
        """Whether time reversal squares to +1, so that a real basis exists."""
        self.members: dict[int, Members] = {}
        self.weights: dict[int, RealArray] = {}
        """How many terms of a sum over all tuples each member stands for."""
        tuples, labels = self._tuples_and_labels(by_largest)
        for label in np.unique(labels).tolist():
            self._list(label, tuples[labels == label])
        self.rows = {
            label: x.part(slice(None, None, 2)) if symmetry.is_own_reverse(label) else x
            for label, x in self.members.items()
            if symmetry.is_stored(label)
        }
        """The members that are stored as rows. Time reversal gives the others."""

    def is_real(self, label: int) -> bool:
        return bool(self.is_bosonic) and self.symmetry.is_own_reverse(label)

    @cached_property
    def row_places(self) -> Array:
        """For every tuple, its row, or else that of its time reverse."""
        places = np.zeros(np.prod(self.shape, dtype=int), PLACE)
        for label, rows in self.rows.items():
            if self.symmetry.has_time_reversal:
                self._enter(places, label, self._reversed(rows), is_reversed=True)
            self._enter(places, label, rows)
        return places

    @cached_property
    def column_places(self) -> Array:
        """[whether the row is reversed, tuple]: the column to read."""
        places = np.zeros(
            (1 + self.symmetry.has_time_reversal, np.prod(self.shape, dtype=int)), PLACE
        )
        for label, columns in self.members.items():
            self._enter(places[0], label, columns)
            if self.symmetry.has_time_reversal:
                self._enter(places[1], label, self._reversed(columns))
        return places

    def _tuples_and_labels(self, by_largest: bool) -> tuple[IndexArray, IndexArray]:
        is_listed = np.ones(self.shape, bool)
        grid = np.indices(self.shape, sparse=True)
        for p, q in self.pairs:
            is_listed &= grid[p] > grid[q]
        tuples = np.ascontiguousarray(np.argwhere(is_listed), np.int32)
        if by_largest:
            tuples = tuples[np.argsort(tuples.max(axis=1) // 2, kind="stable")]
        each = [
            np.array(x.labels, np.int16)[k] for x, k in zip(self.indices, tuples.T, strict=True)
        ]
        return tuples, np.broadcast_to(self.symmetry.total(each, self.directions), len(tuples))

    def _list(self, label: int, tuples: IndexArray) -> None:
        members = Members(tuples, np.ones(len(tuples)))
        weights = 2.0 ** len(self.pairs) * members.signs
        if self.symmetry.is_own_reverse(label):
            partners = tuples ^ 1
            for pair in self.pairs:
                partners[:, pair] = np.sort(partners[:, pair])[:, ::-1]
            ahead = (partners - tuples) @ self.strides
            firsts = members.part(ahead >= 0)
            both = zip(firsts, self._reversed(firsts), strict=True)
            members = Members(
                *(np.stack(x, 1).reshape(2 * len(x[0]), *x[0].shape[1:]) for x in both)
            )
            weights = np.repeat(np.where(ahead, weights, weights / 2)[ahead >= 0], 2)
        self.members[label], self.weights[label] = members, weights

    def _reversed(self, members: Members) -> Members:
        signs = members.signs
        for index, numbers in zip(self.indices, members.tuples.T, strict=True):
            signs = np.where(numbers & 1, index.odd_sign * signs, signs)
        return Members(members.tuples ^ 1, signs)

    def _enter(
        self, places: Array, label: int, members: Members, is_reversed: bool = False
    ) -> None:
        """Record the members' places, for both orders of each antisymmetric pair.

        If a tuple is listed twice, its first place counts.
        """
        entries = np.empty(members.size, PLACE)
        entries["position"] = np.arange(members.size)
        entries["label"], entries["is_reversed"] = label, is_reversed
        orders = [(self.strides, 1)]
        for pair in self.pairs:
            for strides, sign in orders.copy():
                swapped = strides.copy()
                swapped[list(pair)] = strides[list(pair[::-1])]
                orders.append((swapped, -sign))
        for half in (slice(1, None, 2), slice(0, None, 2)):
            for strides, sign in orders:
                entries["sign"][half] = sign * members.signs[half]
                places[members.tuples[half] @ strides] = entries[half]


joint_index = lru_cache(maxsize=96)(JointIndex)
"""A cached `JointIndex`. Each iteration needs the same few dozen."""
