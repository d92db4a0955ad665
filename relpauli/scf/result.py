"""What a calculation returns, and what it reports on the way."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.energy.method import Method
from relpauli.energy.xc.kohn_sham import KohnSham
from relpauli.errors import InputError
from relpauli.fock.core import metric_matrix
from relpauli.fock.spin_average import without_spin_noise
from relpauli.operators.multipoles import multipole_operators
from relpauli.scf.accuracy import FAST_ERROR_PER_ATOM
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.pauli import PauliMatrix
from relpauli.spin.unpaired import KramersPairing, excess_of_one_spin
from relpauli.symmetry.angular_momentum import (
    is_linear,
    momentum_along,
    principal_axis,
    spinor_labels,
)
from relpauli.system.basis import Basis
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule


@dataclass(frozen=True)
class Iteration:
    """What a callback is given after each Fock build."""

    number: int
    energy: float
    gradient: float
    """The norm of the orbital gradient."""
    seconds: float
    """Since the iteration before."""
    stage: str
    """What is being converged, such as "spherical", "hund" or "stability"."""


@dataclass(frozen=True, eq=False)
class Result:
    """A Hartree–Fock or Kohn–Sham state. Everything is in atomic units."""

    energy: float
    """Without the rest energy."""
    energy_terms: dict[str, float]
    """These add up to `energy`: the nuclei's own, one_electron, and each two-electron term.
    A functional adds exchange_correlation, and each optional term its own name."""
    converged: bool
    iterations: int
    orbital_energies: RealArray = field(repr=False)
    """Of the positive-energy spinors, ascending. A stopped run keeps only the occupied ones."""
    occupations: RealArray = field(repr=False)
    coefficients: ComplexArray = field(repr=False)
    """(4N, spinors), over Lα, Lβ, Sα, Sβ."""
    kramers_restricted: bool
    """Whether the density is even under time reversal. If so, columns 2k, 2k + 1 are a pair."""
    open_shells: tuple[tuple[int, ...], ...] = field(repr=False)
    """The spinors of each open shell that is averaged over. A determinant has none."""
    configuration: str
    """In the form that `hartree_fock` takes."""
    warnings: tuple[str, ...]
    """What a user should know about this state, in sentences."""
    history: tuple[Iteration, ...] = field(repr=False)
    basis: Basis = field(repr=False)
    hamiltonian: Hamiltonian
    accuracy: str = "full"
    """Or "fast", which is approximate: see `estimated_error`."""
    spin_states: dict[int, float] = field(default_factory=dict)
    """The energy found for each multiplicity, if several were tried. It is an upper bound."""
    functional: str | None = None
    """None for Hartree–Fock. This field and the next two are as `kohn_sham` takes them."""
    grid: str | None = None
    dispersion: str | None = None
    grid_electrons: float | None = None
    """The number of electrons that the functional's grid finds."""
    _contraction: Contraction | None = field(default=None, repr=False)
    _optional_terms: tuple[tuple[str, Any], ...] = field(default=(), repr=False)

    @property
    def method(self) -> Method:
        """Which terms make up the energy."""
        kohn_sham = KohnSham(self.functional, self.grid) if self.functional and self.grid else None
        return Method(self.hamiltonian, kohn_sham, self._optional_terms)

    @property
    def molecule(self) -> Molecule:
        return self.basis.molecule

    @property
    def estimated_error(self) -> float | None:
        """About how far a fast energy may lie from the full one. None for a full result."""
        return FAST_ERROR_PER_ATOM * len(self.molecule.atoms) if self.accuracy == "fast" else None

    @property
    def uncontracted(self) -> "Result":
        """The same spinors over the primitives of the basis."""
        return self._expanded or self

    @cached_property
    def _expanded(self) -> "Result | None":
        if self._contraction is None:
            return None
        columns = self._contraction.matrix @ self.coefficients
        return replace(self, coefficients=columns, basis=self.basis.uncontracted, _contraction=None)

    @cached_property
    def density(self) -> PauliMatrix:
        """D = Σ nᵢ Cᵢ Cᵢ†."""
        return self._density.to_pauli()

    @cached_property
    def _density(self) -> QuaternionMatrix:
        occupied = self.occupations != 0
        columns = self.coefficients[:, occupied]
        density = QuaternionMatrix.from_spinors(columns, "LS", self.occupations[occupied])
        if self.hamiltonian.spin_free:
            density = without_spin_noise(density)
        return density.time_even() if self.kramers_restricted else density

    @cached_property
    def unpaired_electrons(self) -> float:
        """The electrons that have no Kramers partner. For an average, the most that it allows."""
        if self.kramers_restricted or self.open_shells:
            shells = [(round(self.occupations[list(x)].sum()), len(x)) for x in self.open_shells]
            return float(sum(min(electrons, size - electrons) for electrons, size in shells))
        return KramersPairing.of(*self._determinant).unpaired_electrons

    @cached_property
    def multiplicity(self) -> int | None:
        """2S + 1, from the spins of the unpaired electrons. None for an average.

        A broken-symmetry singlet has 1, as a closed shell does, but is not `kramers_restricted`.
        """
        if self.open_shells:
            return None
        return 1 if self.kramers_restricted else 1 + excess_of_one_spin(*self._determinant)

    @property
    def _determinant(self) -> tuple[ComplexArray, QuaternionMatrix]:
        """The occupied spinors over the primitives, and their metric."""
        primitive = self.uncontracted
        occupied = primitive.coefficients[:, self.occupations == 1]
        return occupied, metric_matrix(primitive.basis, self.hamiltonian)

    @cached_property
    def labels(self) -> tuple[str, ...] | None:
        """For an atom, the subshell and j that dominate each spinor, such as "5d5/2"."""
        if len(self.molecule.atoms) > 1:
            return None
        primitive = self.uncontracted
        return spinor_labels(
            primitive.basis,
            primitive.hamiltonian,
            primitive.coefficients,
            primitive._metric_columns,
        )

    @cached_property
    def spinor_j_z(self) -> RealArray | None:
        """⟨j_z⟩ of each spinor of an atom; for a linear molecule, along its axis; else None."""
        if not is_linear(self.molecule):
            return None
        primitive = self.uncontracted
        images = (
            momentum_along(primitive.basis, principal_axis(self.molecule)) @ primitive.coefficients
        )
        return np.sum(primitive._metric_columns.conj() * images, axis=0).real

    @property
    def j_z(self) -> float | None:
        """⟨J_z⟩, the sum of `spinor_j_z` over the electrons."""
        return None if self.spinor_j_z is None else float(self.spinor_j_z @ self.occupations)

    @cached_property
    def _metric_columns(self) -> ComplexArray:
        return metric_matrix(self.basis, self.hamiltonian) @ self.coefficients

    @cached_property
    def dipole(self) -> RealArray:
        """The electric dipole moment about the origin of the coordinates, in e·bohr."""
        primitive = self.uncontracted
        electronic = map(
            primitive._density.trace_with,
            multipole_operators(primitive.basis, primitive.hamiltonian),
        )
        return self.molecule.nuclear_charges @ self.molecule.positions - np.array(list(electronic))


def fields_of(method: Method) -> dict[str, Any]:
    """The fields of a `Result` that hold its method."""
    shown = {name: method.keywords.get(name) for name in ("functional", "grid", "dispersion")}
    return shown | {"hamiltonian": method.hamiltonian, "_optional_terms": method.optional_terms}


def checked_callback(callback: object, keyword: str = "callback") -> Callable[..., object] | None:
    if callback is not None and not callable(callback):
        raise InputError(f"{keyword} must be a function, not {callback!r}.")
    return callback


def checked_result(result: object) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"Expected a Result, not {type(result).__name__}.")
    if not result.converged:
        raise InputError("This result is not converged. Resume its calculation first.")
    return result


def contracted(result: Result, contraction: Contraction | None) -> Result:
    """The result over the contracted functions. Its spinors must lie within their span."""
    if contraction is None:
        return result
    columns = contraction.coefficients(result.coefficients)
    return replace(result, coefficients=columns, basis=contraction.basis, _contraction=contraction)
