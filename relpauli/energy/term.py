"""The interface of a term of the energy. A derivative that a term lacks raises an `InputError`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.fock.build_level import BuildLevel
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.system.molecule import Molecule


class EnergyTerm(ABC):
    """E[D], and its derivatives. Matrices are over the functions of the term's builder."""

    name: str
    """Its key in `Result.energy_terms`."""
    quadratic = False
    """Whether F is linear in D. It is then its own `response`, and can be built incrementally."""
    stand_in: "EnergyTerm | None" = None
    """For a costly term that is not quadratic: a cheap approximation, used between full builds."""
    for_guess: "EnergyTerm | None" = None
    """A better approximation than `stand_in`, which corrects that until the first full build."""

    @abstractmethod
    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        """E, and F = dE/dD."""

    def response(
        self, density: BlockMatrix, changes: Sequence[BlockMatrix], level: BuildLevel
    ) -> list[BlockMatrix]:
        """The first-order change in F for each change in D."""
        raise self._refusal("Linear response")

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        """∂E/∂R at a fixed D, of shape (atoms, 3). The functions move with their atoms."""
        raise self._refusal("The gradient")

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        """∂F/∂B at a fixed D, through the London orbitals (GIAOs), for each axis of B."""
        raise self._refusal("A magnetic field with London orbitals")

    def field_slopes(self, london: LondonDerivatives, density: QuaternionMatrix) -> RealArray:
        """∂E/∂B of an open shell at a fixed D. `london.density` is the time-even part of D."""
        return np.array([density.trace_with(x) for x in self.london_derivatives(london)])

    def at_optical_frequencies(self) -> "EnergyTerm":
        """The term for a fast perturbation, such as light: a solvent is then out of equilibrium."""
        return self

    def for_correlation(self, density: BlockMatrix) -> "EnergyTerm":
        """The term as a fixed operator, for a correlated method whose reference has this D."""
        raise self._refusal("Correlation")

    def _refusal(self, method: str) -> InputError:
        return InputError(f"{method} is not implemented for the term {self.name}.")


class FixedTerm(EnergyTerm):
    """A term whose F does not depend on D: a one-electron operator, a constant, or both."""

    def response(
        self, density: BlockMatrix, changes: Sequence[BlockMatrix], level: BuildLevel
    ) -> list[BlockMatrix]:
        return [type(density)() for _ in changes]

    def for_correlation(self, density: BlockMatrix) -> EnergyTerm:
        return self


class NuclearTerm(FixedTerm):
    """A term that depends on the nuclei alone."""

    energy: float

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        return self.energy, type(density)()

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        return [QuaternionMatrix()] * 3


class OptionalTerm(EnergyTerm):
    """A term that the keyword of its `name` switches on. `Method` holds that keyword's value."""

    needs_functional: ClassVar[bool] = False
    keeps_symmetry: ClassVar[bool] = False
    """Whether the term has the molecule's point group, and moves and rotates with the molecule."""

    @abstractmethod
    def __init__(self, value: Any, builder: Any, functional: str | None) -> None: ...

    @classmethod
    @abstractmethod
    def checked(cls, value: Any, molecule: Molecule, functional: str | None) -> Any:
        """The value as a string, a number or nested tuples of numbers; None if it adds nothing."""

    @classmethod
    def description(cls, value: Any) -> str:
        """For the report."""
        return str(value)

    def field_gradients(self, density: QuaternionMatrix) -> RealArray:
        """[atom, i, j]: ∂_i∂_j φ at each nucleus, for the potential φ of the term's own charges."""
        raise self._refusal("The electric field gradient")
