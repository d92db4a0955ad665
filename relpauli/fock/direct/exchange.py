"""K for one term: prepare the density, run the kernel on each class of quartets, finish."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relpauli.arrays import ComplexArray, RealArray
from relpauli.basis import Basis
from relpauli.fock.blocks import Blocks, block_of, small_scale
from relpauli.fock.direct.exchange_kernel import Density, Job, add_exchange
from relpauli.fock.direct.pairs import PairClass, PairClasses
from relpauli.fock.direct.slices import Share, reported, slices
from relpauli.fock.direct.symmetrise import Action
from relpauli.fock.distributions import WHOLE, Distribution
from relpauli.fock.term import EXCHANGE, Term
from relpauli.integrals.hermite import basis_in_hermites
from relpauli.integrals.rys_kernel import quartet_class
from relpauli.integrals.shells import cartesian_count
from relpauli.quaternions import adjoint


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
        hermites = basis_in_hermites(basis, 0)
        self._classes, self.threads, self._share = classes, threads, share
        self._sides = {x: _Side.of(basis, hermites, WHOLE[x], speed_of_light) for x in classes}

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
        exchange = _finish(accumulators.sum(axis=0), rows, columns)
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
        return _prepare(joined, rows, columns, threshold / largest_bounds)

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
        settings = (EXCHANGE.address(term.exchange), (na, nb, nc, nd), bras is kets)
        cost = len(kets) * (1000 + 50 * len(kind.bra_places) * len(kind.ket_places))
        for first, last in slices(len(chosen), cost, self.threads):
            job = Job(*settings, threshold, chosen[first:last])
            yield cost * (last - first), (job, kind, weighted, kets.pairs)


@dataclass(frozen=True)
class _Side:
    """The rows or columns of a density: the large functions, the small ones, or both."""

    names: str
    in_hermites: sparse.csr_array
    shell_starts: np.ndarray

    @classmethod
    def of(cls, basis: Basis, hermites: sparse.csr_array, x: Distribution, c: float) -> "_Side":
        scaled = [hermites * small_scale(name, c) for name in x.components]
        starts = [basis.offsets + k * basis.size for k in range(len(scaled))]
        return cls(x.components, sparse.block_diag(scaled, format="csr"), np.concatenate(starts))


def _prepare(density: ComplexArray, rows: _Side, columns: _Side, negligible: float) -> Density:
    parts = [density.real, density.imag]
    sizes = [_shell_maxima(part, rows, columns) for part in parts]
    count = 2 if sizes[1].max() > negligible else 1
    values = np.empty((count, rows.in_hermites.shape[1], columns.in_hermites.shape[1], 4))
    for part, a in np.ndindex(count, 4):
        values[part, :, :, a] = rows.in_hermites.T @ (parts[part][a] @ columns.in_hermites)
    return Density(values, np.array(sizes[:count]), np.max(sizes, axis=(0, 2)))


def _shell_maxima(part: RealArray, rows: _Side, columns: _Side) -> RealArray:
    squares = np.maximum.reduceat(np.einsum("aij,aij->ij", part, part), rows.shell_starts, axis=0)
    return np.sqrt(np.maximum.reduceat(squares, columns.shell_starts, axis=1))


def _finish(values: RealArray, rows: _Side, columns: _Side) -> ComplexArray:
    exchange = np.zeros((4, rows.in_hermites.shape[0], columns.in_hermites.shape[0]), complex)
    for part, a in np.ndindex(len(values), 4):
        target = exchange.imag if part else exchange.real
        target[a] = rows.in_hermites @ values[part, :, :, a] @ columns.in_hermites.T
    return exchange
