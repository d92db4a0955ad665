"""The conductor-like polarisable continuum (C-PCM). It is the electrostatic part of solvation only.

The nuclei and the electrons, large and small component together, make a potential v on the
surface of the cavity. It induces the apparent surface charges

    q = −f S⁻¹ v,        f = (ε − 1)/ε,        E = ½ q·v.

S is the matrix of `cavity`. The charges make q·v + qᵀ S q / 2f stationary, so the nuclear gradient
is taken at fixed q.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from relpauli.arrays import RealArray
from relpauli.energy.nuclei import ChargesAtNuclei
from relpauli.energy.solvent.cavity import COARSE_ORDER, FINE_ORDER, Cavity
from relpauli.energy.solvent.solvents import checked_solvent, dielectric_of
from relpauli.energy.term import EnergyTerm, FixedTerm, OptionalTerm
from relpauli.fock.build_level import BuildLevel
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.system.molecule import Molecule

# On the coarse surface, shell pairs with a smaller Schwarz bound than this are left out. The choice
# of pairs does not depend on D, so E stays a smooth function of D.
_COARSE_BOUND = 1e-5
# On the fine surface the limit is _LOOSENESS times the builder's threshold, up to a maximum.
_LOOSENESS = 1e3
_COARSEST_FINE_BOUND = 1e-8


class _ReactionField(EnergyTerm):
    """C-PCM with one Lebedev `order`, polarised by these `components` of ρ: "L" or "LS"."""

    name = "solvent"

    def __init__(
        self, builder: Any, epsilon: float, order: int, components: str, smallest_bound: float
    ) -> None:
        self._builder = builder
        self._molecule = builder.basis.molecule
        self._screening = self._screening_of_changes = 1 - 1 / epsilon
        self._order = order
        self._components = components
        self._smallest_bound = smallest_bound

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        potential, charges = self._equilibrium(self._builder.to_quaternions(density))
        (fock,) = self._probe.attractions(charges[:, None])
        fock = self._builder.from_quaternions(fock, density)
        return float(charges @ potential) / 2, self._builder.with_symmetry_of(density, fock)

    def response(
        self, density: BlockMatrix, changes: Sequence[BlockMatrix], level: BuildLevel
    ) -> list[BlockMatrix]:
        builder = self._builder
        electrons = self._probe.potentials(list(map(builder.to_quaternions, changes)))[:, :, 0]
        if not electrons.any():  # A time-odd change moves no charge.
            return [type(density)() for _ in changes]
        charges = self._screening_of_changes * self._cavity.solve(electrons)
        return list(map(builder.from_quaternions, self._probe.attractions(charges), changes))

    def _equilibrium(self, density: QuaternionMatrix) -> tuple[RealArray, RealArray]:
        """v and q. The nuclei are so far from the surface that its Gaussians act as points."""
        nuclei = self._molecule.nuclear_charges @ (1 / self._distances_of_nuclei)
        potential = nuclei - self._probe.potentials([density])[:, 0, 0]
        return potential, -self._screening * self._cavity.solve(potential)

    @property
    def _distances_of_nuclei(self) -> RealArray:
        """[atom, point]. A ghost may lie on the surface."""
        distances = cdist(self._molecule.positions, self._cavity.points)
        return np.where(self._molecule.nuclear_charges[:, None] > 0, distances, np.inf)

    @cached_property
    def _cavity(self) -> Cavity:
        return Cavity(self._molecule, self._order)

    @cached_property
    def _probe(self) -> Any:
        gaussians = self._cavity.points, self._cavity.exponents
        return self._builder.probe(*gaussians, self._components, self._smallest_bound)


class Solvent(_ReactionField, OptionalTerm):
    """Its value is a solvent's name, or its ε."""

    keeps_symmetry = True

    def __init__(self, value: str | float, builder: Any, functional: str | None) -> None:
        self._dielectric = dielectric_of(value)
        static, components = self._dielectric.static, builder.components
        bound = min(_LOOSENESS * builder.threshold, _COARSEST_FINE_BOUND)
        super().__init__(builder, static, FINE_ORDER, components, bound)
        self.stand_in = _ReactionField(builder, static, COARSE_ORDER, "L", _COARSE_BOUND)
        self.for_guess = _ReactionField(builder, static, COARSE_ORDER, components, _COARSE_BOUND)

    @classmethod
    def checked(cls, value: Any, molecule: Molecule, functional: str | None) -> Any:
        solvent = checked_solvent(value)
        return solvent if solvent != 1 and molecule.nuclear_charges.any() else None

    @classmethod
    def description(cls, value: Any) -> str:
        static, optical = dielectric_of(value)
        name, source = (f"{value}, ", "") if isinstance(value, str) else ("", ", assumed")
        return (
            f"{name}epsilon {static:g} (optical {optical:.3g}{source}); "
            "C-PCM, electrostatic part only"
        )

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        cavity = self._cavity
        _, charges = self._equilibrium(density)
        rows = np.column_stack([cavity.points, charges])
        gradient = self._builder.external_attraction_gradient(rows, density, cavity.exponents)
        # The nuclei move in the field of the charges, and the charges in that of the molecule.
        pulls = np.outer(self._molecule.nuclear_charges, charges) / self._distances_of_nuclei**3
        pulls = pulls[:, :, None] * (cavity.points - self._molecule.positions[:, None])
        of_electrons = charges[:, None] * self._probe.potentials([density], degree=1)[:, 0, 1:]
        gradient += pulls.sum(axis=1) - cavity.on_atoms(pulls.sum(axis=0) + of_electrons)
        return gradient + cavity.repulsion_gradient(charges) / self._screening

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        """A magnetic field moves no charge of a closed shell, so q stays as it is."""
        rows = np.column_stack([self._cavity.points, self._equilibrium(london.density)[1]])
        return london.external_attraction(rows, self._cavity.exponents)

    def field_gradients(self, density: QuaternionMatrix) -> RealArray:
        _, charges = self._equilibrium(density)
        return ChargesAtNuclei(self._molecule, self._cavity.points, charges).field_gradients()

    def at_optical_frequencies(self) -> EnergyTerm:
        """Non-equilibrium solvation: only the solvent's electrons respond, with the optical ε."""
        fast, rough = copy(self), copy(self.stand_in)
        assert isinstance(rough, _ReactionField)
        fast._screening_of_changes = rough._screening_of_changes = 1 - 1 / self._dielectric.optical
        fast.stand_in = rough
        return fast

    def for_correlation(self, density: BlockMatrix) -> EnergyTerm:
        """The surface charges stay those of the reference."""
        return _FrozenField(self, density)


class _FrozenField(FixedTerm):
    """E[D] = E[D₀] + tr (D − D₀) F[D₀]."""

    name = "solvent"

    def __init__(self, solvent: Solvent, reference: BlockMatrix) -> None:
        self._solvent = solvent
        self._reference = reference

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        energy, fock = self._solvent.energy_and_fock(self._reference, threshold)
        return energy + density.trace_with(fock) - self._reference.trace_with(fock), fock
