"""The kernel that takes a matrix from the basis to Hermite Gaussians, or back, on all threads.

    target[i, j, a] += Σ_n Σ_kl left[i, k] source[n, k, l, a] right[j, l]

`left` and `right` are sparse. The index a is a quaternion's component, and n counts the matrices
that are added up, such as the threads' copies of K. Its readable twin is `arrays.transformed`.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from scipy import sparse

from relpauli.arrays import IndexArray, RealArray
from relpauli.runtime.kernels import helper, parallel_kernel


class SparseRows(NamedTuple):
    """A sparse matrix in compressed rows, as a kernel reads it."""

    starts: IndexArray
    """Of each row in the two arrays below, and the end of the last."""
    columns: IndexArray
    values: RealArray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "SparseRows":
        rows = sparse.csr_array(matrix)
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    def shifted(self, columns: int) -> "SparseRows":
        """With so many columns of zeros in front."""
        return self._replace(columns=self.columns + np.uint32(columns))


@parallel_kernel
def add_transformed(
    left: SparseRows, source: RealArray, right: SparseRows, threads: int, target: RealArray
) -> None:
    """Each thread takes every n-th row of the target. The sums are in double precision."""
    arguments = [(left, source, right)]  # prange cannot take nested tuples apart.
    for thread in prange(threads):
        _share(arguments[0], np.intp(thread), threads, target)


@helper
def _share(arguments: tuple, thread: int, threads: int, target: RealArray) -> None:
    left, source, right = arguments
    components = np.uintp(source.shape[3])
    flat_source = source.reshape(len(source), source.shape[1], -1)
    half_transformed = np.empty(flat_source.shape[2])
    for i in range(thread, len(target), threads):
        if left.starts[i] == left.starts[i + 1]:
            continue
        for m in range(len(half_transformed)):
            half_transformed[m] = 0
        for k in range(left.starts[i], left.starts[i + 1]):
            weight = left.values[k]
            for n in range(len(source)):
                row = flat_source[n, left.columns[k]]
                for m in range(len(row)):
                    half_transformed[m] += weight * row[m]
        for j in range(target.shape[1]):
            for a in range(components):
                value = 0.0
                for l in range(right.starts[j], right.starts[j + 1]):
                    value += right.values[l] * half_transformed[right.columns[l] * components + a]
                target[i, j, a] += value
