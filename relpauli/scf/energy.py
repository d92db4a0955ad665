"""The energy of a set of orbitals, and its gradient.

    E = tr D (h + V[D]/2) + Σ_g (a_g − 1)/2 · tr D_g V[D_g] + E_nuclear

The sum is over open shells g that are averaged, with coupling a_g; a determinant has none. The
orbitals of group g feel F_g = h + V[D] + (a_g − 1) V[D_g].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relpauli.arrays import Array
from relpauli.scf.orbitals import EMPTY, Orbitals
from relpauli.scf.space import Model, real_times


@dataclass(frozen=True)
class Point:
    orbitals: Orbitals
    terms: dict[str, float]
    focks: tuple[Array, ...]
    """F_g for each group, over the model's functions."""

    @property
    def energy(self) -> float:
        return sum(self.terms.values())

    @cached_property
    def gradients(self) -> list[Array]:
        """For each block, G_pq = ⟨p|n_q F_q − n_p F_p|q⟩ among its orbitals."""
        orbitals, gradients = self.orbitals, []
        for block, vectors, members in zip(
            orbitals.space.blocks, orbitals.vectors, orbitals.membership, strict=True
        ):
            half = np.zeros(vectors.shape, np.result_type(vectors, *self.focks))
            for g in np.unique(members[members != EMPTY]):
                applied = block.part_of(self.focks[g]) @ real_times(
                    block.vectors, vectors[:, members == g]
                )
                weight = orbitals.groups[g].occupation
                half[:, members == g] = weight * (
                    vectors.conj().T @ real_times(block.vectors.T, applied)
                )
            gradients.append((half - half.conj().T) * (members[:, None] != members))
        return gradients

    @cached_property
    def gradient_norm(self) -> float:
        pairs = zip(self.orbitals.space.blocks, self.gradients, strict=True)
        return float(np.sqrt(sum(block.copies * np.vdot(g, g).real for block, g in pairs) / 2))


class EnergyFunction:
    def __init__(self, model: Model, nuclear_repulsion: float, threshold: float) -> None:
        self._model, self._nuclear_repulsion, self._threshold = model, nuclear_repulsion, threshold

    def __call__(self, orbitals: Orbitals) -> Point:
        density = orbitals.density()
        terms = {
            "nuclear_repulsion": self._nuclear_repulsion,
            "one_electron": trace_product(density, self._model.core),
        }
        potential, energies = self._two_electron(density)
        fock = self._model.core + potential
        focks = [fock, fock]
        for g in orbitals.open_groups:
            weight = orbitals.groups[g].coupling - 1
            own_potential, own_energies = self._two_electron(orbitals.density(g))
            focks.append(fock + weight * own_potential)
            energies = {name: x + weight * own_energies[name] for name, x in energies.items()}
        return Point(orbitals, terms | energies, tuple(focks))

    def _two_electron(self, density: Array) -> tuple[Array, dict[str, float]]:
        names = self._model.hamiltonian.terms
        parts = {name: self._model.potential(name, density, self._threshold) for name in names}
        return sum(parts.values()), {n: trace_product(density, v) / 2 for n, v in parts.items()}


def trace_product(first: Array, second: Array) -> float:
    """tr(first · second) for Hermitian matrices."""
    return float(np.vdot(first, second).real)
