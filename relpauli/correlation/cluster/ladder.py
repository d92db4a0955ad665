"""The particle ladder Σ_{e>f} ⟨ab‖ef⟩ x[…, e, f], whose integrals are made anew in each call.

They come a slab at a time. A slab has those whose largest index lies in a short range of a:

1. (ae|bf) = Σ_P left[a, e, P] right[b, f, P], for b, e and f up to the end of that range.
2. V[ab, ef] = (ae|bf) − (af|be), for a > b and e > f.
3. V takes the pairs ef to ab. Its adjoint takes ab to those ef that lie before the range.

Pairs are listed by their larger index, so each step reads the first columns of a fixed matrix.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import Array
from relpauli.correlation.cluster.vectors import Vectors
from relpauli.correlation.tensors.blocked import (
    BlockedMatrix,
    complex_form,
    in_precision,
    multiply_into,
    real_form,
)
from relpauli.correlation.tensors.indices import JointIndex, Members
from relpauli.correlation.tensors.tensor import Tensor
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.threads import in_threads, thread_count

# Step 1 is efficient if each label of a slab has about this many products ae.
_ROWS = 128


class Ladder:
    """With `is_single`, step 1 is in single precision. Its rounding is the same in every call."""

    def __init__(self, vectors: Vectors, is_single: bool, threads: int | None, comm: Any) -> None:
        slabs = _Slabs(vectors.left["vv"], vectors.right["vv"], is_single, threads)
        self._on_all_ranks = SharedWorker(comm, slabs)
        self._pairs = slabs.pairs

    def __call__(self, x: Tensor) -> Tensor:
        others = list(range(len(x.axes) - 2))
        found = BlockedMatrix(self._pairs, x.joined(others))
        matrix = x.matrices([len(others), len(others) + 1], others)
        given = {}
        for label in found.labels:
            pairs, is_real = self._pairs.members[label], self._pairs.is_real(label)
            pairs = pairs._replace(signs=pairs.signs * self._pairs.weights[label] / 2)
            block = matrix(pairs.part(slice(None, None, 1 + is_real)), found.columns_of(label))
            given[label] = real_form(block) if is_real else block
        for label, image in zip(given, self._on_all_ranks(given), strict=True):
            found.block(label)[:] = complex_form(image) if self._pairs.is_real(label) else image
        return Tensor(found, (*(k + 2 for k in others), 0, 1))


class _Slab(NamedTuple):
    start: int
    stop: int
    products: JointIndex
    """The ae, with a counted from `start`."""
    left: dict[int, Array]
    """[ae, P] for each label."""


class _Slabs:
    """What each MPI rank does, for its share of the slabs."""

    def __init__(self, left: Tensor, right: Tensor, is_single: bool, threads: int | None) -> None:
        virtual, self._threads = left.indices[0], threads
        symmetry, size = virtual.symmetry, len(virtual.labels)
        self._dtype = np.complex64 if is_single else complex
        self.pairs = JointIndex(symmetry, (virtual, virtual), (-1, -1), ((0, 1),))
        self._products = JointIndex(symmetry, (virtual, virtual), (-1, 1), by_largest=True)
        vectors = {x: left.stored.columns_of(x) for x in left.stored.labels}
        of_left, of_right = left.matrices([0, 1], [2]), right.matrices([2], [0, 1])

        def factor(label: int, matrix: Array) -> Array:
            is_real = symmetry.is_own_reverse(label)
            return in_precision(real_form(matrix) if is_real else matrix, is_single)

        self._right = {}
        for label, each in vectors.items():
            rows = each.part(slice(None, None, 1 + symmetry.is_own_reverse(label)))
            columns = self._products.members[symmetry.opposite(label)]
            self._right[label] = factor(label, of_right(rows, columns))
        largest = max(x.size for x in self._products.rows.values())
        step = 2 * int(np.clip(round(_ROWS * size / largest / 2), 1, size // 16 + 1))
        self._slabs = []
        for start in reversed(range(0, size, step)):
            stop = min(start + step, size)
            indices = virtual.part(start, stop), virtual.part(0, stop)
            products = JointIndex(symmetry, indices, (-1, 1))
            factors = {
                label: factor(label, of_left(rows.shifted(start), vectors[label]))
                for label, rows in products.rows.items()
                if label in vectors
            }
            self._slabs.append(_Slab(start, stop, products, factors))

    def __call__(self, share: Share, given: dict[int, Array]) -> list[Array]:
        """From x[ef, …] for each label, to its image [ab, …]."""
        images = {label: np.zeros_like(x) for label, x in given.items()}
        mine = self._slabs[share.rank :: share.ranks]
        for parts in in_threads(partial(self._parts, given), mine, thread_count(self._threads)):
            for label, pairs, part in parts:
                images[label][pairs] += part
        return list(images.values())

    def _parts(self, given: dict[int, Array], slab: _Slab) -> list[tuple[int, slice, Array]]:
        parts = []
        for label, new, integrals in self._antisymmetrised(slab, given):
            x, before = given[label], slice(new.start)
            parts.append((label, new, integrals @ x[: new.stop]))
            parts.append((label, before, (integrals[:, before].T @ x[new].conj()).conj()))
        return parts

    def _antisymmetrised(self, slab: _Slab, labels: Any) -> Iterator[tuple[int, slice, Array]]:
        """For each label: which pairs ab the slab has, and V[ab, ef]."""
        coulomb = self._coulomb(slab)
        direct, exchange = (coulomb.matrices([0, 2], x) for x in ([1, 3], [3, 1]))
        for label in labels:
            pairs, is_real = self.pairs.members[label], self.pairs.is_real(label)
            new = slice(_within(pairs, slab.start), _within(pairs, slab.stop))
            rows = pairs.part(slice(new.start, new.stop, 1 + is_real)).shifted(-slab.start)
            if rows.size:
                columns = pairs.part(slice(new.stop))
                found = exchange(rows._replace(signs=-rows.signs), columns, direct(rows, columns))
                yield label, new, real_form(found) if is_real else found

    def _coulomb(self, slab: _Slab) -> Tensor:
        """(ae|bf) as [a, e, b, f]."""
        opposite = self._products.symmetry.opposite
        widths = {
            x: _within(self._products.members[opposite(x)], slab.stop) for x in slab.products.rows
        }
        found = BlockedMatrix(slab.products, self._products, widths, self._dtype)
        for label, left in slab.left.items():
            multiply_into(found.block(label), left, self._right[label][:, : widths[label]])
        return Tensor(found, (0, 1, 2, 3))


def _within(members: Members, stop: int) -> int:
    """How many of them have every index below `stop`. They come first."""
    return int(np.count_nonzero(np.maximum(*members.tuples.T) < stop))
