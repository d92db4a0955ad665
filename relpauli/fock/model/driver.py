"""The approximate (LL|LL) build: J by density fitting (RI-J), and K seminumerically (COSX).

It is linear in D and symmetric, as the exact V is, so it is the derivative of an energy.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.constants import SPEED_OF_LIGHT
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.hermite_densities import Potential
from relpauli.fock.direct.pairs import PairClass
from relpauli.fock.distributions import LARGE_CHARGE
from relpauli.fock.model.exchange import CosxBatch, GridExchange, batches_of
from relpauli.fock.model.fitting import (
    CoulombMetric,
    fitted_potential,
    fitting_functions,
    projections,
    unassigned,
)
from relpauli.fock.term import Weighted
from relpauli.integrals.grids import Grid, GridSize, molecular_grid
from relpauli.integrals.range_separation import ExchangeOperator
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.threads import thread_count, using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.representations import Representation, atom_weights
from relpauli.symmetry.usable_symmetry import Shortcuts, UsableSymmetry
from relpauli.system.basis import Basis

# Pairs with a smaller Schwarz bound are left out.
_SMALLEST_BOUND = 1e-7
# The screening errors in J add up, and J is cheap. So its threshold is this many times lower.
_FINER_COULOMB = 10


class Model(NamedTuple):
    grid: GridSize
    fitted: bool = True
    """Whether J is by RI-J. If not, J is exact."""
    negligible: float = 0
    """As in `GridExchange.matrices`."""

    def divided(self, terms: Sequence[Weighted]) -> tuple[list[Weighted], list[Weighted]]:
        """The terms to build exactly, and those to approximate."""
        exact = [x for x in terms if x.term.ket is not LARGE_CHARGE]
        modelled = [x for x in terms if x.term.ket is LARGE_CHARGE]
        if self.fitted:
            return exact, modelled
        exact += [x._replace(exchange=0) for x in modelled]
        return exact, [x._replace(coulomb=0) for x in modelled]


class ModelDriver:
    """`classes` are the LL shell pairs, with the molecule oriented as in `symmetry.basis`."""

    def __init__(
        self, symmetry: UsableSymmetry, classes: Sequence[PairClass], threads: int | None, comm: Any
    ) -> None:
        self._symmetry = symmetry
        self._threads = thread_count(threads)
        self._worker = _Worker(symmetry.basis, classes, threads)
        self._on_all_ranks = SharedWorker(comm, self._worker)
        self._grids: set[tuple] = set()

    def potentials(
        self,
        model: Model,
        weighted: Weighted,
        densities: Sequence[QuaternionMatrix],
        threshold: float,
    ) -> list[QuaternionMatrix]:
        skeletons = partial(self._skeletons, model, weighted, threshold)
        return self._symmetry.potentials(skeletons, densities, threshold)

    def _skeletons(
        self,
        model: Model,
        weighted: Weighted,
        threshold: float,
        densities: Sequence[QuaternionMatrix],
        shortcuts: Shortcuts,
    ) -> list[QuaternionMatrix]:
        totals = [np.zeros_like(x["LL"]) for x in densities]
        if (largest := max(x.largest for x in densities)) > threshold:
            parts = []
            if weighted.coulomb and any(LARGE_CHARGE.occurs_in(x) for x in densities):
                found = self._coulomb(densities, largest, threshold, shortcuts.group)
                parts.append((weighted.coulomb, found))
            if weighted.exchange:
                key = self._grid_on_all_ranks(model.grid, shortcuts.group)
                settings = threshold, model.negligible, weighted.term.exchange_operator
                found = self._on_all_ranks(_Worker.exchange, key, densities, *settings)
                parts.append((-weighted.exchange, found))
            for weight, blocks in parts:
                for total, block in zip(totals, blocks, strict=True):
                    total += weight * block
        return [QuaternionMatrix(LL=total) for total in totals]

    def _coulomb(
        self,
        densities: Sequence[QuaternionMatrix],
        largest: float,
        threshold: float,
        group: Sequence[Representation],
    ) -> list[Array]:
        threshold /= _FINER_COULOMB
        (projected,) = self._on_all_ranks(_Worker.projections, densities, threshold)
        coefficients = self._metric.solve(projected)
        # The fitting functions have a bound of one, and stand for a charge of the density's size.
        return self._on_all_ranks(_Worker.coulomb, coefficients, threshold / largest, group)

    def _grid_on_all_ranks(self, size: GridSize, group: Sequence[Representation]) -> tuple:
        """Only symmetry-unique atoms get points. Returns the key of the grid."""
        weights = atom_weights(group)
        if (key := (size, weights.tobytes())) not in self._grids:
            basis = self._symmetry.basis
            grid = molecular_grid(basis.molecule, size.for_basis(basis), weights)
            self._on_all_ranks(_Worker.keep_grid, key, batches_of(grid))
            self._grids.add(key)
        return key

    @cached_property
    def _metric(self) -> CoulombMetric:
        return CoulombMetric(self._worker.functions, self._threads)


class _Worker:
    """What each MPI rank does. Rank 0 makes it, and the others get a copy."""

    def __init__(self, basis: Basis, classes: Sequence[PairClass], threads: int | None) -> None:
        self.functions = unassigned(fitting_functions(basis))
        self._basis = basis
        self._threads = threads
        self._classes = [kept for x in classes if len(kept := x.above(_SMALLEST_BOUND))]
        self._batches: dict[tuple, list[CosxBatch]] = {}

    def __call__(
        self, share: Share, method: Callable[..., list[Array]], *arguments: Any
    ) -> list[Array]:
        with using(thread_count(self._threads)):
            return method(self, share, *arguments)

    def projections(
        self, share: Share, densities: Sequence[QuaternionMatrix], threshold: float
    ) -> list[Array]:
        engine = self._coulomb_engine(share)
        charge = Potential.of(engine.sources(LARGE_CHARGE, densities))
        return [projections(self.functions, charge, threshold, share, engine.threads)]

    def coulomb(
        self,
        share: Share,
        coefficients: RealArray,
        threshold: float,
        group: Sequence[Representation],
    ) -> list[Array]:
        potential = fitted_potential(self.functions, coefficients)
        return self._coulomb_engine(share).blocks(LARGE_CHARGE, potential, threshold, group)

    def keep_grid(self, share: Share, key: tuple, batches: Sequence[Grid]) -> list[Array]:
        self._batches[key] = self._grid_exchange.prepared(batches[share.rank :: share.ranks])
        return []

    def exchange(
        self,
        share: Share,
        key: tuple,
        densities: Sequence[QuaternionMatrix],
        threshold: float,
        negligible: float,
        operator: ExchangeOperator,
    ) -> list[Array]:
        blocks = [x["LL"] for x in densities]
        batches = self._batches[key]
        return self._grid_exchange.matrices(batches, blocks, threshold, negligible, operator)

    def _coulomb_engine(self, share: Share) -> CoulombEngine:
        """Only large functions occur, so the speed of light does not matter."""
        threads = thread_count(self._threads)
        return CoulombEngine(self._basis, {"LL": self._classes}, SPEED_OF_LIGHT, threads, share)

    @cached_property
    def _grid_exchange(self) -> GridExchange:
        return GridExchange(self._basis, self._classes, thread_count(self._threads))
