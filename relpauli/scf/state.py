"""The energy of a set of orbitals, and its gradient.

    E = tr D (h + V[D]/2) + Σ_g (a_g − 1)/2 · tr D_g V[D_g] + E_nuclear

The sum is over open shells g that are averaged, with coupling a_g; a determinant has none. The
orbitals of group g feel F_g = h + V[D] + (a_g − 1) V[D_g].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relpauli.arrays import Array
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.incremental import Potential, trace_product
from relpauli.scf.orbitals import EMPTY, Orbitals
from relpauli.scf.space import mixed_product


@dataclass(frozen=True)
class Point:
    orbitals: Orbitals
    potentials: tuple[Potential, ...]
    """V[D], then V[D_g] for each open group."""
    terms: dict[str, float]
    focks: tuple[Array, ...]
    """F_g for each group, over the model's functions."""

    @classmethod
    def at(cls, orbitals: Orbitals, potentials: Sequence[Potential]) -> "Point":
        model, total = orbitals.space.model, potentials[0]
        terms = {
            **_nuclear_terms(model.builder),
            "one_electron": trace_product(total.density, model.core),
            **total.energies(),
        }
        fock = model.core + total.matrix()
        focks = [fock, fock]
        for g, own in zip(orbitals.open_groups, potentials[1:], strict=True):
            weight = orbitals.groups[g].coupling - 1
            focks.append(fock + weight * own.matrix())
            for name, energy in own.energies().items():
                terms[name] += weight * energy
        return cls(orbitals, tuple(potentials), terms, tuple(focks))

    @classmethod
    def of(cls, orbitals: Orbitals, threshold: float) -> "Point":
        """With every term built anew."""
        densities = map(orbitals.density, [None, *orbitals.open_groups])
        return cls.at(
            orbitals, [Potential.of(orbitals.space.model, x, threshold) for x in densities]
        )

    @classmethod
    def near(cls, orbitals: Orbitals, known: Potential) -> "Point":
        """The first point of an SCF, which starts from what is known of V[D]."""
        own = [
            Potential.of(known.model, orbitals.density(g), known.threshold)
            for g in orbitals.open_groups
        ]
        return cls.at(orbitals, [known.moved(orbitals.density()), *own])

    def moved(self, orbitals: Orbitals) -> "Point":
        """The next point. Its costly terms lag behind."""
        densities = map(orbitals.density, [None, *orbitals.open_groups])
        return self.at(orbitals, list(map(Potential.moved, self.potentials, densities)))

    def refreshed(self, threshold: float) -> "Point":
        return self.at(self.orbitals, [x.refreshed(threshold) for x in self.potentials])

    @property
    def exact(self) -> bool:
        return all(potential.exact for potential in self.potentials)

    @property
    def energy(self) -> float:
        return sum(self.terms.values())

    @cached_property
    def gradients(self) -> list[Array]:
        """For each block, G_pq = ⟨p|n_q F_q − n_p F_p|q⟩ for all its p and its filled q."""
        orbitals, gradients = self.orbitals, []
        for block, vectors, members in zip(
            orbitals.space.blocks, orbitals.vectors, orbitals.membership, strict=True
        ):
            filled = members != EMPTY
            columns, own = mixed_product(block.vectors, vectors[:, filled]), members[filled]
            applied = np.zeros(columns.shape, np.result_type(vectors, *self.focks))
            for g in np.unique(own):
                weight = orbitals.groups[g].occupation
                applied[:, own == g] = block.part_of(self.focks[g]) @ (
                    weight * columns[:, own == g]
                )
            half = (vectors.T @ block.coordinates(applied).conj()).conj()
            half[filled] -= half[filled].conj().T
            # Each pair once: a filled p only with the q of earlier groups.
            gradients.append(half * ((members[:, None] > own) | ~filled[:, None]))
        return gradients

    @cached_property
    def gradient_norm(self) -> float:
        pairs = zip(self.orbitals.space.blocks, self.gradients, strict=True)
        return float(np.sqrt(sum(block.copies * np.vdot(g, g).real for block, g in pairs)))


def _nuclear_terms(builder: PrimitiveBuilder) -> dict[str, float]:
    molecule, field = builder.basis.molecule, builder.hamiltonian.electric_field
    terms = {"nuclear_repulsion": molecule.nuclear_repulsion}
    if field is not None:
        terms["nuclei_in_field"] = -float(molecule.nuclear_charges @ molecule.positions @ field)
    return terms
