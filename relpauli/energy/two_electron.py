"""A two-electron energy ½ tr D V[D], with V = J − K, for one of the files in `fock/terms`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.energy.term import EnergyTerm
from relpauli.fock.build_level import BuildLevel
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.fock.terms import weighted_terms, with_exchange
from relpauli.integrals.range_separation import ExchangeOperator
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix

# With fewer functions than this, the exact gradient of J costs little more than RI-J.
_FEWEST_TO_FIT = 250


class TwoElectron(EnergyTerm):
    quadratic = True

    def __init__(
        self, builder: Any, name: str, exchange: ExchangeOperator, accuracy: str = "full"
    ) -> None:
        self.name = name
        self._builder = builder
        self._fits_gradient = accuracy == "fast" and builder.basis.size >= _FEWEST_TO_FIT
        self._parts = with_exchange(weighted_terms(builder.hamiltonian, name), exchange)

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        (potential,) = self.response(density, [density], BuildLevel(threshold))
        return density.trace_with(potential) / 2, potential

    def response(
        self, density: BlockMatrix, changes: Sequence[BlockMatrix], level: BuildLevel
    ) -> list[BlockMatrix]:
        return self._builder.potentials(self._parts, changes, level.threshold, level.model)

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        return self._builder.gradient(self._parts, density, fitted=self._fits_gradient)

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        return london.two_electron(self._parts, london.density)

    def field_slopes(self, london: LondonDerivatives, density: QuaternionMatrix) -> RealArray:
        """tr D_even ∂V[D_odd]/∂B. V is built from the time-odd part, which screens well."""
        changes = london.two_electron(self._parts, density - london.density)
        return np.array([london.density.trace_with(x) for x in changes])

    def for_correlation(self, density: BlockMatrix) -> EnergyTerm:
        return self
