"""NEVPT2's eight classes (kinds) of excitation, and what each does to the active electrons.

With f the core's Fock matrix, the part of H that makes the holes i, j and the electrons a, b is:

    ijab   ⟨ab‖ij⟩                 ia   f_ai + Σ ⟨at‖iu⟩ t† u
    iab    Σ ⟨ab‖it⟩ t             a    Σ f_at t + Σ_{u>v} ⟨at‖uv⟩ t† v u
    ija    Σ ⟨at‖ij⟩ t†            i    Σ f_ti t† + Σ_{t>u} ⟨tu‖iv⟩ t† u† v
    ab     Σ_{t>u} ⟨ab‖tu⟩ u t     ij   Σ_{t>u} ⟨tu‖ij⟩ t† u†
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from math import comb
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.correlation.interactions import interactions_of
from relpauli.correlation.spinor_integrals import PairVectors
from relpauli.correlation.transformation import estimated_pivots, work_bytes
from relpauli.errors import InputError
from relpauli.multiplets.model import Model
from relpauli.reference.reference import Reference

# The Cholesky threshold. Its errors split a free ion's level by less than 0.01 /cm.
_THRESHOLD = 1e-7
# Spinor energies in Eh are rounded to this many decimals before they are compared with the limits,
# so that noise does not put the members of a degenerate level on both sides of one.
_DECIMALS = 5


class Sources(NamedTuple):
    """The perturbers |x I⟩ of one class. Where the x are many, each is Σ_μ c[x, μ] |μ I⟩."""

    more_electrons: int
    costs: RealArray
    """Δ_x."""
    size: int
    """The number of determinants."""
    width: int
    """The number of the μ, or of the x if there are no `coefficients`."""
    vectors: Callable[[slice], ComplexArray]
    """For a slice of the μ or the x, their vectors as [determinant, μ or x, I]."""
    coefficients: Callable[[], Iterator[ComplexArray]] | None = None
    """c, in batches of x."""


class Perturbers:
    """The excitations from core and into virtual spinors whose energies lie within the limits."""

    def __init__(
        self, model: Model, limits: tuple[float, float], threads: int | None, comm: Any
    ) -> None:
        self.model, self._reference = model, Reference(model.spinors, threads, comm)
        energies, (core, _, virtual, _) = model.spinors.orbital_energies, model.partition
        rounded = np.repeat(energies[::2].round(_DECIMALS), 2)
        lowest, highest = np.round(limits, _DECIMALS)
        is_inside = (lowest <= rounded) & (rounded <= highest)
        self.core, self.virtual = core[is_inside[core]], virtual[is_inside[virtual]]
        if len(core) + len(virtual) and not len(self.core) + len(self.virtual):
            raise InputError(
                f"No core or virtual spinor has an energy from {lowest:g} to {highest:g} Eh, so "
                "NEVPT2 has nothing to correlate."
            )
        self._holes, self._particles = -energies[self.core], energies[self.virtual]
        self._strings, n = model.partition.strings, len(model.partition.active)
        self._f_core = model.core_fock[: len(core)][is_inside[core]].conj()
        """f_pi as [i, p]."""
        self._f_active = model.core_fock[len(core) :].conj()
        """f_pt as [t, p]."""
        # The active spinors come first on both sides of the integrals.
        self._t, self._i, self._a = (
            slice(0, n),
            slice(n, n + len(self.core)),
            slice(n, n + len(self.virtual)),
        )

    def least_costs(self) -> dict[int, float]:
        """For each change in the number of active electrons that can occur, the least Δ_x."""
        hole, particle = (x.min(initial=np.inf) for x in (self._holes, self._particles))
        costs = {-2: 2 * particle, -1: particle, 0: hole + particle, 1: hole, 2: 2 * hole}
        return {x: y for x, y in costs.items() if y < np.inf and self._strings.with_more(x).size}

    def bytes_needed(self) -> float:
        reference, size = self._reference, self._reference.basis.size
        interactions = interactions_of(reference.hamiltonian)
        pivots = [estimated_pivots(size, x, _THRESHOLD) for x in interactions]
        rows = np.dot(pivots, [len(x.signs) for x in interactions])
        return 8.0 * self._i.stop * self._a.stop * rows + work_bytes(
            size, max(pivots), reference.threads
        )

    def kinds(self, states: ComplexArray) -> list[Callable[[], Sources]]:
        """For each possible class but ijab, a function for its perturbers. `states` are rows."""
        o, v = len(self.core), len(self.virtual)
        kinds = [
            (self._iab, -1, o * v), (self._ija, 1, o * v), (self._ab, -2, v), (self._ij, 2, o),
            (self._ia, 0, o * v), (self._a_alone, -1, v), (self._i_alone, 1, o),
        ]  # fmt: skip
        columns = np.ascontiguousarray(states.T)
        return [
            partial(kind, columns)
            for kind, more, any_x in kinds
            if any_x and self._strings.with_more(more).size
        ]

    @property
    def doubles_energy(self) -> float:
        """The energy of the class ijab, which is MP2's and the same for every state."""
        energy = 0.0
        for i in range(0, len(self.core) * bool(len(self.virtual)), 2):
            for j in range(0, i + 1, 2):
                squares = (
                    np.abs(self._integrals(self._a, self._a, self._pair(i), self._pair(j))) ** 2
                )
                costs = (
                    np.add.outer(self._particles, self._particles) + self._holes[i] + self._holes[j]
                )
                energy -= np.sum(squares.sum(axis=(2, 3)) / costs) / (4 if i == j else 2)
        return float(energy)

    def _iab(self, states: ComplexArray) -> Sources:
        a, b = np.tril_indices(len(self.virtual), -1)

        def coefficients() -> Iterator[ComplexArray]:
            for i in range(0, len(self.core), 2):
                yield from self._integrals(self._a, self._a, self._pair(i), self._t)[a, b].swapaxes(
                    0, 1
                )

        costs = np.add.outer(self._holes, self._particles[a] + self._particles[b])
        return _with_coefficients(-1, costs, self._removed(1, states), coefficients)

    def _ija(self, states: ComplexArray) -> Sources:
        def coefficients() -> Iterator[ComplexArray]:
            for i in range(0, len(self.core), 2):
                found = self._integrals(
                    self._a, self._t, self._pair(i), slice(self._i.start, self._pair(i).stop)
                )
                for k in (0, 1):
                    yield found[:, :, k, : i + k].transpose(2, 0, 1).reshape(-1, self._t.stop)

        i, j = np.tril_indices(len(self.core), -1)
        costs = np.add.outer(self._holes[i] + self._holes[j], self._particles)
        return _with_coefficients(1, costs, self._added(1, states), coefficients)

    def _ab(self, states: ComplexArray) -> Sources:
        a, b = np.tril_indices(len(self.virtual), -1)
        t, u = np.tril_indices(self._t.stop, -1)
        found = self._integrals(self._a, self._a, self._t, self._t)[a, b][:, t, u]
        costs = self._particles[a] + self._particles[b]
        return _with_coefficients(-2, costs, self._removed(2, states), lambda: iter([found]))

    def _ij(self, states: ComplexArray) -> Sources:
        i, j = np.tril_indices(len(self.core), -1)
        t, u = np.tril_indices(self._t.stop, -1)
        found = self._integrals(self._t, self._t, self._i, self._i)[t, u][:, i, j].T
        costs = self._holes[i] + self._holes[j]
        return _with_coefficients(2, costs, self._added(2, states), lambda: iter([found]))

    def _ia(self, states: ComplexArray) -> Sources:
        n = self._t.stop
        found = self._integrals(self._a, self._t, self._i, self._t).transpose(2, 0, 1, 3)
        # f_ai joins the diagonal of the integrals, since Σ t† t is the number of active electrons.
        found = (
            found + self._f_core[:, self.virtual, None, None] * np.eye(n) / self._strings.electrons
        )
        removed = self._removed(1, states)
        moved = self._added(1, removed.reshape(len(removed), -1), -1).reshape(
            -1, n * n, states.shape[1]
        )
        costs = np.add.outer(self._holes, self._particles)
        return _with_coefficients(0, costs, moved, lambda: iter([found.reshape(-1, n * n)]))

    def _a_alone(self, states: ComplexArray) -> Sources:
        u, v = np.tril_indices(self._t.stop, -1)
        integrals = self._integrals(self._a, self._t, self._t, self._t)[:, :, u, v]
        f = self._f_active[:, self.virtual].T
        once, twice = self._removed(1, states), self._removed(2, states)
        adding = self._strings.with_more(-1).removals(1).T

        def vectors(x: slice) -> ComplexArray:
            found = f[x] @ once
            moved = np.einsum("atp,KpI->KtaI", integrals[x], twice, optimize=True)
            return found + (adding @ moved.reshape(-1, found[0].size)).reshape(found.shape)

        return Sources(-1, self._particles, len(once), len(f), vectors)

    def _i_alone(self, states: ComplexArray) -> Sources:
        t, u = np.tril_indices(self._t.stop, -1)
        integrals = self._integrals(self._t, self._t, self._i, self._t)[t, u]
        f = self._f_core[:, self.model.partition.active]
        added, removed = self._added(1, states), self._removed(1, states)
        adding = self._strings.with_more(1).removals(2).T

        def vectors(x: slice) -> ComplexArray:
            found = f[x] @ added
            moved = np.einsum("piv,KvI->KpiI", integrals[:, x], removed, optimize=True)
            return found + (adding @ moved.reshape(-1, found[0].size)).reshape(found.shape)

        return Sources(1, self._holes, len(added), len(f), vectors)

    def _removed(self, rank: int, states: ComplexArray) -> ComplexArray:
        """The states with `rank` electrons annihilated: [determinant, t or t > u, I]."""
        shape = self._strings.with_more(-rank).size, comb(self._t.stop, rank), states.shape[1]
        return (self._strings.removals(rank) @ states).reshape(shape)

    def _added(self, rank: int, states: ComplexArray, more_electrons: int = 0) -> ComplexArray:
        """Likewise, with `rank` created. The states have `more_electrons` than the active space."""
        removals = self._strings.with_more(more_electrons + rank).removals(rank)
        width = comb(self._t.stop, rank)
        return np.stack([removals[x::width].T @ states for x in range(width)], axis=1)

    def _pair(self, i: int) -> slice:
        return slice(self._i.start + i, self._i.start + i + 2)

    def _integrals(self, p: slice, q: slice, r: slice, s: slice) -> ComplexArray:
        """⟨pq‖rs⟩, for active or virtual p and q, and active or core r and s."""
        direct = self._vectors.block(r, p, s, q).transpose(1, 3, 0, 2).conj()
        if p == q:
            return direct - direct.swapaxes(0, 1)
        return direct - self._vectors.block(s, p, r, q).transpose(1, 3, 2, 0).conj()

    @cached_property
    def _vectors(self) -> PairVectors:
        columns = self.model.spinors.coefficients
        left, right = (
            np.hstack([self.model.columns, columns[:, x]]) for x in (self.core, self.virtual)
        )
        return PairVectors(
            self._reference, left, right, _THRESHOLD, is_paired=True, is_compressed=True
        )


def _with_coefficients(
    more_electrons: int,
    costs: RealArray,
    vectors: ComplexArray,
    coefficients: Callable[[], Iterator[ComplexArray]],
) -> Sources:
    size, width, _ = vectors.shape
    return Sources(
        more_electrons, costs.ravel(), size, width, lambda x: vectors[:, x], coefficients
    )
