"""The incremental Fock build, which updates F and E as the density changes.

    E = Σ E_term[D] + Σ_s (a_s − 1)/2 · tr D_s V[D_s]

The last sum is over open shells s that are averaged, with coupling a_s; a determinant has none.
The spinors of shell s feel F_s = F + (a_s − 1) V[D_s], where V is the quadratic terms' potential.

V is linear, so a term is built on the change Δ since its last build, which screens well:

    V → V + V[Δ],        E → E + tr Δ V + ½ tr Δ V[Δ].

The screening error of V[Δ] thus multiplies only later changes, never the large core density.

Only (LL|LL) is updated in every step, in a large molecule by RI-J and COSX. The other terms cost
more and change less, so they lag: their V is reused from the last full build (`refresh`), which
makes E wrong only in second order. A full build also replaces the approximate V[Δ]. The SCF may end
without one if Δ is so small that the errors in V[Δ] are below its tolerance.

Between full builds, XC is evaluated on a coarse grid (its `stand_in`), and the fine-minus-coarse
correction is kept. XC treats an averaged shell as fractional occupations, so that a_s = 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from operator import add, mul, sub

import numpy as np

from relpauli.energy.mean_field import LEADING_TERM, MeanField
from relpauli.energy.term import EnergyTerm
from relpauli.fock.build_level import BuildLevel
from relpauli.numerics.products import product
from relpauli.scf.accuracy import Plan
from relpauli.spin.matrices import BlockMatrix

# Screening errors add up, so after this many increments a term is built from scratch.
_MOST_INCREMENTS = 25
# The elements of ΔD seldom exceed this many times its norm. Testing them first saves the norm's
# matrix products in most steps.
_ELEMENT_PER_NORM = 100
# For `rough_response` and `rough_coulomb`, in a run that does not use RI-J and COSX.
_ROUGH = BuildLevel(1e-7)
# In Eh: the Coulomb self-repulsion of an electron in a valence spinor.
_SELF_REPULSION = 0.5


@dataclass(frozen=True)
class _Build:
    """A quadratic term at some densities. For each, it has V and ½ tr D V."""

    densities: Sequence[BlockMatrix] = ()
    potentials: Sequence[BlockMatrix] = ()
    energies: Sequence[float] = ()
    threshold: float = 0
    increments: int = 0

    def lagging_energies(self, densities: Sequence[BlockMatrix]) -> list[float]:
        parts = zip(densities, self.densities, self.potentials, self.energies, strict=False)
        return [e + new.trace_with(v) - old.trace_with(v) for new, old, v, e in parts]

    def advanced(
        self,
        densities: Sequence[BlockMatrix],
        response: Callable[[list[BlockMatrix]], list[BlockMatrix]],
        threshold: float,
    ) -> "_Build":
        """The build at new densities, from V of their change. A new open shell starts from zero."""
        zero = type(densities[0])()
        # A term's V depends only on the blocks of D that V itself has. LL is always kept, since the
        # size of a change is taken from it.
        names = {"LL", *(self.potentials or densities)[0]} & densities[0].keys()
        changes = [
            new.only(sorted(names)) - old.only(sorted(names & old.keys()))
            for new, old in zip(densities, chain(self.densities, repeat(zero)), strict=False)
        ]
        increments = response(changes)
        potentials = list(map(add, chain(self.potentials, repeat(zero)), increments))
        lagging = chain(self.lagging_energies(densities), repeat(0))
        parts = zip(lagging, changes, increments, strict=False)
        energies = [e + change.trace_with(v) / 2 for e, change, v in parts]
        return _Build(densities, potentials, energies, threshold, self.increments + 1)


@dataclass(frozen=True)
class _Remainder:
    """The fine-minus-coarse grid correction, at the density of the last full build."""

    density: BlockMatrix
    energy: float
    fock: BlockMatrix
    fock_of_stand_in: BlockMatrix
    is_exact: bool
    """If not, it is from the term's `for_guess`."""

    def modelled_energy(self, fock: BlockMatrix, density: BlockMatrix) -> float:
        """The second-order energy change since then, from the present `fock` on the coarse grid."""
        change = fock - self.fock_of_stand_in
        return (density.trace_with(change) - self.density.trace_with(change)) / 2

    def added_to(
        self, energy: float, fock: BlockMatrix, density: BlockMatrix
    ) -> tuple[float, BlockMatrix]:
        lagging = self.energy + density.trace_with(self.fock) - self.density.trace_with(self.fock)
        return energy + lagging, fock + self.fock


class IncrementalFock:
    """The Fock matrices and energy of the densities that it was last given: D, then each D_s.

    The first densities are always built exactly. With a `plan` they should be the free atoms'.
    """

    def __init__(
        self, mean_field: MeanField, plan: Plan | None = None, final_threshold: float | None = None
    ) -> None:
        self.mean_field = mean_field
        self.plan = plan
        self.final_threshold = (
            mean_field.builder.threshold if final_threshold is None else final_threshold
        )
        self.threshold = self.final_threshold
        """For screening. A run may start with a coarser one, and tighten it at a full build."""
        self.largest_modelled = 0.0
        """The largest energy that approximate builds have added between two full builds."""
        self._densities: list[BlockMatrix] = []
        self._refreshed: dict[str, _Build] = {}
        self._latest: dict[str, _Build] = {}
        """The last full builds, with any approximate updates since."""
        self._others: dict[str, tuple[float, BlockMatrix]] = {}
        """The energy and F of each term that is not quadratic, for XC on the coarse grid."""
        self._remainders: dict[str, _Remainder] = {}

    def update(self, densities: Sequence[BlockMatrix]) -> None:
        """Go on to new densities. The costly terms keep their last V."""
        self._densities = list(
            densities if self.mean_field.method.functional is None else densities[:1]
        )
        for term in self.mean_field.terms:
            if not term.quadratic:
                following = term.stand_in or term
                self._others[term.name] = following.energy_and_fock(densities[0], self.threshold)
                if term.stand_in and term.name not in self._remainders:
                    self._refresh_remainder(term, is_exact=self.plan is None)
            elif term.name == LEADING_TERM or not self._can_lag(term):
                self._follow(term)

    def refresh(self) -> None:
        """A full build: bring every term up to date."""
        if self.plan is not None:
            self.largest_modelled = max(self.largest_modelled, self._modelled_energy())
        for term in self.mean_field.terms:
            if term.quadratic:
                self._refresh(term)
            elif term.stand_in and not self._is_exact_here(self._remainders[term.name]):
                self._refresh_remainder(term, is_exact=True)

    def rough_response(self, changes: Sequence[BlockMatrix]) -> list[BlockMatrix]:
        """The change in F for each change in D, at the accuracy of a step."""
        return self.mean_field.rough_response(self.density, changes, self.rough_level)

    def rough_coulomb(self, densities: Sequence[BlockMatrix]) -> list[BlockMatrix]:
        """J of the large component for each density, at the accuracy of a step."""
        return self.mean_field.coulomb(densities, self.rough_level)

    @property
    def rough_level(self) -> BuildLevel:
        return _ROUGH if self.plan is None else self.plan.steps

    @property
    def density(self) -> BlockMatrix:
        """The D that it was last given."""
        return self._densities[0]

    @property
    def coarse(self) -> bool:
        return self.threshold > self.final_threshold

    @property
    def is_final(self) -> bool:
        """Whether every term is up to date, to the accuracy that the user asked for."""
        if self.plan is not None and self._has_changed_little(self.plan):
            return True
        if not all(map(self._is_exact_here, self._remainders.values())):
            return False
        return not self.coarse and all(map(self._is_up_to_date, self._refreshed.values()))

    def matrices(self, couplings: Sequence[float] = ()) -> list[BlockMatrix]:
        """F, then F_s for each open shell with its coupling a_s."""
        fock = self._potential(0)
        for _, matrix in self._other_terms().values():
            fock += matrix
        if self.mean_field.method.functional is not None:
            return [fock] * (1 + len(couplings))
        return [fock, *(fock + (a - 1) * self._potential(s) for s, a in enumerate(couplings, 1))]

    def matrix_of_guess(self) -> BlockMatrix:
        """The F that gives the first spinors.

        Exact exchange lowers a level by about _SELF_REPULSION for each electron in it. Without
        that, a full d shell can lie above virtual levels, and would be left unoccupied.
        """
        (fock,) = self.matrices()
        if lacking := 1 - self.mean_field.method.exact_exchange:
            overlap = self.mean_field.builder.metric["LL"][0]
            filled = self.density.only(["LL"]).mapped(lambda x: overlap @ x @ overlap)
            fock -= lacking * _SELF_REPULSION * filled
        return fock

    def energies(self, couplings: Sequence[float] = ()) -> dict[str, float]:
        weights = [1, *(a - 1 for a in couplings)]
        energies = {name: energy for name, (energy, _) in self._other_terms().items()}
        for name, build in self._latest.items():
            energies[name] = sum(map(mul, weights, build.lagging_energies(self._densities)))
        return {term.name: energies[term.name] for term in self.mean_field.terms}

    def _other_terms(self) -> dict[str, tuple[float, BlockMatrix]]:
        return self._others | {
            name: remainder.added_to(*self._others[name], self.density)
            for name, remainder in self._remainders.items()
        }

    def _refresh_remainder(self, term: EnergyTerm, is_exact: bool) -> None:
        self._remainders.pop(term.name, None)  # Its memory is needed.
        source = term if is_exact else term.for_guess or term
        energy, fock = source.energy_and_fock(self.density, self.threshold)
        rough_energy, rough_fock = self._others[term.name]
        self._remainders[term.name] = _Remainder(
            self.density, energy - rough_energy, fock - rough_fock, rough_fock, source is term
        )

    def _is_exact_here(self, remainder: _Remainder) -> bool:
        return remainder.is_exact and remainder.density is self.density

    def _has_changed_little(self, plan: Plan) -> bool:
        """Whether a full build would change the result by less than the plan allows."""
        builds = self._refreshed.values()
        has_all_shells = all(len(x.densities) >= len(self._densities) for x in builds)
        if not has_all_shells or not all(x.is_exact for x in self._remainders.values()):
            return False
        if plan.negligible_energy:
            return self._modelled_energy() < plan.negligible_energy
        pairs = zip(self._densities, self._refreshed[LEADING_TERM].densities, strict=False)
        changes = (new.only(["LL"]) - old.only(["LL"]) for new, old in pairs)
        limit = plan.negligible_change
        return all(
            x.largest < _ELEMENT_PER_NORM * limit and self._norm_of(x) < limit for x in changes
        )

    def _potential(self, index: int) -> BlockMatrix:
        empty = type(self.density)()
        builds = (self._latest[term.name] for term in self.mean_field.terms if term.quadratic)
        return sum((build.potentials[index] for build in builds), empty)

    def _can_lag(self, term: EnergyTerm) -> bool:
        last = self._latest.get(term.name)
        return last is not None and len(last.densities) >= len(self._densities)

    def _is_up_to_date(self, build: _Build) -> bool:
        return build.densities is self._densities and build.threshold <= self.threshold

    def _modelled_energy(self) -> float:
        """The size of ½ tr Δ V[Δ], with Δ the change since the last full build."""
        total = 0.0
        for name, remainder in self._remainders.items():
            total += abs(remainder.modelled_energy(self._others[name][1], self.density))
        for name, last in self._refreshed.items():
            if (latest := self._latest[name]) is not last:
                lagging = last.lagging_energies(latest.densities)
                total += sum(map(abs, map(sub, latest.energies, lagging)))
        return total

    def _follow(self, term: EnergyTerm) -> None:
        if self.plan is None or term.name not in self._latest:
            self._refresh(term)
        else:
            latest = self._latest[term.name]
            self._latest[term.name] = self._advanced(term, latest, self.plan.steps)

    def _refresh(self, term: EnergyTerm) -> None:
        last = self._refreshed.pop(term.name, _Build())
        if not self._is_up_to_date(last):
            self._latest.pop(term.name, None)  # Its memory is needed.
            if self.plan is None:
                level = BuildLevel(self.threshold)
                if last.threshold > self.threshold or last.increments > _MOST_INCREMENTS:
                    last = _Build()
            elif not last.increments:
                level = self.plan.atoms
            elif term.name == LEADING_TERM:
                level = self.plan.refreshes
            else:
                level = self.plan.small_refreshes
            last = self._advanced(term, last, level)
        self._latest[term.name] = self._refreshed[term.name] = last

    def _advanced(self, term: EnergyTerm, build: _Build, level: BuildLevel) -> _Build:
        def response(changes: list[BlockMatrix]) -> list[BlockMatrix]:
            threshold = level.threshold
            if self.plan is not None:
                largest = max(change.largest for change in changes)
                # Over nearly dependent functions, a small change has large elements that cancel.
                size = min(largest, max(map(self._norm_of, changes)))
                threshold = level.threshold_for(size, largest)
            return term.response(self.density, changes, level._replace(threshold=threshold))

        return build.advanced(self._densities, response, self.threshold)

    def _norm_of(self, change: BlockMatrix) -> float:
        """√tr(ΔSΔS), in the large component."""
        overlap = self.mean_field.builder.metric["LL"][0]
        products = (product(overlap, x) for x in change["LL"])
        return float(np.sqrt(sum(abs(np.einsum("ij,ji", x, x)) for x in products)))
