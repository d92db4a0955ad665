"""The Cholesky vectors of coupled cluster: as few as its spinors need, each with a symmetry label.

    (pq|rs) = Σ_P left[p, q, P] right[r, s, P]

The transformation gives vectors B that span the products of all basis functions, and have no
symmetry. The products pq of one label lie in a far smaller space, with orthonormal columns Q. So
left = B Q, and right = sign B Q*.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.correlation.tensors.indices import Index, Symmetry, joint_index
from relpauli.correlation.tensors.tensor import Tensor
from relpauli.numerics.products import product as times
from relpauli.numerics.span import spanning_columns
from relpauli.runtime.threads import blas_threads

# What the projection leaves out of an exchange integral always has one sign, so the errors add up.
# With Gaunt they reach the threshold itself unless each lies below this share of it.
_MARGIN = 0.1


class Vectors(NamedTuple):
    """The two factors of the integrals, keyed by the sets of p and q, such as "ov"."""

    left: dict[str, Tensor]
    right: dict[str, Tensor]


def labelled_vectors(
    integrals: SpinorIntegrals, indices: Mapping[str, Index], only_ov: bool
) -> Vectors:
    """`indices` has "o" and "v". MP2 needs only the vectors between the two."""
    symmetry = indices["o"].symmetry
    names = ["ov"] if only_ov else ["oo", "ov", "vo", "vv"]
    products = {x: joint_index(symmetry, (indices[x[0]], indices[x[1]]), (-1, 1)) for x in names}
    first_spinor = {"o": 0, "v": 0 if only_ov else len(indices["o"].labels)}
    threshold = _MARGIN * integrals.threshold
    labels: list[int] = []
    signs: list[float] = []
    parts = {name: defaultdict[int, list[ComplexArray]](list) for name in names}

    def add(channels: _Channels, label: int) -> None:
        """The vectors for the products of this label and of the opposite one."""
        columns, opposite = channels.span(label, threshold), symmetry.opposite(label)
        new = columns.shape[1] * ([label] if label == opposite else [opposite, label])
        labels.extend(new)
        signs.extend([channels.sign] * len(new))
        for name, (own, q) in product(names, {opposite: columns.conj(), label: columns}.items()):
            if rows := products[name].rows.get(own):
                spinors = rows.tuples + [first_spinor[x] for x in name]
                parts[name][own].append(channels.projected(spinors, q))

    with blas_threads(integrals.reference.threads):
        for channels in _channels(integrals, indices, only_ov):
            present = np.unique(np.minimum(channels.labels, symmetry.opposite(channels.labels)))
            for label in present.tolist():
                add(channels, label)
            del channels  # Before the next ones are made.
    vector, found = Index(tuple(labels), symmetry, odd_sign=1), Vectors({}, {})
    for name in names:
        each = [*products[name].indices, vector]
        found.left[name], found.right[name] = _left_and_right(each, parts.pop(name), signs)
    return found


def _left_and_right(
    indices: Sequence[Index], parts: Mapping[int, list[ComplexArray]], signs: Sequence[float]
) -> tuple[Tensor, Tensor]:
    """From the pieces of B Q for each label. Q* is the Q of each vector's partner."""
    left, right = (Tensor.zeros(indices, (-1, 1, x), in_rows=2) for x in (1, -1))
    for label in left.stored.labels:
        block = np.concatenate(parts[label], axis=1, out=left.stored.block(label))
        if indices[0].symmetry.is_own_reverse(label):
            block = block[:, np.arange(block.shape[1]) ^ 1]
        vectors = right.stored.columns_of(label).tuples[:, 0]
        right.stored.block(label)[:] = block * np.take(signs, vectors)
    return left, right


class _Channels(NamedTuple):
    """The vectors of one interaction that have the same sign."""

    sign: float
    numbers: RealArray
    """B[p, channel, q, real or imaginary part, P]. Of Kramers pairs, p is only the first."""
    labels: IndexArray
    """[p, q]: the label of their product."""
    is_independent: Array
    """[p, q]. B_qp is the conjugate of B_pq but for a sign, and so spans nothing new."""
    symmetry: Symmetry

    def span(self, label: int, threshold: float) -> Array:
        """The columns Q of a label. The opposite label has Q*, so Q is real if both are equal."""
        opposite = self.symmetry.opposite(label)
        real, imaginary = parts = self._independent_rows(label)
        if label == opposite:
            columns = spanning_columns(parts.reshape(-1, parts.shape[-1]), threshold / 2)
            return np.pad(columns, ((0, 0), (0, columns.shape[1] % 2)))
        more = self._independent_rows(opposite)
        rows = np.vstack([real + 1j * imaginary, more[0] - 1j * more[1]])
        return spanning_columns(rows, threshold)

    def projected(self, spinors: IndexArray, columns: Array) -> ComplexArray:
        """B[p, q] Q, for a list of (p, q)."""
        p, q = spinors.T
        if not self.symmetry.has_time_reversal:
            real, imaginary = (times(x, columns) for x in self._rows(p, q))
            return real + 1j * imaginary
        is_odd = p % 2
        real, imaginary = (times(x, columns) for x in self._rows(p // 2, q ^ is_odd))
        found = real + 1j * np.where(is_odd, -1, 1)[:, None] * imaginary
        found *= np.where(is_odd > q % 2, -1, 1)[:, None]
        if np.iscomplexobj(columns):
            return found
        # Two real vectors x and y make the time-reversed pair (x ± i y) / √2.
        x, y = found[:, ::2] / np.sqrt(2), 1j * found[:, 1::2] / np.sqrt(2)
        return np.stack([x + y, x - y], axis=2).reshape(found.shape)

    def _independent_rows(self, label: int) -> RealArray:
        return self._rows(*np.nonzero(self.is_independent & (self.labels == label)))

    def _rows(self, p: IndexArray, q: IndexArray) -> RealArray:
        """[real or imaginary part, pq, channel and P]."""
        found = self.numbers[p, :, q, np.arange(2)[:, None]]
        return found.reshape(2, len(p), np.prod(found.shape[2:]))


def _channels(
    integrals: SpinorIntegrals, indices: Mapping[str, Index], only_ov: bool
) -> Iterator[_Channels]:
    symmetry = indices["o"].symmetry
    sets: Sequence[str] = ("o", "v") if only_ov else ("ov", "ov")
    p, q = (np.concatenate([indices[x].labels for x in each]) for each in sets)
    step = 1 + symmetry.has_time_reversal
    labels = symmetry.total([p[::step, None], q], [-1, 1])
    is_independent = only_ov | (np.arange(len(q)) // step <= np.arange(len(labels))[:, None])
    letters = "ov" if only_ov else "aa"
    for interaction in integrals.interactions:
        left = integrals.columns(letters[0])
        numbers = integrals.transformation(interaction, letters).vectors(left)
        numbers = numbers.reshape(*numbers.shape[:2], len(q), 2, numbers.shape[-1])
        # The signs ascend.
        by_sign = np.split(numbers, [np.searchsorted(interaction.signs, 0)], axis=1)
        for sign, each in zip((-1, 1), by_sign, strict=True):
            if each.size:
                yield _Channels(sign, each, labels, is_independent, symmetry)
        del numbers, by_sign, each
