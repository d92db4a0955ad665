"""`Properties`: the expectation values of a result."""

import warnings
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import FERMI_CONSTANT, MAGNETIC_CONSTANT, PROTON_MASS
from relpauli.energy.nuclei import ChargesAtNuclei
from relpauli.energy.term import OptionalTerm
from relpauli.errors import InputError
from relpauli.fock.distributions import charges_of
from relpauli.integrals.shells import cartesian_index, directions, monomial_index
from relpauli.operators.magnetic_field import (
    diamagnetic_slopes,
    hyperfine_operators,
    zeeman_operators,
)
from relpauli.operators.multipoles import multipole_operators
from relpauli.operators.operator import checked_operator
from relpauli.operators.parity_odd import (
    check_parity_odd,
    electron_dipole_operator,
    scalar_pseudoscalar_operators,
    weak_charges,
    weak_current_operators,
)
from relpauli.properties.grid import component_densities
from relpauli.properties.intrinsic_orbitals import IntrinsicOrbitals
from relpauli.properties.spin import conserved_momentum, mixes_levels, spin_axis, spin_vectors
from relpauli.properties.spin_energies import spin_energies
from relpauli.reference.reference import Reference, has_rigid_core, with_relaxed_core
from relpauli.reference.tight_basis import PARITY_ODD
from relpauli.runtime.threads import thread_count
from relpauli.scf.result import Result, checked_result
from relpauli.spin.pauli import PauliMatrix
from relpauli.symmetry.angular_momentum import principal_axis
from relpauli.symmetry.spinor_basis import SpinorBasis
from relpauli.system.basis import function_atoms
from relpauli.system.hamiltonian import gauge_origin

# g and A are defined per unit of J, so a state with a smaller |J| than this has neither.
_NO_MOMENTUM = 0.05
# ⟨J_z⟩ counts as a good quantum number if 2⟨J_z⟩ is this near to an integer.
_J_TOLERANCE = 0.01


@runtime_checkable
class CorrelatedState(Protocol):
    """A state with a correlated density, such as `coupled_cluster` returns."""

    def _determinant_and_natural_state(self, threads: int) -> tuple[Result, Result]:
        """The second has natural spinors and their occupations, and only its density counts."""


@runtime_checkable
class DegenerateState(Protocol):
    """A correlated state whose density is that of a whole level, and so is time-even."""

    def _oriented_state(self, threads: int) -> Result:
        """The natural spinors of one state of the level."""


class Properties:
    """Expectation values of a converged result, in atomic units. Each is computed when first read.

    A contracted core cannot give contact densities, field gradients or hyperfine constants. For
    those, a state in an atomic contraction is converged again in its primitives.

    Args:
        result: The state. For what `coupled_cluster` returns, the density is CCSD's, with spinors
            that do not relax. Values for each spinor are then those of its natural spinors. For
            what `casci` or `casscf` returns, it is that of the lowest level.
        threads: By default, all the cores that the process may use.
    """

    def __init__(self, result: Result | CorrelatedState, *, threads: int | None = None) -> None:
        self._source = result
        self._correlated_from: Result | None = None
        if isinstance(result, CorrelatedState):
            states = result._determinant_and_natural_state(thread_count(threads))
            self._correlated_from, result = states
        if (hamiltonian := checked_result(result).hamiltonian).magnetic_field is not None:
            # An old checkpoint may have the default gauge origin, which a builder now refuses.
            origin = tuple(gauge_origin(hamiltonian, result.molecule))
            result = replace(result, hamiltonian=replace(hamiltonian, gauge_origin=origin))
        self._given = result
        self._result = result.uncontracted
        self._reference = Reference(result, threads)
        self._threads = self._reference.threads

    def expectation(self, operator: PauliMatrix) -> float:
        """tr D O, for a Hermitian one-electron operator over the result's basis functions."""
        result = self._given
        checked_operator(operator, result.basis, result.hamiltonian)
        return result.density.trace_with(operator)

    @property
    def dipole(self) -> RealArray:
        """The electric dipole moment, about the origin of the coordinates."""
        return self._given.dipole

    @cached_property
    def spin_energies(self) -> dict[str, float]:
        """The energy in spin-free and spin-dependent pieces. It takes about three Fock builds."""
        self._require_determinant("The energy by spin")
        return spin_energies(self._reference)

    @cached_property
    def quadrupole(self) -> RealArray:
        """(3, 3): ½ Σ q (3 r r − r²), about the origin of the coordinates."""
        result = self._result
        positions = self._result.molecule.positions
        electrons = multipole_operators(result.basis, result.hamiltonian, 2).expectation(
            result._density
        )
        second = positions.T * result.molecule.nuclear_charges @ positions
        second -= electrons[cartesian_index(directions(2))].reshape(3, 3)
        return (3 * second - np.trace(second) * np.eye(3)) / 2

    @property
    def spinor_populations(self) -> RealArray:
        """[spinor, atom, l, j = l − ½ or l + ½]: Mulliken's weights, which add up to one."""
        return self._weights.sum(axis=1)

    @property
    def small_weights(self) -> RealArray:
        """The share of the small component in each spinor."""
        return self._weights[:, 1].sum(axis=(1, 2, 3))

    @property
    def populations(self) -> RealArray:
        """[atom, l, j = l − ½ or l + ½]: Mulliken's numbers of electrons."""
        return np.tensordot(self._result.occupations, self.spinor_populations, 1)

    @property
    def charges(self) -> RealArray:
        """Mulliken's charge of each atom."""
        return self._result.molecule.nuclear_charges - self.populations.sum(axis=(1, 2))

    @property
    def intrinsic_charges(self) -> RealArray:
        """Of each atom, from intrinsic atomic orbitals. They hardly depend on the basis."""
        return self._intrinsic.charges()

    @property
    def bond_orders(self) -> RealArray:
        """(atoms, atoms): Wiberg's, over the intrinsic atomic orbitals. The diagonal is zero."""
        return self._intrinsic.bond_orders()

    @property
    def spinor_compositions(self) -> RealArray:
        """[spinor, atom, l]: weights on the IAOs. A virtual spinor's add up to less than 1."""
        return self._intrinsic.compositions(self._result.coefficients)

    @property
    def spin(self) -> RealArray:
        """⟨S⟩."""
        return self._spin_vectors.sum(axis=(0, 1)) / 2

    @property
    def spin_populations(self) -> RealArray:
        """[atom, l]: Mulliken's excess of electrons whose spin is along ⟨S⟩."""
        return self._spin_vectors @ spin_axis(self._spin_vectors)

    @cached_property
    def total_momentum(self) -> RealArray | None:
        """⟨J⟩ of an atom, or its part along a linear molecule. For other molecules, None."""
        return conserved_momentum(self._result)

    @property
    def orbital_momentum(self) -> RealArray | None:
        """⟨L⟩ = ⟨J⟩ − ⟨S⟩ of an atom, or its part along a linear molecule. Otherwise None."""
        if self.total_momentum is None:
            return None
        if len(self._result.molecule.atoms) == 1:
            return self.total_momentum - self.spin
        axis = principal_axis(self._result.molecule)
        return self.total_momentum - (self.spin @ axis) * axis

    @cached_property
    def contact_densities(self) -> RealArray:
        """The electron density at the centre of each nucleus."""
        result = self._relaxed._result
        occupied = np.flatnonzero(result.occupations)
        weights = result.occupations[occupied]
        points = result.molecule.positions
        return component_densities(result, occupied, weights, points).sum(axis=0)

    @cached_property
    def field_gradients(self) -> RealArray:
        """[atom, i, j]: the traceless part of ∂_i∂_j φ at the centre of each nucleus."""
        reference = self._relaxed._reference
        molecule = reference.basis.molecule
        point_exponents = np.full(len(molecule.atoms), np.inf)
        of_electrons = reference.builder.potential_at_nuclei(
            reference.density, charges_of(reference.hamiltonian), point_exponents, 2
        )[:, 0]
        nuclei = ChargesAtNuclei(molecule, molecule.positions, molecule.nuclear_charges)
        second = nuclei.field_gradients()
        second -= of_electrons[:, monomial_index(directions(2))].reshape(-1, 3, 3)
        determinant = self._correlated_from
        polarising = determinant.uncontracted._density if determinant else reference.density
        for term in reference.mean_field.terms:
            if isinstance(term, OptionalTerm):
                second += term.field_gradients(polarising)
        return second - np.trace(second, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3

    @cached_property
    def magnetic_moment(self) -> RealArray:
        """−dE/dB, about the gauge origin. A Bohr magneton is ½."""
        basis = self._result.basis
        hamiltonian = self._result.hamiltonian
        moment = -zeeman_operators(basis, hamiltonian).expectation(self._result._density)
        if hamiltonian.magnetic_field is not None:
            slopes = diamagnetic_slopes(basis, hamiltonian, self._given._contraction)
            moment -= slopes.expectation(self._result._density)
        return moment

    @property
    def g_value(self) -> float | None:
        """−2 m·J/J². None for a closed shell, or an atom whose determinant mixes J levels."""
        return (
            None
            if self._per_momentum is None
            else float(-2 * self.magnetic_moment @ self._per_momentum)
        )

    @cached_property
    def hyperfine_constants(self) -> RealArray | None:
        """A of each nucleus along J, for a nuclear g factor of one; or None, as `g_value`."""
        state = self._relaxed
        if state._per_momentum is None:
            return None
        reference = state._reference
        operators = hyperfine_operators(reference.builder, range(len(self._result.molecule.atoms)))
        slopes = np.array([x.expectation(reference.density) for x in operators])
        # The operators contain the true μ₀/4π. Replace it by 1/c², with the Hamiltonian's c.
        slopes /= MAGNETIC_CONSTANT * reference.hamiltonian.speed_of_light**2
        return slopes @ state._per_momentum / (2 * PROTON_MASS)

    @cached_property
    def parity_violation(self) -> float:
        """E_PV = G_F/2√2 Σ_A Q_w ⟨γ⁵ρ_A⟩, with the weak charges of the molecule's isotopes."""
        check_parity_odd(self._result.molecule, self._result.hamiltonian, in_nuclei=True)
        reference = self._in_tight_basis
        operators = weak_current_operators(reference.builder)
        densities = np.concatenate([x.expectation(reference.density) for x in operators])
        return FERMI_CONSTANT / 8**0.5 * float(weak_charges(self._result.molecule) @ densities)

    @cached_property
    def effective_field(self) -> float:
        """⟨Σ 2ic βγ⁵p²⟩, the field on the electron's electric dipole moment.

        It changes sign with the spin. Of a degenerate level, the state with the largest Ω counts.
        """
        check_parity_odd(self._result.molecule, self._result.hamiltonian, in_nuclei=False)
        reference = self._in_tight_basis
        return float(electron_dipole_operator(reference.basis).expectation(reference.density)[0])

    @cached_property
    def scalar_pseudoscalar(self) -> RealArray:
        """⟨Σ iβγ⁵ρ_A⟩ for each atom, in the state of `effective_field`."""
        check_parity_odd(self._result.molecule, self._result.hamiltonian, in_nuclei=True)
        reference = self._in_tight_basis
        operators = scalar_pseudoscalar_operators(reference.builder)
        return np.concatenate([x.expectation(reference.density) for x in operators])

    @cached_property
    def _in_tight_basis(self) -> Reference:
        """The state for parity-odd operators. An SCF is redone in a tighter basis if need be."""
        state = self._given
        if self._correlated_from is None:
            basis = PARITY_ODD.basis_for(state.basis, state.hamiltonian)
            if basis.size > state.basis.size:
                state = with_relaxed_core(state, self._threads, basis=basis)
        else:
            PARITY_ODD.check(self._correlated_from.basis, state.hamiltonian)
        if isinstance(self._source, DegenerateState):
            state = self._source._oriented_state(self._threads)
        for message in PARITY_ODD.warnings(state.basis, state.hamiltonian):
            warnings.warn(message, stacklevel=5)
        return Reference(state, self._threads)

    @cached_property
    def _relaxed(self) -> "Properties":
        """The properties of the same state with a core that is free to polarise."""
        if not has_rigid_core(self._correlated_from or self._given):
            return copy(self)
        self._require_determinant("In a contracted core, a property at the nuclei")
        return Properties(with_relaxed_core(self._given, self._threads), threads=self._threads)

    @cached_property
    def _intrinsic(self) -> IntrinsicOrbitals:
        self._require_determinant("The analysis by intrinsic atomic orbitals")
        return IntrinsicOrbitals(self._reference)

    def _require_determinant(self, what: str) -> None:
        if self._correlated_from is not None:
            raise InputError(f"{what} needs an SCF result, and not a correlated state.")

    @cached_property
    def _spin_vectors(self) -> RealArray:
        return spin_vectors(self._result)

    @cached_property
    def _weights(self) -> RealArray:
        """[spinor, L or S, atom, l, level]. A small function counts with its partner's l and j."""
        result, count = self._result, len(self._result.occupations)
        owners = np.tile(function_atoms(result.basis), 2)  # Of the α rows, and then the β rows.
        columns = result.coefficients.reshape(2, len(owners), count)
        images = result._metric_columns.reshape(2, len(owners), count)
        by_atom = []
        for atom, primitives in enumerate(result.basis.primitives):
            spinors = SpinorBasis(primitives, result.hamiltonian.speed_of_light)
            rows = owners == atom
            by_atom.append(
                [spinors.level_weights(columns[k, rows], images[k, rows]) for k in (0, 1)]
            )
        return np.einsum("acljs->scalj", by_atom)

    @cached_property
    def _per_momentum(self) -> RealArray | None:
        """J/J². Where J is not conserved, an odd electron counts as ½, opposite to the moment."""
        result = self._result
        molecule = self._result.molecule
        is_atom = len(molecule.atoms) == 1 and result.hamiltonian.relativistic
        determinant = (self._correlated_from or result).uncontracted
        if result.kramers_restricted or (is_atom and mixes_levels(determinant)):
            return None
        momentum = self.total_momentum
        is_conserved = len(molecule.atoms) == 1 or _is_nonzero_half_integer(result.j_z or 0)
        if momentum is None or not is_conserved:
            size = np.linalg.norm(self.magnetic_moment) + 1e-300  # A zero moment gives zero.
            momentum = -self.magnetic_moment / size * (molecule.electrons % 2) / 2
        square = momentum @ momentum
        return momentum / square if square > _NO_MOMENTUM**2 else None


def _is_nonzero_half_integer(j: float) -> bool:
    """Whether j is one of ±½, ±1, ±3/2 and so on."""
    return abs(2 * j - round(2 * j)) < _J_TOLERANCE < abs(j)
