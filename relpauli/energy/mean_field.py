"""The mean field: the energy of a density, as a sum of terms."""

from collections.abc import Iterable, Sequence
from copy import copy
from operator import add
from typing import Any, Self

from relpauli.arrays import RealArray
from relpauli.energy.method import Method
from relpauli.energy.term import EnergyTerm
from relpauli.energy.two_electron import TwoElectron
from relpauli.energy.xc.term import ExchangeCorrelation
from relpauli.fock.build_level import BuildLevel
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.integrals.range_separation import ExchangeOperator
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.system.contraction import Contraction

LEADING_TERM = "llll"
"""(LL|LL), the cheapest two-electron term. It gives nearly all of the response."""


class MeanField:
    """A method's terms over the functions of a `PrimitiveBuilder` or an `AtomBuilder`."""

    def __init__(
        self,
        builder: Any,
        method: Method,
        contraction: Contraction | None = None,
        accuracy: str = "full",
    ) -> None:
        self.builder = builder
        self.method = method
        self.terms = method.terms(builder, contraction, accuracy)

    def with_terms(self, terms: Iterable[EnergyTerm]) -> Self:
        """A copy of this mean field, with these terms in place of its own."""
        changed = copy(self)
        changed.terms = list(terms)
        return changed

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, Any]:
        """E and F, summed over all terms and built afresh. The SCF uses `IncrementalFock`."""
        energies, focks = zip(
            *(x.energy_and_fock(density, threshold) for x in self.terms), strict=True
        )
        return sum(energies), sum(focks, type(density)())

    @property
    def grid_electrons(self) -> float | None:
        """The integral of the latest density on the XC grid."""
        for term in self.terms:
            if isinstance(term, ExchangeCorrelation):
                return self.builder.basis.molecule.electrons - term.missed_electrons
        return None

    def response(
        self, density: BlockMatrix, changes: Sequence[BlockMatrix], level: BuildLevel
    ) -> list[BlockMatrix]:
        """The first-order change in F for each change in D."""
        return _response_of(self.terms, density, changes, level)

    def rough_response(
        self, density: BlockMatrix, changes: Sequence[BlockMatrix], level: BuildLevel
    ) -> list[BlockMatrix]:
        """`response` from (LL|LL) and the coarse XC and solvent, which read only the LL block."""
        terms = [x for x in self.terms if x.name == LEADING_TERM]
        terms += [x.stand_in for x in self.terms if x.stand_in]
        return _response_of(terms, density, changes, level)

    def coulomb(self, densities: Sequence[BlockMatrix], level: BuildLevel) -> list[BlockMatrix]:
        """J of the large component alone, with no exchange."""
        term = TwoElectron(self.builder, LEADING_TERM, ExchangeOperator(0.0))
        return _response_of([term], densities[0], densities, level)

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        """∂E/∂R of a determinant at a fixed density."""
        gradients: Any = sum(term.gradient(density) for term in self.terms)
        return gradients

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        """∂F/∂B at a fixed density, for each axis of B."""
        found = [QuaternionMatrix()] * 3
        for term in self.terms:
            found = list(map(add, found, term.london_derivatives(london)))
        return found

    def field_slopes(self, london: LondonDerivatives, density: QuaternionMatrix) -> RealArray:
        """∂E/∂B of an open shell at a fixed density."""
        slopes: Any = sum(term.field_slopes(london, density) for term in self.terms)
        return slopes


def _response_of(
    terms: Sequence[EnergyTerm],
    density: BlockMatrix,
    changes: Sequence[BlockMatrix],
    level: BuildLevel,
) -> list[BlockMatrix]:
    found = [type(density)() for _ in changes]
    for term in terms:
        found = list(map(add, found, term.response(density, changes, level)))
    return found
