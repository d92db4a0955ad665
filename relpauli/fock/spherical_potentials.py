"""Spherical potentials that move with the nuclei, each as that of some Gaussian charges:

    φ(r) = Σ_k q_k erf(√a_k |r − R_k|) / |r − R_k|.

The operator is either φ itself, on both components, or iβ α·∇φ, which couples them.
"""

from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.direct.at_points import engine_for
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.hermite_densities import (
    Centres,
    HermiteDensities,
    Potential,
    unit_charges,
)
from relpauli.fock.distributions import CURRENT, charges_of
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.integrals.hermite import raised_indices
from relpauli.runtime.threads import using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.representations import no_symmetry
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, includes


class GaussianCharges(NamedTuple):
    atoms: IndexArray
    """The atom on which each charge lies."""
    exponents: RealArray
    charges: RealArray


class SphericalPotentials:
    """φ or, if it is `magnetic`, iβ α·∇φ. Without spin–orbit coupling, only its spin-free part."""

    def __init__(
        self, builder: PrimitiveBuilder, sources: GaussianCharges, magnetic: bool = False
    ) -> None:
        self._builder = builder
        self._sources = sources
        hamiltonian = builder.hamiltonian
        current = CURRENT if includes(hamiltonian, ONE_ELECTRON_SPIN_ORBIT) else CURRENT.scalar
        self._targets = [current] if magnetic else charges_of(hamiltonian)
        # A current in the vector potential ∂φ/∂R = −∇φ has the LS block of −α·∇φ.
        self._phase = -1j if magnetic else 1
        self._degree = int(magnetic)
        self._derivatives = np.eye(4)[1:] if magnetic else np.eye(1)
        """[component of the potential, Hermite Gaussian]."""
        centres, weights = self._gaussians(self._degree)
        self._potential = Potential(
            [HermiteDensities.of(centres, weights[:, None, None] * self._derivatives)]
        )

    def matrix(self) -> QuaternionMatrix:
        builder = self._builder
        engine = self._engine()
        group = no_symmetry(builder.basis)
        with using(builder.threads):
            blocks = {
                x.block: engine.blocks(x, self._potential, 0, group)[0] for x in self._targets
            }
        return self._with_phase(QuaternionMatrix(blocks)).time_even()

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        """(atoms, 3): the functions move, and so do the charges."""
        builder, engine = self._builder, self._engine()
        density = density.mapped(lambda block: np.conj(self._phase) * block)
        gradient = builder.direct_gradient.in_potential(self._targets, self._potential, density)
        with using(builder.threads):
            electrons = [part for x in self._targets for part in engine.sources(x, [density])]
            values = Potential.of(electrons).at(
                *self._gaussians(self._degree + 1), 0, engine.threads
            )
        slopes = np.einsum(
            "su,ksmu->km", self._derivatives, values[..., raised_indices(self._degree)]
        )
        np.add.at(gradient, self._sources.atoms, self._targets[0].time_parity * slopes)
        return gradient

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        return list(map(self._with_phase, london.in_potential(self._targets, self._potential)))

    def _gaussians(self, degree: int) -> tuple[Centres, RealArray]:
        """Their centres, and the weights that give them their charges."""
        atoms, exponents, charges = self._sources
        positions = self._builder.basis.molecule.positions[atoms]
        centres, norms = unit_charges(positions, exponents, degree)
        return centres, charges * norms

    def _engine(self) -> CoulombEngine:
        builder = self._builder
        c = builder.hamiltonian.speed_of_light
        return engine_for(builder.basis, c, self._targets, builder.threads)

    def _with_phase(self, matrix: QuaternionMatrix) -> QuaternionMatrix:
        return matrix.mapped(lambda block: self._phase * block)
