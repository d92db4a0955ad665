"""Estimates of the memory, disk space and arithmetic that coupled cluster will need."""

from bisect import bisect_left
from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from relpauli.correlation.cluster.solver import DIIS_LENGTH
from relpauli.correlation.interactions import Interaction
from relpauli.correlation.transformation import estimated_pivots, work_bytes
from relpauli.runtime.resources import available_memory, require_memory

# The most Cholesky vectors that one interaction needs, for each active spinor.
_VECTORS_PER_SPINOR = 10
# The usual number of CCSD iterations.
_ITERATIONS = 16


class Costs(NamedTuple):
    functions: int
    interactions: Sequence[Interaction]
    threshold: float
    threads: int
    occupied: int
    virtuals: int
    share: float
    """The share of the elements of a four-index array that the point group allows."""
    is_paired: bool

    def array_bytes(self, elements: float) -> float:
        return (8 if self.is_paired else 16) * self.share * elements

    def memory(self, only_mp2: bool = False) -> float:
        """An upper estimate, in bytes. `only_mp2` counts the step that finds natural spinors."""
        o, v = self.occupied, self.virtuals
        products = o * v if only_mp2 else (o + v) ** 2
        largest = max(np.multiply(self._pivots, [len(x.signs) for x in self.interactions]))
        vectors = self.array_bytes(products * self._vectors)
        # Before the vectors are labelled they are dense, and those of one label are copied twice.
        unlabelled = self.array_bytes(products * largest) * (1 / self.share + 2)
        transforming = work_bytes(self.functions, max(self._pivots), self.threads) + unlabelled
        solving = self.array_bytes(3 * (o * v) ** 2) if only_mp2 else self.solving_bytes
        return max(transforming + vectors, solving + 3 * vectors)

    @property
    def solving_bytes(self) -> float:
        """DIIS and the ring terms, the ovvv block while it is made, and each thread's slab."""
        o, v = self.occupied, self.virtuals
        return self.array_bytes(
            (DIIS_LENGTH / 2 + 8) * (o * v) ** 2 + (2 * o + 8 * self.threads) * v**3
        )

    @property
    def transformed_bytes(self) -> float:
        """What the blocks of H̄ with three virtual indices add to `solving_bytes`."""
        return self.array_bytes(2 * self.occupied * self.virtuals**3)

    @property
    def disk(self) -> float:
        """In a checkpoint: the amplitudes, twice while they are replaced."""
        return 2 * self.array_bytes((self.occupied * self.virtuals) ** 2 / 4)

    def operations(self, triples: bool) -> float:
        """Real multiplications and additions. One in single precision counts as a half."""
        o, v, n = self.occupied, self.virtuals, self.occupied + self.virtuals
        each = (4 if self.is_paired else 8) * self.share**2
        iteration = 2.25 * (o * v) ** 3 + o**2 * v**4 / 4 + self._vectors * v**4 / 8
        found = _ITERATIONS * each * iteration / (2 if self.is_paired and self.share > 0.3 else 1)
        found += triples * each * comb(o, 3) * 3 * n * v**3 / 4
        rows = np.dot(self._pivots, [len(x.signs) for x in self.interactions])
        return found + 16 * rows * n * self.functions * (n + self.functions)

    def require_memory(self, only_mp2: bool = False) -> None:
        def needed(virtuals: int) -> float:
            return self._replace(virtuals=virtuals).memory(only_mp2)

        most = max(bisect_left(range(self.virtuals), float(available_memory()), key=needed) - 1, 0)
        require_memory(
            needed(self.virtuals),
            f"Coupled cluster with {self.occupied} occupied and {self.virtuals} virtual spinors",
            f"At most {most} virtual ones fit. Make fewer spinors active"
            + ("." if only_mp2 else ", or keep fewer with natural_threshold."),
        )

    @property
    def _pivots(self) -> list[int]:
        return [estimated_pivots(self.functions, x, self.threshold) for x in self.interactions]

    @property
    def _vectors(self) -> int:
        most = _VECTORS_PER_SPINOR * (self.occupied + self.virtuals)
        pairs = zip(self._pivots, self.interactions, strict=True)
        return sum(min(pivots * len(x.signs), most) for pivots, x in pairs)
