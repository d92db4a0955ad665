"""K for one term: prepare the densities, run the kernel on each class of quartets, finish.

Each thread adds to a K of its own. So that these copies stay small however many threads there
are, the bra pairs are taken in tiles, and a copy holds only the rows that one tile touches.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, product
from math import prod
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.fock.direct.exchange_kernel import Density, Job, add_exchange
from relpauli.fock.direct.hermite_map import HermiteMap, shell_maxima
from relpauli.fock.direct.pairs import PairClass, PairClasses
from relpauli.fock.direct.precision import Pass, gains_by_single_precision, passes
from relpauli.fock.direct.screening import Screen, passing_share, reaching_bras
from relpauli.fock.direct.sparse_kernel import add_transformed
from relpauli.fock.distributions import WHOLE
from relpauli.fock.memory import tile_bytes
from relpauli.fock.term import Term
from relpauli.integrals.rys_kernel import quartet_class
from relpauli.integrals.shells import cartesian_count
from relpauli.runtime.mpi import Share
from relpauli.runtime.progress import call_count, reported
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import adjoint
from relpauli.symmetry.representations import Representation
from relpauli.system.basis import Basis


class Bras(NamedTuple):
    """This MPI rank's bra pairs of one class, and the classes of kets that they are paired with."""

    kind: PairClass
    chosen: IndexArray
    degeneracies: RealArray
    """Of every pair in the class, times the number of pairs that it stands for."""
    kets: Sequence[PairClass]


class Parts(NamedTuple):
    """The real matrices that some densities consist of: all time-even parts, then the odd ones."""

    values: list[RealArray]
    """Each is [row, column, component]."""
    even_owners: list[int]
    """The index of the density behind each time-even part. A purely time-odd density has none."""
    odd_owners: list[int]
    """The same for each time-odd part. A negligible one is left out."""
    sizes: RealArray
    """As in `Density`."""


class ExchangeEngine:
    """Builds K_μν = Σ Ω_μλ D_λκ Ω_κν, with rows from the term's bra and columns from its ket."""

    def __init__(
        self,
        basis: Basis,
        classes: PairClasses,
        threads: int,
        share: Share,
    ) -> None:
        self.threads = threads
        self._basis = basis
        self._classes = classes
        self._share = share
        self._rows = {x: HermiteMap.of(basis, WHOLE[x].components) for x in classes}
        self._columns = self._rows

    def matrices(
        self,
        term: Term,
        densities: Sequence[QuaternionMatrix],
        threshold: float,
        group: Sequence[Representation],
    ) -> list[QuaternionMatrix]:
        """The skeleton of K under `group`, for each density."""
        parts = self.parts(term, densities, threshold)
        sums = [np.zeros(x.shape) for x in parts.values]
        shell_groups = self._shell_groups(term, parts)
        calls = [
            call
            for one_pass in self.passes(threshold)
            for call in self._tiled_calls(term, group, parts.sizes, one_pass, shell_groups)
        ]
        tiles = groupby(reported(f"{term.name} exchange", calls), itemgetter(0))
        for (precision, tile), in_tile in tiles:
            shells = np.isin(shell_groups, tile)
            self._add_tile(term, parts, precision, shells, map(itemgetter(1), in_tile), sums)
        owners = parts.even_owners, parts.odd_owners
        del parts
        return self._assembled(term, sums, *owners)

    def passes(self, threshold: float) -> list[Pass]:
        return passes(threshold, gains_by_single_precision(self._basis))

    def parts(self, term: Term, densities: Sequence[QuaternionMatrix], threshold: float) -> Parts:
        rows = self._rows[term.bra.block]
        columns = self._columns[term.ket.block]
        joined = [self._to_kernel(term, self._joined(term, density)) for density in densities]
        largest_integral = prod(
            max(kind.pairs.bounds[0] for kind in self._classes[x.block])
            for x in (term.bra, term.ket)
        )
        sizes = [np.max([shell_maxima(x.real, rows, columns) for x in joined], axis=0)]
        odd_sizes = {
            k: shell_maxima(x.imag, rows, columns)
            for k, x in enumerate(joined)
            if np.iscomplexobj(x)
        }
        owners = [k for k, x in odd_sizes.items() if x.max() * largest_integral > threshold]
        if owners:
            sizes.append(np.max([odd_sizes[k] for k in owners], axis=0))
        even = [k for k, x in enumerate(joined) if k not in owners or x.real.any()]
        values = [joined[k].real for k in even] + [joined[k].imag for k in owners]
        values = [np.ascontiguousarray(np.moveaxis(x, 0, -1)) for x in values]
        return Parts(values, even, owners, np.array(sizes))

    def in_hermites(
        self, term: Term, parts: Parts, precision: type, shells: IndexArray | None = None
    ) -> Density:
        """The density for the kernel, with the rows that the mask `shells` chooses, or all."""
        rows = self._rows[term.bra.block]
        columns = self._columns[term.ket.block]
        if shells is not None:
            rows = rows.of_shells(shells)
        components = parts.values[0].shape[2]
        values: RealArray = np.zeros(
            (len(parts.values), rows.size, columns.size, components), precision
        )
        for part, target in zip(parts.values, values, strict=True):
            add_transformed(rows.to_hermites, part[None], columns.to_hermites, self.threads, target)
        # The kernel moves four numbers at a time: a quaternion, or four neighbours in a row.
        return Density(
            values.reshape(len(values), rows.size, -1, 4),
            len(parts.even_owners),
            parts.sizes,
            parts.sizes.max(axis=(0, 2)),
            rows.hermite_starts,
            columns.hermite_starts * components // 4,
        )

    def bras(self, term: Term, group: Sequence[Representation]) -> Iterator[Bras]:
        kets = self._classes[term.ket.block]
        for i, kind in enumerate(self._classes[term.bra.block]):
            weights = self._share.of(kind.weights(group), i)
            # With one distribution on both sides, (ab|cd) stands for (cd|ab) too.
            met = kets[: i + 1] if term.bra is term.ket else kets
            yield Bras(kind, np.flatnonzero(weights), weights * kind.pairs.degeneracies, met)

    def calls(
        self,
        term: Term,
        bras: Bras,
        kets: PairClass,
        sizes: RealArray,
        one_pass: Pass,
        raised: int | None = None,
    ) -> Iterator[tuple[float, tuple]]:
        """The estimated operations and the first arguments of each call of a kernel.

        For a gradient, `raised` says which of the four functions has one more derivative.
        """
        degrees = list(bras.kind.degrees + kets.degrees)
        if raised is not None:
            degrees[raised] += 1
        kind = quartet_class(tuple(degrees), term.longitudinal, one_pass.precision)
        kind = kind._replace(operator=term.exchange_operator)
        na, nb, nc, nd = map(cartesian_count, bras.kind.momenta + kets.momenta)
        pairs = bras.kind.in_precision(one_pass.precision)._replace(degeneracies=bras.degeneracies)
        screen = _screen(bras.kind, kets, one_pass)
        contraction = self._contraction(term, one_pass.precision)
        cost: float = len(kets) * (1000 + 50 * len(kind.bra_offsets) * len(kind.ket_offsets))
        if call_count(len(bras.chosen), cost, self.threads) > 1:
            cost *= passing_share(screen, pairs, bras.chosen, kets.pairs, sizes)
        # Costs fall along the list of bras, so each call takes every n-th one.
        count = call_count(len(bras.chosen), cost, self.threads)
        for first in range(count):
            job = Job(contraction, (na, nb, nc, nd), screen, bras.chosen[first::count].copy())
            yield cost * len(job.bras), (job, kind, pairs, kets.in_precision(one_pass.precision))

    def _shell_groups(self, term: Term, parts: Parts) -> IndexArray:
        """The group of each row shell. A tile is the pairs between two groups."""
        rows = self._rows[term.bra.block]
        row_bytes = 8 * parts.values[0].shape[2] * self._columns[term.ket.block].size
        # There is a copy of K for each thread, and one of the density.
        most_rows = tile_bytes(self._basis, self.threads) / ((self.threads + 1) * row_bytes)
        groups = 1 if rows.size <= most_rows else int(np.ceil(2 * rows.size / most_rows))
        return rows.hermite_starts * groups // rows.size

    def _tiled_calls(
        self,
        term: Term,
        group: Sequence[Representation],
        sizes: RealArray,
        one_pass: Pass,
        shell_groups: IndexArray,
    ) -> list[tuple[float, tuple[tuple, tuple]]]:
        """As `calls`, tile by tile. The precision and the tile's two groups precede each call."""
        found = []
        groups = int(shell_groups.max()) + 1
        for bras in self.bras(term, group):
            pairs = bras.kind.pairs
            tiles = np.sort(shell_groups[pairs.shells], axis=1) @ [groups, 1]
            for kets in bras.kets:
                screen = _screen(bras.kind, kets, one_pass)
                chosen = reaching_bras(screen, pairs, bras.chosen, kets.pairs, sizes)
                for tile in np.unique(tiles[chosen]).tolist():
                    in_tile = bras._replace(chosen=chosen[tiles[chosen] == tile])
                    key = one_pass.precision, divmod(tile, groups)
                    calls = self.calls(term, in_tile, kets, sizes, one_pass)
                    found += [(cost, (key, arguments)) for cost, arguments in calls]
        return sorted(found, key=lambda call: call[1][0][1])

    def _add_tile(
        self,
        term: Term,
        parts: Parts,
        precision: type,
        shells: IndexArray,
        calls: Iterator[tuple],
        sums: list[RealArray],
    ) -> None:
        density = self.in_hermites(term, parts, precision, shells)
        copies: RealArray = np.zeros((self.threads, *density.values.shape), precision)
        for arguments in calls:
            add_exchange(*arguments, density, copies)
        self._add_from_hermites(term, shells, copies, sums)

    def _add_from_hermites(
        self, term: Term, shells: IndexArray, copies: RealArray, sums: Sequence[RealArray]
    ) -> None:
        """Add each thread's K[part, row, column, 4], for the rows of these shells, to `sums`."""
        rows = self._rows[term.bra.block].of_shells(shells)
        columns = self._columns[term.ket.block]
        # The rows of the parts follow one another.
        stacked = copies.reshape(len(copies), len(sums) * rows.size, columns.size, -1)
        for n, total in enumerate(sums):
            of_part = rows.to_functions.shifted(n * rows.size)
            add_transformed(of_part, stacked, columns.to_functions, self.threads, total)

    def _assembled(
        self, term: Term, sums: list[RealArray], even_owners: list[int], odd_owners: list[int]
    ) -> list[QuaternionMatrix]:
        """K of each density, from the K of each part in `sums`. That list is emptied."""
        sums[:] = (np.moveaxis(x, -1, 0) for x in sums)
        joined = {owner: sums.pop(0) for owner in even_owners}
        for owner in odd_owners:
            joined[owner] = joined.get(owner, 0) + 1j * sums.pop(0)
        return [self._split(term, self._from_kernel(term, joined[k])) for k in sorted(joined)]

    def _joined(self, term: Term, density: QuaternionMatrix) -> Array:
        """The blocks that the term reads, as one matrix."""
        blocks = [[density.block(r + c) for c in term.ket.components] for r in term.bra.components]
        return blocks[0][0] if term.bra.symmetric else np.block(blocks)

    def _split(self, term: Term, joined: Array) -> QuaternionMatrix:
        if term.bra is term.ket:
            joined += adjoint(joined)
        n = self._basis.size
        names = product(enumerate(term.bra.components), enumerate(term.ket.components))
        return QuaternionMatrix(
            {
                r + c: joined[:, i * n : (i + 1) * n, j * n : (j + 1) * n]
                for (i, r), (j, c) in names
                if r + c != "SL"
            }
        )

    def _contraction(self, term: Term, precision: type) -> int:
        return term.exchange_address(precision)

    def _to_kernel(self, term: Term, joined: Array) -> Array:
        return joined

    def _from_kernel(self, term: Term, joined: Array) -> Array:
        return joined


def _screen(bras: PairClass, kets: PairClass, one_pass: Pass) -> Screen:
    return Screen(kets.by_shell, bras is kets, one_pass.threshold, one_pass.limits)
