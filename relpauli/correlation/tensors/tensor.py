"""`Tensor`, and the `einsum` that multiplies two of them.

A product copies each factor into matrices, one for each label, and multiplies those. It lists an
antisymmetric pair once. With time reversal it computes half of the rows, and between pairs of
spinors it multiplies real matrices. `einsum` and `antisymmetrised` take NumPy's arrays too.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.correlation.tensors.blocked import BlockedMatrix, multiply_into, real_form
from relpauli.correlation.tensors.indices import Index, JointIndex, Members, Pairs, joint_index
from relpauli.numerics.products import PRODUCT_THREADS
from relpauli.runtime.threads import product_threads

# A thread takes a strip of rows with about this many elements, which stay in its cache. A matrix
# product needs this many rows to be efficient.
_STRIP = 2**16
_FEWEST_ROWS = 192
_NO_INDEX = Members(np.zeros((1, 0), np.int32), np.ones(1))


@dataclass(frozen=True, eq=False)
class Tensor:
    """An array that is totally symmetric, and even under time reversal if its indices have that."""

    stored: BlockedMatrix
    axes: tuple[int, ...]
    """For each index, its place among those of the stored rows and then the stored columns."""

    __array_ufunc__ = None  # NumPy's own operators would make it dense.

    @classmethod
    def zeros(
        cls,
        indices: Sequence[Index],
        directions: Sequence[int],
        pairs: Pairs = (),
        in_rows: int | None = None,
    ) -> Self:
        """`in_rows` indices make the rows, by default half. No antisymmetric pair is split."""
        split = len(indices) // 2 if in_rows is None else in_rows
        split += any(p < split <= q for p, q in pairs)
        sides = range(split), range(split, len(indices))
        rows, columns = (_joined(indices, directions, pairs, x) for x in sides)
        return cls(BlockedMatrix(rows, columns), tuple(range(len(indices))))

    @property
    def data(self) -> ComplexArray:
        return self.stored.data

    @property
    def indices(self) -> list[Index]:
        stored = self.stored.rows.indices + self.stored.columns.indices
        return [stored[k] for k in self.axes]

    @property
    def directions(self) -> list[int]:
        stored = self.stored.rows.directions + self.stored.columns.directions
        return [stored[k] for k in self.axes]

    @property
    def pairs(self) -> Pairs:
        rows, columns = self.stored.rows, self.stored.columns
        stored = rows.pairs + tuple(
            (p + len(rows.shape), q + len(rows.shape)) for p, q in columns.pairs
        )
        places = ((self.axes.index(p), self.axes.index(q)) for p, q in stored)
        return tuple(sorted((min(x), max(x)) for x in places))

    def joined(self, axes: Sequence[int], pairs: Pairs | None = None) -> JointIndex:
        """Some of its indices as one, with the pairs that lie among them."""
        return _joined(self.indices, self.directions, self.pairs if pairs is None else pairs, axes)

    def matrices(
        self, row_axes: Sequence[int], column_axes: Sequence[int]
    ) -> Callable[..., ComplexArray]:
        """A function that copies out a matrix, from its rows and columns as `Members`.

        Their labels must cancel. The function adds the matrix to `out`, if that is given.
        """
        row_strides, column_strides = (
            self.stored.strides([self.axes[k] for k in x]) for x in (row_axes, column_axes)
        )
        # Fill these cached tables now, before any thread needs them.
        _ = self.stored.rows.row_places, self.stored.columns.column_places

        def matrix(
            rows: Members, columns: Members, out: ComplexArray | None = None
        ) -> ComplexArray:
            out = np.zeros((rows.size, columns.size), complex) if out is None else out
            self.stored.add_to(out, rows, row_strides, columns, column_strides)
            return out

        return matrix

    def at(self, *indices: Array) -> ComplexArray:
        """The elements at these indices, which broadcast."""
        indices = np.broadcast_arrays(*indices)
        labels = [np.array(x.labels)[k] for x, k in zip(self.indices, indices, strict=True)]
        is_allowed = self.stored.rows.symmetry.total(labels, self.directions) == 0
        found = np.zeros(is_allowed.shape, complex)
        allowed = Members.of(*(x[is_allowed] for x in indices))
        found[is_allowed] = self.matrices([], range(len(indices)))(_NO_INDEX, allowed)[0]
        return found

    def __array__(self, dtype: Any = None, copy: Any = None) -> ComplexArray:
        return self.at(*np.indices([len(x.labels) for x in self.indices], sparse=True))

    def __complex__(self) -> complex:
        return complex(self.data[0])

    def holding(self, data: ComplexArray) -> Self:
        """A tensor of the same layout, with other numbers."""
        return replace(self, stored=self.stored.holding(data))

    def transpose(self, *order: int) -> Self:
        return replace(self, axes=tuple(self.axes[k] for k in order))

    def rearranged(self, pairs: Pairs | None = None, in_rows: int | None = None) -> "Tensor":
        """A copy, stored as `zeros` stores it. It must be antisymmetric in the `pairs`."""
        pairs = self.pairs if pairs is None else pairs
        return Tensor.zeros(self.indices, self.directions, pairs, in_rows)._gaining(self)

    def conj(self) -> "Tensor":
        found = Tensor.zeros(self.indices, [-x for x in self.directions], self.pairs)._gaining(self)
        np.conjugate(found.data, found.data)
        return found

    def over_sums(self, *values: RealArray) -> "Tensor":
        """x[p, q, …] / (values[0][p] + values[1][q] + …), stored as `zeros` stores it."""
        found = self.rearranged()
        stored, split = found.stored, len(found.stored.rows.shape)
        for label in stored.labels:
            sides = (
                (values[:split], stored.rows.rows[label]),
                (values[split:], stored.columns_of(label)),
            )
            rows, columns = (sum(map(np.take, each, x.tuples.T)) for each, x in sides)
            stored.block(label)[:] *= 1 / np.add.outer(rows, columns)
        return found

    def __add__(self, other: "Tensor") -> "Tensor":
        return self._plus(other, 1)

    def __sub__(self, other: "Tensor") -> "Tensor":
        return self._plus(other, -1)

    def __rmul__(self, factor: float) -> Self:
        return self.holding(factor * self.data)

    def __truediv__(self, divisor: float) -> Self:
        return self.holding((1 / divisor) * self.data)

    def _plus(self, other: "Tensor", sign: int) -> "Tensor":
        assert (self.indices, self.directions) == (other.indices, other.directions)
        layouts = ((x.stored.rows, x.stored.columns, x.axes) for x in (self, other))
        if next(layouts) == next(layouts):
            return self.holding(self.data + other.data if sign > 0 else self.data - other.data)
        common = tuple(x for x in self.pairs if x in other.pairs)
        first = self.holding(self.data.copy()) if common == self.pairs else self.rearranged(common)
        return first._gaining(other, sign)

    def _gaining(self, other: "Tensor", sign: int = 1) -> Self:
        """Add sign × `other` in place. Use it only on a tensor that nothing else refers to yet."""
        stored, order = self.stored, np.argsort(self.axes).tolist()
        split = len(stored.rows.shape)
        matrix = other.matrices(order[:split], order[split:])
        jobs = []
        for label in stored.labels:
            rows, columns, block = (
                stored.rows.rows[label],
                stored.columns_of(label),
                stored.block(label),
            )
            rows = rows._replace(signs=sign * rows.signs)
            jobs += [
                partial(matrix, rows.part(x), columns, block[x])
                for x in _strips(rows.size, columns.size)
            ]
        _run(jobs, stored.data.size)
        return self


def antisymmetrised(x: Any, first: int) -> Any:
    """x − x with the index `first` and the next one swapped. −2 means the last two."""
    rank = len(x.axes) if isinstance(x, Tensor) else x.ndim
    p, q = first % rank, first % rank + 1
    swapped = x.transpose(*range(p), q, p, *range(q + 1, rank))
    if not isinstance(x, Tensor):
        return x - swapped
    others = [pair for pair in x.pairs if p not in pair and q not in pair]
    return x.rearranged(tuple(sorted([*others, (p, q)])))._gaining(swapped, -1)


def einsum(subscripts: str, first: Any, second: Any) -> Any:
    """As NumPy's, for two factors. A letter that both have is summed."""
    if not isinstance(first, Tensor):
        return np.einsum(subscripts, first, second, optimize=True)
    *letters, output = subscripts.replace("->", ",").split(",")
    summed = [x for x in letters[0] if x in letters[1]]
    factors = [
        _Factor(x, [own.index(k) for k in output if k in own], [own.index(k) for k in summed], own)
        for x, own in zip((first, second), letters, strict=True)
    ]
    left, right = sorted(factors, key=lambda x: -x.free_size)
    order = [x.letters[k] for x in (left, right) for k in x.free]
    return Tensor(_product(left, right), tuple(map(order.index, output)))


@contextmanager
def tensor_threads(count: int) -> Iterator[None]:
    """A context in which tensors use `count` threads. Its end frees the cached index tables."""
    try:
        with product_threads(0, count):
            yield
    finally:
        joint_index.cache_clear()


@dataclass
class _Factor:
    tensor: Tensor
    free: list[int]
    summed: list[int]
    letters: str

    @property
    def free_size(self) -> int:
        return prod(len(self.tensor.indices[k].labels) for k in self.free)


def _product(left: _Factor, right: _Factor) -> BlockedMatrix:
    """The right factor is the smaller, and is copied whole. The left one is copied in strips."""
    a, b = left.tensor, right.tensor
    for p, q in zip(left.summed, right.summed, strict=True):
        assert (a.indices[p], a.directions[p]) == (b.indices[q], -b.directions[q])
    right_pairs = [{right.letters[k] for k in x} for x in b.pairs]
    shared_pairs = tuple(x for x in a.pairs if {left.letters[k] for k in x} in right_pairs)
    inner = a.joined(sorted(left.summed), shared_pairs)
    in_right = [right.letters.index(left.letters[k]) for k in sorted(left.summed)]
    found = BlockedMatrix(a.joined(left.free), b.joined(right.free))
    of_left, of_right = a.matrices(left.free, sorted(left.summed)), b.matrices(in_right, right.free)

    def copy_right(rows: Members, columns: Members, out: ComplexArray, is_real: bool) -> None:
        of_right(rows, columns, out)
        if is_real:
            real_form(out)

    def multiply(rows: Members, summed: Members, factor: Array, out: ComplexArray) -> None:
        strip = of_left(rows, summed)
        multiply_into(out, strip if np.iscomplexobj(factor) else real_form(strip), factor)

    copies, products = [], []
    for label in found.labels:
        if (opposite := inner.symmetry.opposite(label)) not in inner.members:
            continue
        rows, columns, block = found.rows.rows[label], found.columns_of(label), found.block(label)
        summed, is_real = inner.members[opposite], inner.is_real(label)
        weighted = summed._replace(signs=summed.signs * inner.weights[opposite])
        weighted = weighted.part(slice(None, None, 1 + is_real))
        factor = np.zeros((weighted.size, columns.size), complex)
        for x in _strips(weighted.size, columns.size):
            copies.append(partial(copy_right, weighted.part(x), columns, factor[x], is_real))
        if is_real:
            factor = factor.view(float).reshape(summed.size, columns.size)
        for x in _strips(rows.size, summed.size + columns.size, min(columns.size, _FEWEST_ROWS)):
            products.append(partial(multiply, rows.part(x), summed, factor, block[x]))
    _run(copies, b.data.size)
    _run(products, a.data.size + found.data.size)
    return found


def _joined(
    indices: Sequence[Index], directions: Sequence[int], pairs: Pairs, axes: Sequence[int]
) -> JointIndex:
    places = {axis: k for k, axis in enumerate(axes)}
    within = ((places[p], places[q]) for p, q in pairs if p in places and q in places)
    return joint_index(
        indices[0].symmetry,
        tuple(indices[k] for k in axes),
        tuple(directions[k] for k in axes),
        tuple(sorted((min(x), max(x)) for x in within)),
    )


def _strips(rows: int, width: int, fewest_rows: int = 16) -> list[slice]:
    """Strips of rows, of equal height. Each thread gets as many, unless the matrix is small."""
    count = -(-rows // max(_STRIP // width, fewest_rows))
    if rows * width > _STRIP:
        count = min(count + -count % PRODUCT_THREADS.get(), rows)
    return [slice(k * rows // count, (k + 1) * rows // count) for k in range(count)]


def _run(jobs: Sequence[Callable[[], object]], elements: int) -> None:
    """Each thread takes the next job when it is free."""
    waiting = iter(jobs)

    def work() -> None:
        try:
            for job in waiting:
                job()
        finally:
            list(waiting)  # After an error or Ctrl-C, the other threads stop too.

    threads = min(PRODUCT_THREADS.get(), len(jobs), elements // _STRIP)
    if threads < 2:
        work()
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
