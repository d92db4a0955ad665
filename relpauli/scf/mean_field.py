"""The mean field as a sum of terms, and the incremental Fock build that follows a changing density.

    E = Σ E_term[D] + Σ_s (a_s − 1)/2 · tr D_s V[D_s]

The last sum is over open shells s that are averaged, with coupling a_s; a determinant has none.
The spinors of shell s feel F_s = F + (a_s − 1) V[D_s], where V is the quadratic terms' potential.

V is linear, so a term is built on the change in D since its last build, which screens well. Only
(LL|LL) follows every step. The other terms cost more and respond less, so they lag until they are
refreshed. A term last built for D₀ has the energy tr (D − D₀/2) V[D₀]. That is wrong only in second
order, and V[D₀] is its exact derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from relpauli.arrays import RealArray
from relpauli.fock.energy_terms import (
    EnergyTerm,
    NuclearRepulsion,
    NucleiInField,
    OneElectron,
    TwoElectron,
)
from relpauli.scf.space import Builder
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix

_FOLLOW_EVERY_STEP = ("llll",)
# What screening leaves out adds up, so after this many increments a term is built anew.
_MOST_INCREMENTS = 25


class MeanField:
    """The terms of a Hamiltonian's energy. A new term is one more line here."""

    def __init__(self, builder: Builder) -> None:
        molecule = builder.basis.molecule
        field = builder.hamiltonian.electric_field
        self.builder = builder
        self.terms: list[EnergyTerm] = [
            NuclearRepulsion(molecule),
            *([] if field is None else [NucleiInField(molecule, field)]),
            OneElectron(builder),
            *(TwoElectron(builder, name) for name in builder.hamiltonian.terms),
        ]

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        """∂E/∂R of a determinant at a fixed density."""
        gradients: Any = sum(term.gradient(density) for term in self.terms)
        return gradients


@dataclass
class _Build:
    """A quadratic term's last build."""

    densities: list[BlockMatrix]
    potentials: list[BlockMatrix]
    threshold: float
    increments: int = 0


class IncrementalFock:
    """The Fock matrices and energy of the densities that it was last given: D, then each D_s."""

    def __init__(self, mean_field: MeanField) -> None:
        self.mean_field = mean_field
        self.threshold = mean_field.builder.threshold
        """For screening. A run may start with a coarser one, and tighten it at a refresh."""
        self._densities: list[BlockMatrix] = []
        self._builds: dict[str, _Build] = {}
        self._others: dict[str, tuple[float, BlockMatrix]] = {}

    def update(self, densities: Sequence[BlockMatrix]) -> None:
        """Go on to new densities. The costly terms lag behind."""
        self._densities = list(densities)
        for term in self.mean_field.terms:
            if not term.quadratic:
                self._others[term.name] = term.energy_and_fock(densities[0], self.threshold)
            elif term.name in _FOLLOW_EVERY_STEP or not self._can_lag(term):
                self._build(term)

    def refresh(self) -> None:
        """Bring every term up to date."""
        for term in self.mean_field.terms:
            if term.quadratic:
                self._build(term)

    @property
    def coarse(self) -> bool:
        return self.threshold > self.mean_field.builder.threshold

    @property
    def exact(self) -> bool:
        """Whether every term is up to date, at the threshold that the user asked for."""
        return not self.coarse and all(map(self._is_up_to_date, self._builds.values()))

    def matrices(self, couplings: Sequence[float] = ()) -> list[BlockMatrix]:
        """F, then F_s for each open shell with its coupling a_s."""
        fock = self._potential(0)
        for _, matrix in self._others.values():
            fock += matrix
        return [fock, *(fock + (a - 1) * self._potential(s) for s, a in enumerate(couplings, 1))]

    def energies(self, couplings: Sequence[float] = ()) -> dict[str, float]:
        weights = [1, *(a - 1 for a in couplings)]
        energies = {name: energy for name, (energy, _) in self._others.items()}
        for name, last in self._builds.items():
            parts = zip(weights, self._densities, last.densities, last.potentials, strict=False)
            energies[name] = sum(
                weight * (new.trace_with(potential) - old.trace_with(potential) / 2)
                for weight, new, old, potential in parts
            )
        return energies

    def _potential(self, index: int) -> BlockMatrix:
        empty = type(self._densities[0])()
        return sum((build.potentials[index] for build in self._builds.values()), empty)

    def _can_lag(self, term: EnergyTerm) -> bool:
        last = self._builds.get(term.name)
        return last is not None and len(last.densities) >= len(self._densities)

    def _is_up_to_date(self, build: _Build) -> bool:
        return build.densities is self._densities and build.threshold <= self.threshold

    def _build(self, term: EnergyTerm) -> None:
        densities = self._densities
        last = self._builds.get(term.name)
        if last is not None and self._is_up_to_date(last):
            return
        if last is None or last.threshold > self.threshold or last.increments > _MOST_INCREMENTS:
            last = self._builds[term.name] = _Build([], [], self.threshold)
        # An open shell that was not there before starts from a density of zero.
        zeros = [type(densities[0])()] * len(densities)
        changes = [new - old for new, old in zip(densities, last.densities + zeros, strict=False)]
        last.densities = densities
        increments = term.response(densities[0], changes, self.threshold)
        last.potentials = [
            old + increment
            for increment, old in zip(increments, last.potentials + zeros, strict=False)
        ]
        last.increments += 1
