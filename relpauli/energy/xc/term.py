"""Exchange–correlation as a term of the mean field: E = Σ_g w_g e(ρ(r_g), m(r_g))."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.energy.term import EnergyTerm
from relpauli.energy.xc.functionals import Functional
from relpauli.energy.xc.kohn_sham import GRIDS, KohnSham, functional_named
from relpauli.energy.xc.london import energy_changes, functional_changes
from relpauli.energy.xc.noncollinear import energies_and_potentials, potential_changes
from relpauli.energy.xc.quadrature import Component, Quadrature, components_of
from relpauli.fock.build_level import BuildLevel
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.integrals.becke import FuzzyCells
from relpauli.integrals.grids import Grid, GridSize, batched_grid
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.threads import thread_count
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.system.basis import Basis, function_atoms

_STAND_IN_GRID = GridSize(20, 8, 17)
# The angular degree of the sparse grid. Its radial shells are those of the user's grid.
_SPARSE_ORDER = 11
# The screening bounds on the grid far exceed the true products of functions. So the threshold is
# _LOOSENESS times that of the integrals, up to a maximum. In cisplatin, the default threshold gives
# an error of 1e-9 Eh, and the maximum 1e-8 Eh.
_LOOSENESS = 1e4
_COARSEST_THRESHOLD = 1e-7
# The large component's threshold in the approximate sums. The small component keeps
# _COARSEST_THRESHOLD, since all its products are small.
_LARGE_THRESHOLD = 1e-5


class GridSum(NamedTuple):
    """sign · Σ_g w_g e(r_g), with the density of some components."""

    size: GridSize
    thresholds: dict[str, float]
    """For "LL" and perhaps "SS". A batch leaves out a shell whose products are below this."""
    sign: float = 1.0


class ExchangeCorrelation(EnergyTerm):
    """One `GridSum` or, at fast accuracy, three:

        E = E[L, user's grid] + E[L and S, sparse grid] − E[L, sparse grid].

    The small component costs several times as much as the large. It is nearly spherical where it
    is dense, so a sparse grid, with few angular points, suffices for its share.
    """

    name = "exchange_correlation"

    def __init__(self, builder: Any, functional: Functional, sums: Sequence[GridSum]) -> None:
        self.missed_electrons = 0.0
        """tr DS of the latest density, minus its integral on the grid."""
        self._builder = builder
        self._functional = functional
        self._sums = sums
        self._components = [
            x for x in components_of(builder.hamiltonian) if x.block in sums[-1].thresholds
        ]
        self._blocks = [x.block for x in self._components]

    @classmethod
    def of(cls, builder: Any, method: KohnSham, accuracy: str = "full") -> Self:
        """The term of a method. Its `stand_in` has a coarse grid, and only the large component."""
        new = partial(cls, builder, functional_named(method.functional))
        size = GRIDS[method.grid]
        blocks = [x.block for x in components_of(builder.hamiltonian)]
        large = {"LL": _LARGE_THRESHOLD}
        both = dict.fromkeys(blocks, _COARSEST_THRESHOLD) | large
        sparse = size._replace(order=_SPARSE_ORDER)
        small = [GridSum(sparse, large, -1), GridSum(sparse, both)] if "SS" in blocks else []
        if accuracy == "fast" and len(builder.basis.molecule.atoms) > 1:
            term = new([GridSum(size, large), *small])
        else:
            threshold = min(_LOOSENESS * builder.threshold, _COARSEST_THRESHOLD)
            term = new([GridSum(size, dict.fromkeys(blocks, threshold))])
        term.stand_in = new([GridSum(_STAND_IN_GRID, large)])
        term.for_guess = new([GridSum(size._replace(order=_STAND_IN_GRID.order), large), *small])
        return term

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        builder = self._builder
        density = density.only(self._blocks)
        sums, *blocks = self._on_all_ranks(
            _Integrator.energy_and_fock, builder.to_quaternions(density)
        )
        energy, electrons = sums.tolist()
        self.missed_electrons = density.trace_with(builder.metric) - electrons
        fock = builder.from_quaternions(self._matrix(blocks), density)
        return energy, builder.with_symmetry_of(density, fock)

    def response(
        self, density: BlockMatrix, changes: Sequence[BlockMatrix], level: BuildLevel
    ) -> list[BlockMatrix]:
        builder = self._builder
        matrices = [builder.to_quaternions(x.only(self._blocks)) for x in (density, *changes)]
        blocks = self._on_all_ranks(_Integrator.response, matrices)
        found = (self._matrix(blocks[k :: len(changes)]) for k in range(len(changes)))
        return [builder.from_quaternions(*x) for x in zip(found, changes, strict=True)]

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        """With the grid's response: the points move with their atoms, and their weights change."""
        return self._on_all_ranks(_Integrator.gradient, density.only(self._blocks))[0]

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        return functional_changes(self._functional, self._sums[0].size, self._components, london)

    def field_slopes(self, london: LondonDerivatives, density: QuaternionMatrix) -> RealArray:
        size = self._sums[0].size
        return energy_changes(self._functional, size, self._components, london, density)

    def _matrix(self, blocks: Sequence[Array]) -> QuaternionMatrix:
        return QuaternionMatrix(zip(self._blocks, blocks, strict=True))

    @cached_property
    def _on_all_ranks(self) -> SharedWorker:
        basis = self._builder.basis
        sizes = {x.size for x in self._sums}
        grids = {x: batched_grid(basis.molecule, x.for_basis(basis)) for x in sizes}
        settings = self._functional, self._components, self._sums, grids
        return self._builder.on_all_ranks(lambda threads: _Worker(basis, *settings, threads))


@dataclass(eq=False)
class _Worker:
    """What each MPI rank does, on its share of the batches."""

    _basis: Basis
    _functional: Functional
    _components: Sequence[Component]
    _sums: Sequence[GridSum]
    _batches: dict[GridSize, list[Grid]]
    _threads: int | None
    _integrators: Sequence["_Integrator"] = ()

    def __call__(
        self, share: Share, method: Callable[..., list[Array]], matrices: Any
    ) -> list[Array]:
        if not self._integrators:
            self._integrators = [self._integrator(x, share) for x in self._sums]
        totals: list[Array] = []
        for integrator in self._integrators:
            # A sum without the small component lacks the last arrays.
            found: Any = zip_longest(totals, method(integrator, matrices), fillvalue=0)
            totals = [total + part for total, part in found]
        return totals

    def _integrator(self, grid_sum: GridSum, share: Share) -> "_Integrator":
        size, thresholds, sign = grid_sum
        batches = self._batches[size][share.rank :: share.ranks]
        family = self._functional.family
        threads = thread_count(self._threads)
        quadratures = [
            Quadrature(self._basis, x, family, batches, thresholds[x.block], threads)
            for x in self._components
            if x.block in thresholds
        ]
        grid = Grid.joined(batches)
        signed = grid._replace(weights=sign * grid.weights)
        return _Integrator(self._basis, self._functional, signed, quadratures, threads)


@dataclass(frozen=True)
class _Integrator:
    """One `GridSum` and its derivatives."""

    _basis: Basis
    _functional: Functional
    _grid: Grid
    _quadratures: Sequence[Quadrature]
    _threads: int

    def energy_and_fock(self, density: QuaternionMatrix) -> list[Array]:
        """The energy and the number of electrons, and then the blocks of F."""
        (fields,) = self._fields([density])
        energies, potential = energies_and_potentials(self._functional, fields)
        sums = np.array([energies, fields[0, 0]]) @ self._grid.weights
        return [sums, *self._matrices(potential[None])]

    def response(self, matrices: Sequence[QuaternionMatrix]) -> list[Array]:
        """`matrices` is D, then its changes. Returns the LL block of each δF, then each SS."""
        fields, *changes = self._fields(matrices)
        return self._matrices(potential_changes(self._functional, fields, changes))

    def gradient(self, density: QuaternionMatrix) -> list[Array]:
        basis = self._basis
        grid = self._grid
        energies, potential = energies_and_potentials(self._functional, self._fields([density])[0])
        gradient = FuzzyCells(basis.molecule).gradient(
            grid.points, grid.atoms, grid.weights * energies, self._threads
        )
        weighted = grid.weights * potential
        for quadrature in self._quadratures:
            on_functions, on_points = quadrature.forces(density[quadrature.block], weighted)
            np.add.at(gradient, function_atoms(basis), on_functions)
            np.add.at(gradient, grid.atoms, on_points)
        return [gradient]

    def _fields(self, matrices: Sequence[QuaternionMatrix]) -> RealArray:
        spins = 1 if all(x.is_real for x in matrices) else 4
        parts = [q.fields([x[q.block] for x in matrices], spins) for q in self._quadratures]
        return sum(parts[1:], parts[0])

    def _matrices(self, potentials: RealArray) -> list[Array]:
        weighted = self._grid.weights * potentials
        return [block for x in self._quadratures for block in x.matrices(weighted)]
