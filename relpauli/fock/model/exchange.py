"""Seminumerical (LL|LL) exchange (COSX): one electron on a grid, and the other integrated exactly.

    K_μν = Σ_g X_μg G_νg,      G_νg = Σ_κ A_νκ(g) F_κg,      F_κg = Σ_λ D_λκ X_λg,

with X_μg = √w_g χ_μ(r_g). The first and last steps are matrix products, and the kernel does the
middle one. K is then made Hermitian, which makes it the derivative of the energy on the grid.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.fock.direct.pairs import PairClass
from relpauli.fock.model.exchange_kernel import (
    BLOCK,
    Amplitudes,
    Blocks,
    GridPairs,
    add_block,
    add_potentials,
    rows_from_blocks,
    sort_into_blocks,
)
from relpauli.integrals.grids import Grid, compact_batches
from relpauli.integrals.hermite import spherical_products
from relpauli.integrals.point_potential import (
    PointRecurrence,
    fits_single_precision,
    point_recurrence,
)
from relpauli.integrals.range_separation import COULOMB, ExchangeOperator
from relpauli.integrals.shells import monomials
from relpauli.integrals.values import Derivatives, ShellTable, fill_values
from relpauli.runtime.lane_arrays import aligned_zeros
from relpauli.runtime.progress import reported
from relpauli.runtime.threads import in_threads
from relpauli.spin.quaternions import adjoint
from relpauli.system.basis import Basis

# The points in one matrix product. It is a multiple of the kernel's block on every processor.
_BATCH = 256
# A shell is left out of a batch where its norm is below this many times the threshold. That is
# safe, since K is quadratic in the values X, and so has a second small factor.
_VALUE_THRESHOLD = 30
# Relative to the density. A finer threshold would only add what single precision rounds away.
_FINEST_THRESHOLD = 1e-12
# Coefficients below this share of the largest are rounding.
_ZERO = 1e-12
# Negligible rows are dropped only from a component of D that is below this share of the largest.
_MINOR_PART = 0.5

_Columns: TypeAlias = tuple[IndexArray, RealArray]
"""The indices of some columns of a matrix, and those columns."""


class CosxBatch(NamedTuple):
    points: RealArray
    """(3, _BATCH)."""
    root_weights: RealArray
    blocks: Blocks
    shell_sizes: RealArray
    """Of each shell: the largest norm of an X_μ over the batch."""


def batches_of(grid: Grid) -> list[Grid]:
    """Batches of nearby points, sorted into compact blocks. Zero-weight points pad a short one."""
    batches = []
    for members in compact_batches(grid.points, _BATCH):
        members = members[np.concatenate(list(compact_batches(grid.points[members], BLOCK)))]
        padding = (0, _BATCH - len(members))
        batch = grid.among(np.pad(members, padding, "edge"))
        batches.append(batch._replace(weights=np.pad(grid.weights[members], padding)))
    return batches


class GridExchange:
    """For the pairs of `classes`, on some batches of a grid."""

    def __init__(self, basis: Basis, classes: Sequence[PairClass], threads: int) -> None:
        self._threads = threads
        self._table = ShellTable.of(basis)
        self._no_derivative = Derivatives.of(basis, monomials(0))
        self._starts = np.append(basis.offsets, basis.size)
        self._shells = np.repeat(np.arange(len(basis.offsets)), np.diff(self._starts))
        self._classes = [x for kind in classes for x in _grid_pairs(basis, kind)]

    def prepared(self, batches: Sequence[Grid]) -> list[CosxBatch]:
        return list(in_threads(self._prepared, batches, self._threads))

    def matrices(
        self,
        batches: Sequence[CosxBatch],
        densities: Sequence[Array],
        threshold: float,
        negligible: float = 0,
        operator: ExchangeOperator = COULOMB,
    ) -> list[Array]:
        """K for each LL block (4, N, N). Its real and imaginary components all go in one pass.

        A component's row is left out if it is below `negligible` times the largest element of all.
        That confines the spin–orbit components to the heavy atoms and their neighbours.
        """
        parts = [x for d in densities for x in ([*d.real, *d.imag] if np.iscomplexobj(d) else d)]
        row_sizes = np.array([np.abs(x).max(axis=1) for x in parts])
        # Single precision has a short range, so the largest element of D is scaled to one.
        unit = row_sizes.max()
        cutoff = negligible * unit
        kept = {}
        for k, sizes in enumerate(row_sizes):
            if sizes.max() > max(threshold, cutoff):
                is_minor = sizes.max() < _MINOR_PART * unit
                kept[k] = np.flatnonzero(sizes > (cutoff if is_minor else 0))
        n = len(parts[0])
        sums = np.zeros((len(parts), n, n))
        if kept:
            scaled = [(x, (parts[k][:, x] / unit).astype(np.float32)) for k, x in kept.items()]
            relative = max(threshold / unit, _FINEST_THRESHOLD)
            work = partial(self._of_batch, scaled, relative, operator)
            found = np.zeros((len(kept), n, n), np.float32)
            calls = reported("COSX exchange", [(1, batch) for batch in batches])
            for rows, blocks in in_threads(work, calls, self._threads):
                for total, (columns, block) in zip(found, blocks, strict=True):
                    add_block(block, rows, columns, total)
            sums[list(kept)] = unit * found
        quaternions = iter(sums.reshape(-1, 4, n, n))
        results = []
        for density in densities:
            half = next(quaternions)
            half = half + 1j * next(quaternions) if np.iscomplexobj(density) else half
            results.append((half + adjoint(half)) / 2)
        return results

    def _of_batch(
        self,
        parts: Sequence[_Columns],
        threshold: float,
        operator: ExchangeOperator,
        batch: CosxBatch,
    ) -> tuple[IndexArray, list[_Columns]]:
        """The rows μ that a batch reaches and, in those rows, each part's K."""
        n = self._starts[-1]
        blocks = _BATCH // BLOCK
        functions, values = self._values(batch, batch.shell_sizes > _VALUE_THRESHOLD * threshold)
        amplitudes = Amplitudes(
            aligned_zeros((blocks, len(parts), n, BLOCK), np.float32),
            np.zeros((blocks, len(batch.shell_sizes), len(parts)), np.float32),
            np.zeros((blocks, len(batch.shell_sizes)), np.float32),
        )
        # What a block adds to K is at most this times A F.
        reach = np.abs(values).reshape(-1, blocks, BLOCK).sum(axis=2).max(axis=0, initial=0)
        scales = reach / np.float32(threshold)
        for part, (columns, density) in enumerate(parts):
            within = np.isin(functions, columns, kind="table")
            by_function = density[functions[within]].T @ values[within]
            sort_into_blocks(by_function, columns, self._shells, scales, part, amplitudes)
        potentials = aligned_zeros(amplitudes.values.shape, np.float32)
        for plan, pairs in self._classes:
            add_potentials(plan, operator, pairs, batch.blocks, amplitudes, potentials)
        reached = (rows_from_blocks(potentials, part) for part in range(len(parts)))
        return functions, [(columns, values @ rows.T) for columns, rows in reached]

    def _values(self, batch: CosxBatch, chosen: Array) -> tuple[IndexArray, RealArray]:
        """The functions of the shells that a mask chooses, and X[μ, g] for them."""
        functions = np.flatnonzero(np.repeat(chosen, np.diff(self._starts)))
        values = np.empty((1, len(functions), _BATCH))
        fill_values(self._table, self._no_derivative, np.flatnonzero(chosen), batch.points, values)
        return functions, (values[0] * batch.root_weights).astype(np.float32)

    def _prepared(self, grid: Grid) -> CosxBatch:
        points = grid.points.reshape(-1, BLOCK, 3)
        centres = (points.max(axis=1) + points.min(axis=1)) / 2
        offsets = aligned_zeros((len(points), 3, BLOCK), np.float32)
        offsets[:] = (points - centres[:, None]).swapaxes(1, 2)
        blocks = Blocks(centres, np.linalg.norm(offsets, axis=1).max(axis=1), offsets)
        batch = CosxBatch(grid.points.T.copy(), np.sqrt(grid.weights), blocks, np.zeros(0))
        _, values = self._values(batch, np.ones(len(self._starts) - 1, bool))
        sizes = np.maximum.reduceat(np.linalg.norm(values, axis=1), self._starts[:-1])
        return batch._replace(shell_sizes=sizes)


def _grid_pairs(basis: Basis, kind: PairClass) -> Iterator[tuple[PointRecurrence, GridPairs]]:
    """The pairs on one atom make a class of their own, since most of their E are zero.

    A pair that is too tight for single precision is too tight for the grid, and is left out.
    """
    degree = sum(kind.momenta)
    first, second = kind.both_shells(basis)
    order = np.lexsort(kind.shells.T[::-1])
    order = order[fits_single_precision(degree, kind.gaussians[order, 0])]
    on_one_atom = np.equal(*basis.shell_atoms[kind.shells[order].T])
    for members in (order[on_one_atom], order[~on_one_atom]):
        if not len(members):
            continue
        shells = kind.shells[members]
        p = kind.gaussians[members, 0]
        centres = kind.gaussians[members, 1:4] + kind.gaussians[members, 5:]
        expansions = spherical_products(first[members], second[members], (0, 0))[:, 0, 0]
        # In units of p^(t/2), every R_t is of order one, and falls off at least as 1/√T.
        sizes = np.abs(expansions) * p[:, None, None, None] ** (monomials(degree).sum(axis=1) / 2)
        largest = 2 * np.pi / p * sizes.sum(axis=3).max(axis=(1, 2))
        used = np.any(sizes > _ZERO * sizes.max(axis=(1, 2, 3), keepdims=True), axis=0)
        factors = 2 * np.pi / p * kind.pairs.degeneracies[members]
        pairs = GridPairs(
            shells.astype(np.uint32),
            basis.offsets[shells].astype(np.uint32),
            np.column_stack([p, centres]),
            np.column_stack([largest, largest / np.sqrt(p)]).astype(np.float32),
            (factors[:, None] * expansions[:, used]).astype(np.float32, order="C"),
            np.nonzero(used)[2].astype(np.uint32),
            np.cumsum(used.sum(axis=2)).reshape(used.shape[:2]).astype(np.uint32),
        )
        yield point_recurrence(degree), pairs
