"""K by the screening and integrals of `ExchangeEngine`, with one real number per quaternion."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.fock.direct.axial.tables import axial_class
from relpauli.fock.direct.exchange import Bras, ExchangeEngine
from relpauli.fock.direct.pairs import PairClass, PairClasses
from relpauli.fock.direct.precision import Pass
from relpauli.fock.term import Term
from relpauli.runtime.mpi import Share
from relpauli.symmetry.phases import Phases, basis_phases
from relpauli.system.basis import Basis


class AxialExchangeEngine(ExchangeEngine):
    """The kernel moves four numbers at a time, so each shell's columns are padded to fours."""

    def __init__(self, basis: Basis, classes: PairClasses, threads: int, share: Share) -> None:
        super().__init__(basis, classes, threads, share)
        self._columns = {block: rows.padded(4) for block, rows in self._rows.items()}

    def calls(
        self,
        term: Term,
        bras: Bras,
        kets: PairClass,
        sizes: RealArray,
        one_pass: Pass,
        raised: int | None = None,
    ) -> Iterator[tuple[float, tuple]]:
        kind, table = axial_class(term, bras.kind.momenta + kets.momenta, one_pass.precision)
        kind = kind._replace(operator=term.exchange_operator)
        for cost, (job, _, *pairs) in super().calls(term, bras, kets, sizes, one_pass):
            na, nb, nc, nd = job.components
            axial = job._replace(components=(na, nb, -(-nc // 4), -(-nd // 4)), axial=table)
            yield cost, (axial, kind, *pairs)

    def _contraction(self, term: Term, precision: type) -> int:
        return 0

    def _to_kernel(self, term: Term, joined: Array) -> Array:
        return self._phases_for(term).removed(joined)

    def _from_kernel(self, term: Term, joined: Array) -> Array:
        return self._phases_for(term).restored(joined)

    def _phases_for(self, term: Term) -> Phases:
        return self._phases if term.bra.symmetric else self._phases_of_both

    @cached_property
    def _phases(self) -> Phases:
        return Phases(basis_phases(self._basis))

    @cached_property
    def _phases_of_both(self) -> Phases:
        """The phases of the large functions, followed by those of the small ones."""
        return Phases(np.tile(basis_phases(self._basis), 2))
