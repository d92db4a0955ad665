"""K from the same screening and integrals as in general, with real numbers for quaternions."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.fock.direct.axial.tables import axial_class
from relpauli.fock.direct.exchange import ClassPair, ExchangeEngine
from relpauli.fock.direct.exchange_kernel import Density
from relpauli.fock.direct.hermite_map import Side, from_hermites, to_hermites
from relpauli.fock.term import Term
from relpauli.symmetry.phases import Phases, basis_phases


class AxialExchangeEngine(ExchangeEngine):
    """The kernel moves four numbers at a time, so each shell's columns are padded to fours."""

    def calls(
        self, term: Term, pair: ClassPair, threshold: float, raised: int | None = None
    ) -> Iterator[tuple[float, tuple]]:
        kind, table = axial_class(term, pair.bras.momenta + pair.kets.momenta)
        offsets = self._padded[term.ket.block].hermite_starts[pair.kets.pairs.shells] // 4
        for cost, (job, _, bras, kets) in super().calls(term, pair, threshold):
            na, nb, nc, nd = job.components
            axial = job._replace(components=(na, nb, -(-nc // 4), -(-nd // 4)), axial=table)
            yield cost, (axial, kind, bras, kets._replace(offsets=offsets))

    def _contraction(self, term: Term) -> int:
        return 0

    def _to_kernel(self, term: Term, joined: ComplexArray, negligible: float) -> Density:
        rows, columns = self._sides[term.bra.block], self._padded[term.ket.block]
        density = to_hermites(self._phases_for(term).removed(joined), rows, columns, negligible)
        return density._replace(values=density.values.reshape(*density.values.shape[:2], -1, 4))

    def _from_kernel(self, term: Term, values: RealArray) -> ComplexArray:
        rows, columns = self._sides[term.bra.block], self._padded[term.ket.block]
        numbers = from_hermites(values.reshape(*values.shape[:2], -1, 1), rows, columns)
        return self._phases_for(term).restored(numbers)

    def _phases_for(self, term: Term) -> Phases:
        return self._phases if term.bra.symmetric else self._phases_of_both

    @cached_property
    def _phases(self) -> Phases:
        return Phases(basis_phases(self._basis))

    @cached_property
    def _phases_of_both(self) -> Phases:
        """Over the large functions and then the small."""
        return Phases(np.tile(basis_phases(self._basis), 2))

    @cached_property
    def _padded(self) -> dict[str, Side]:
        return {block: side.padded(4) for block, side in self._sides.items()}
