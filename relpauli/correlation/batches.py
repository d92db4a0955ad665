"""Sums over pairs of occupied spinors, in batches that fit the memory.

Each batch takes one pass over the integrals for its occupied–virtual Cholesky vectors. It is then
paired with itself and with every earlier batch, whose vectors are read back from the disk.
"""

import math
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, starmap
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import RealArray
from relpauli.correlation.cholesky import Decomposition
from relpauli.correlation.interactions import Interaction
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.integrals.hermite_functions import HermiteFunctions
from relpauli.io.files import checked_folder, require_disk
from relpauli.io.saved_work import Arrays, SavedWork
from relpauli.runtime.progress import reported
from relpauli.runtime.resources import available_memory, require_memory

# Larger batches would save little time, and lose more work when a run is stopped.
_MOST_BYTES_IN_A_BATCH = 3 * 2**30
# Progress is reported after the pairs of this many occupied spinors.
_ROWS_AT_ONCE = 4
_PIVOT_FIELDS = ("gaussians", "owners", "powers", "factors")


class OccupiedBatch(NamedTuple):
    """Some of the occupied spinors, or of their Kramers pairs."""

    members: range
    vectors: Sequence[RealArray]
    """For each interaction, Coulomb's first, as `Transformation.vectors` gives them."""


PairSum: TypeAlias = Callable[[OccupiedBatch, OccupiedBatch], RealArray]


def summed_over_pairs(
    pair_sum: PairSum,
    integrals: SpinorIntegrals,
    memory: tuple[float, float],
    checkpoint: Any,
    fingerprint: str,
) -> RealArray:
    """`memory` is in bytes: the fixed part, and the vectors of each occupied spinor or pair."""
    count = len(integrals.indices("o"))
    size = _batch_size(count, *memory)
    with ExitStack() as stack:
        if checkpoint is None and size < count:
            checkpoint = stack.enter_context(tempfile.TemporaryDirectory(prefix="relpauli-"))
        run = _Run(pair_sum, integrals, checked_folder(checkpoint), fingerprint)
        return run.total(np.append(np.arange(0, count, size), count), count * memory[1])


def _batch_size(count: int, fixed_bytes: float, bytes_each: float) -> int:
    """Two batches are in memory at a time."""
    remedy = "Correlate fewer spinors, or raise the threshold."
    require_memory(fixed_bytes + 2 * bytes_each, "MP2", remedy)
    room = min(available_memory() - fixed_bytes, 2 * _MOST_BYTES_IN_A_BATCH)
    if count * bytes_each < room:
        return count
    batches = math.ceil(count / max(int(room / 2 / bytes_each), 1))
    return math.ceil(count / batches)


@dataclass(frozen=True)
class _Run:
    """A sum over batches. It saves each step in `folder`, if there is one, and resumes from it."""

    pair_sum: PairSum
    integrals: SpinorIntegrals
    folder: Path | None
    fingerprint: str

    def total(self, ends: Any, disk_bytes: float) -> RealArray:
        """`ends` are the limits of the batches. A resumed run keeps those that it began with."""
        summary = self._file("energies")
        ends = summary.group("batches").get("ends", ends)
        batches = list(starmap(range, pairwise(ends.tolist())))
        # Opening a file fails unless it has this run's fingerprint, so these are safe to delete.
        files = [
            path
            for interaction in self.integrals.interactions
            for part in ("pivots", *ends[:-1])
            if (path := self._file("vectors", interaction.name, part).path)
        ]
        if self.folder is not None and not summary.group(f"batch {len(batches) - 1}"):
            stored = sum(x.stat().st_size for x in files if x.exists())
            require_disk(disk_bytes - stored, self.folder, "MP2")
        summary.remembered("batches", lambda: {"ends": ends})
        sums = [
            summary.remembered(f"batch {k}", partial(self._with_earlier, members, batches[:k]))
            for k, members in enumerate(batches)
        ]
        for path in files:
            path.unlink(missing_ok=True)  # They are large, and only the sums are needed.
        return np.sum([x["energies"] for x in sums], axis=0)

    def _with_earlier(self, members: range, earlier: list[range]) -> Arrays:
        """The sum over the pairs within a batch, and between it and the earlier ones."""
        batch = self._batch(members)
        rows = [(1, slice(k, k + _ROWS_AT_ONCE)) for k in range(0, len(members), _ROWS_AT_ONCE)]
        total: Any = 0
        for others in [members, *earlier]:
            second = batch if others is members else self._batch(others)
            for part in reported("MP2 pairs", rows):
                first = OccupiedBatch(members[part], [x[part] for x in batch.vectors])
                total += self.pair_sum(first, second)
            del second
        return {"energies": total}

    def _batch(self, members: range) -> OccupiedBatch:
        saved = [
            self._file("vectors", x.name, members.start).remembered(
                "vectors", partial(self._vectors, x, members)
            )
            for x in self.integrals.interactions
        ]
        return OccupiedBatch(members, [x["vectors"] for x in saved])

    def _vectors(self, interaction: Interaction, members: range) -> Arrays:
        """Every batch must have the same pivots, so those are saved too."""
        transformation = self.integrals.transformation(interaction, "ov")

        def as_arrays() -> Arrays:
            pivots, factor = transformation.decomposition
            return {x: getattr(pivots, x) for x in _PIVOT_FIELDS} | {"factor": factor}

        arrays = self._file("vectors", interaction.name, "pivots").remembered("pivots", as_arrays)
        fields = {x: arrays[x] for x in _PIVOT_FIELDS}
        pivots = HermiteFunctions(**fields, longitudinal=interaction.longitudinal)
        transformation.decomposition = Decomposition(pivots, arrays["factor"])
        return {"vectors": transformation.vectors(self.integrals.columns("o")[:, members])}

    def _file(self, *words: object) -> SavedWork:
        name = "-".join(map(str, words))
        return SavedWork(self.folder and self.folder / f"{name}.h5", self.fingerprint)
