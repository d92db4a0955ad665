"""K for one term: prepare the density, run the kernel on each class of quartets, finish."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.fock.direct.exchange_kernel import Density, Job, add_exchange
from relpauli.fock.direct.hermite_map import Side, from_hermites, to_hermites
from relpauli.fock.direct.pairs import PairClass, PairClasses
from relpauli.fock.distributions import WHOLE
from relpauli.fock.term import EXCHANGE, Term
from relpauli.integrals.rys_kernel import quartet_class
from relpauli.integrals.shells import cartesian_count
from relpauli.runtime.mpi import Share
from relpauli.runtime.progress import reported, slices
from relpauli.spin.matrices import Blocks, block_of
from relpauli.spin.quaternions import adjoint
from relpauli.symmetry.representations import Action
from relpauli.system.basis import Basis


class ClassPair(NamedTuple):
    bras: PairClass
    weights: RealArray
    """Of each bra: 0 if symmetry or another rank takes care of it."""
    kets: PairClass


class ExchangeEngine:
    """Builds K_μν = Σ Ω_μλ D_λκ Ω_κν, with rows from the term's bra and columns from its ket."""

    def __init__(
        self,
        basis: Basis,
        classes: PairClasses,
        speed_of_light: float,
        threads: int,
        share: Share,
    ) -> None:
        self._basis, self._classes, self.threads, self._share = basis, classes, threads, share
        self._sides = {x: Side.of(basis, WHOLE[x].components, speed_of_light) for x in classes}

    def matrix(
        self, term: Term, density: Blocks, threshold: float, actions: Sequence[Action]
    ) -> Blocks:
        """The skeleton of K under `actions`."""
        if term.exchange is None:
            return {}
        rows, columns = self._sides[term.bra.block], self._sides[term.ket.block]
        prepared = self.prepared(term, density, threshold)
        accumulators = np.zeros((self.threads, *prepared.values.shape))
        calls = [
            call
            for pair in self.class_pairs(term, actions)
            for call in self.calls(term, pair, threshold)
        ]
        for arguments in reported(f"{term.name} exchange", calls):
            add_exchange(*arguments, prepared, accumulators)
        exchange = self._from_kernel(term, accumulators.sum(axis=0))
        if term.bra is term.ket:
            exchange += adjoint(exchange)
        n = exchange.shape[1] // len(rows.names)
        return {
            r + c: exchange[:, i * n : (i + 1) * n, j * n : (j + 1) * n]
            for (i, r), (j, c) in product(enumerate(rows.names), enumerate(columns.names))
            if r + c != "SL"
        }

    def prepared(self, term: Term, density: Blocks, threshold: float) -> Density:
        blocks = term.bra.block, term.ket.block
        rows, columns = (self._sides[x] for x in blocks)
        joined = np.block([[block_of(density, r + c) for c in columns.names] for r in rows.names])
        largest_bounds = prod(
            max(kind.pairs.bounds[0] for kind in self._classes[x]) for x in blocks
        )
        return self._to_kernel(term, joined, threshold / largest_bounds)

    def class_pairs(self, term: Term, actions: Sequence[Action]) -> Iterator[ClassPair]:
        for i, bras in enumerate(self._classes[term.bra.block]):
            weights = self._share.of(bras.weights(actions), i)
            for kets in self._classes[term.ket.block][: i + 1 if term.bra is term.ket else None]:
                yield ClassPair(bras, weights, kets)

    def calls(
        self, term: Term, pair: ClassPair, threshold: float, raised: int | None = None
    ) -> Iterator[tuple[float, tuple]]:
        """The estimated operations and the first arguments of each call of a kernel."""
        (bras, weights, kets), chosen = pair, np.flatnonzero(pair.weights)
        weighted = bras.pairs._replace(degeneracies=weights * bras.pairs.degeneracies)
        degrees = tuple(n + (k == raised) for k, n in enumerate(bras.degrees + kets.degrees))
        kind = quartet_class(degrees, term.longitudinal)
        na, nb, nc, nd = map(cartesian_count, bras.momenta + kets.momenta)
        settings = (self._contraction(term), (na, nb, nc, nd), bras is kets)
        cost = len(kets) * (1000 + 50 * len(kind.bra_places) * len(kind.ket_places))
        for first, last in slices(len(chosen), cost, self.threads):
            job = Job(*settings, threshold, chosen[first:last])
            yield cost * (last - first), (job, kind, weighted, kets.pairs)

    def _contraction(self, term: Term) -> int:
        return EXCHANGE.address(term.exchange)

    def _to_kernel(self, term: Term, joined: ComplexArray, negligible: float) -> Density:
        rows, columns = self._sides[term.bra.block], self._sides[term.ket.block]
        return to_hermites(joined, rows, columns, negligible)

    def _from_kernel(self, term: Term, values: RealArray) -> ComplexArray:
        return from_hermites(values, self._sides[term.bra.block], self._sides[term.ket.block])
