"""The EOM-CCSD matrix over a list of determinants, with a block for each symmetry label.

A determinant's label is that of its particles less that of its holes. With time reversal, only one
of two opposite labels is listed, since their states are Kramers partners.
"""

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.correlation.cluster.sectors import Sector
from relpauli.correlation.cluster.transformed import TransformedHamiltonian
from relpauli.correlation.tensors.indices import Index, Members, joint_index
from relpauli.correlation.tensors.tensor import Tensor
from relpauli.numerics.right_eigenvectors import RowsByBlock


class Determinants:
    """All determinants with these numbers of holes and particles.

    With `from_holes`, only those with at least one hole among these spinors.
    """

    def __init__(
        self, w: TransformedHamiltonian, holes: int, particles: int, from_holes: IndexArray | None
    ) -> None:
        self._w, self.holes, self._particles = w, holes, particles
        self._indices = (w.h.indices["o"],) * holes + (w.h.indices["v"],) * particles
        self._directions = (1,) * holes + (-1,) * particles
        self._pairs = ((0, 1),) * (holes == 2) + ((holes, holes + 1),) * (particles == 2)
        symmetry = w.h.symmetry
        joined = joint_index(symmetry, self._indices, self._directions, self._pairs)
        self._columns, self._members = {}, {}
        for opposite, members in joined.members.items():
            if symmetry.is_stored(label := symmetry.opposite(opposite)):
                is_kept = np.ones(members.size, bool)
                if symmetry.is_own_reverse(label):  # Some are listed twice.
                    is_kept[1::2] = joined.weights[opposite][1::2] == 2 ** len(self._pairs)
                if from_holes is not None:
                    is_kept &= np.isin(members.tuples[:, :holes], from_holes).any(axis=1)
                if is_kept.any():
                    self._columns[label] = np.flatnonzero(is_kept)
                    self._members[label] = members.part(is_kept)
        self.labels = list(self._members)

    def spinors(self, label: int) -> IndexArray:
        """[determinant, its holes and then its particles]."""
        none = np.zeros((0, len(self._indices)), int)
        return self._members[label].tuples if label in self._members else none

    def unpacked(self, vectors: RowsByBlock, x: Index) -> Tensor:
        pairs = tuple((p + 1, q + 1) for p, q in self._pairs)
        found = Tensor.zeros([x, *self._indices], [1, *self._directions], pairs, in_rows=1)
        for label in vectors.keys() & self._columns.keys():
            found.stored.block(label)[:, self._columns[label]] = vectors[label]
        return found

    def packed(self, r: Tensor, label: int) -> np.ndarray:
        rows = r.joined([0]).rows[label]
        columns = self._members.get(
            label, Members(self.spinors(label).astype(np.int32), np.ones(0))
        )
        return r.matrices([0], range(1, len(r.axes)))(rows, columns)

    def spinor_energies(self, label: int) -> RealArray:
        """The energies of each determinant's particles, less those of its holes."""
        h = self._w.h
        holes, particles = np.split(self.spinors(label).T, [self.holes])
        return h.virtual_energies[particles].sum(axis=0) - h.occupied_energies[holes].sum(axis=0)

    def diagonal(self, label: int) -> RealArray:
        """Nearly the diagonal of H̄ − E: the energies of holes and particles, and of their pairs.

        Without the interaction of each pair, a double would seem far too high, and the guesses
        would miss a state made of doubles.
        """
        w = self._w
        i, a = np.ix_(*map(range, w.h.gaps.shape))
        holes, particles = np.split(self.spinors(label).T, [self.holes])
        found = w.vv.at(a[0], a[0])[particles].sum(axis=0) - w.oo.at(i.T[0], i.T[0])[holes].sum(
            axis=0
        )
        found += w.ovvo.at(i, a, a, i)[holes[:, None], particles].sum(axis=(0, 1))
        if self.holes == 2:
            found += w.oooo.at(i, i.T, i, i.T)[*holes]
        if self._particles == 2:
            found += w.h.virtual_repulsions[*particles]
        return self.spinor_energies(label) + found.real


class EomMatrix:
    """H̄ − E. Within a label, the singles come before the doubles."""

    def __init__(
        self, w: TransformedHamiltonian, sector: Sector, from_holes: IndexArray | None
    ) -> None:
        self._w, self.sector, self.symmetry = w, sector, w.h.symmetry
        self.singles, self.doubles = kinds = [
            Determinants(w, sector.holes + k, sector.particles + k, from_holes) for k in (0, 1)
        ]
        labels = sorted({*self.singles.labels, *self.doubles.labels})
        self.diagonals = {x: np.concatenate([y.diagonal(x) for y in kinds]) for x in labels}
        self._energies = {x: np.concatenate([y.spinor_energies(x) for y in kinds]) for x in labels}
        is_doubled = self.symmetry.has_time_reversal
        self.copies = {x: 1 + (is_doubled and x != self.symmetry.opposite(x)) for x in labels}
        """How many states each root of a label stands for."""

    def __call__(self, vectors: RowsByBlock) -> RowsByBlock:
        labels = np.repeat(list(vectors), [len(x) for x in vectors.values()])
        if self.symmetry.has_time_reversal:  # With their partners, the vectors are time-even.
            labels = np.column_stack([labels, self.symmetry.opposite(labels)]).ravel()
        odd_sign = (-1) ** (self.sector.holes + self.sector.particles)
        x = Index(tuple(labels.tolist()), self.symmetry, odd_sign)
        counts = {label: len(self.singles.spinors(label)) for label in vectors}
        r1 = self.singles.unpacked({k: rows[:, : counts[k]] for k, rows in vectors.items()}, x)
        r2 = self.doubles.unpacked({k: rows[:, counts[k] :] for k, rows in vectors.items()}, x)
        r1, r2 = self.sector.multiply(self._w, r1, r2)
        return {
            k: np.hstack([self.singles.packed(r1, k), self.doubles.packed(r2, k)])
            + self._energies[k] * rows
            for k, rows in vectors.items()
        }
