"""`Multiplets`: the states of an active space, and what experiments measure of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.errors import InputError, checked_number
from relpauli.multiplets import pseudospin
from relpauli.multiplets.ci import levels_of, lowest_level
from relpauli.multiplets.magnetism import (
    moment_matrices,
    powder_magnetisation,
    powder_susceptibility,
)
from relpauli.multiplets.model import Model
from relpauli.multiplets.pseudospin import CrystalField
from relpauli.multiplets.terms import level_names, momentum_matrix, nearest_momentum, spin_matrices
from relpauli.operators.multipoles import multipole_operators
from relpauli.properties.intrinsic_orbitals import IntrinsicOrbitals
from relpauli.reference.reference import Reference
from relpauli.runtime.threads import blas_threads, thread_count
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.result import Result
from relpauli.spin.anisotropy import ZeroFieldSplitting
from relpauli.symmetry.angular_momentum import is_linear, principal_axis

# Fourteen active spinors are an f shell if their mean weight on one atom's f orbitals exceeds this.
_F_SHELL = 0.7


@dataclass(frozen=True, eq=False)
class Multiplets:
    """The lowest states of an active space. Everything is in atomic units.

    A pseudospin is given by `levels`: the range of its states, such as range(2) for the lowest
    Kramers doublet. It must not cut a degenerate level.
    """

    method: str
    """One of "CASCI" and "CASSCF", or either with "/NEVPT2"."""
    energies: RealArray = field(repr=False)
    """Total energies, ascending, with degenerate ones repeated. No level is cut."""
    accuracy: str
    """The accuracy of the Hartree–Fock state. "fast" is approximate."""
    warnings: tuple[str, ...]
    """Such as that the number of states was raised."""
    _model: Model = field(repr=False)
    _threads: int | None = field(default=None, repr=False)

    @property
    def electrons(self) -> int:
        """The number of active electrons."""
        return self._model.partition.electrons

    @cached_property
    def level_numbers(self) -> IndexArray:
        """For each state, its degenerate level, counted from 0."""
        return levels_of(self.energies)

    @cached_property
    def terms(self) -> tuple[str | None, ...]:
        """For each state: an atom's leading term, as "6H°15/2"; a linear molecule's Ω; or None."""
        with blas_threads(thread_count(self._threads)):
            names = level_names(self._model, self.level_numbers)
        return tuple(names[k] for k in self.level_numbers)

    @property
    def natural_occupations(self) -> RealArray:
        """Of the active spinors, descending: in CASSCF's average, or in CASCI's lowest level."""
        return self._natural(self._model.weights)[0]

    @cached_property
    def compositions(self) -> RealArray:
        """[natural spinor, atom, l]: their weights on intrinsic atomic orbitals."""
        intrinsic = IntrinsicOrbitals(Reference(self._model.scf, self._threads))
        return intrinsic.compositions(self._natural(self._model.weights)[1])

    @cached_property
    def oscillator_strengths(self) -> RealArray:
        """For electric-dipole absorption from the lowest level into each state."""
        model, lowest = self._model, int(np.sum(self.level_numbers == 0))
        squares = np.zeros(len(self.energies))
        for position in multipole_operators(model.spinors.basis, model.spinors.hamiltonian):
            operator = model.columns.conj().T @ (position @ model.columns)
            squares += np.mean(np.abs(self._among_states(operator, lowest)) ** 2, axis=1)
        return 2 / 3 * (self.energies - self.energies[0]) * squares * (self.level_numbers > 0)

    @cached_property
    def magnetic_moments(self) -> ComplexArray:
        """[axis, state, state]. A Bohr magneton is ½."""
        return np.array([self._among_states(x) for x in moment_matrices(self._model)])

    @property
    def is_f_shell(self) -> bool:
        """Whether the active spinors are the f shell of one atom."""
        weights = self.compositions
        return len(weights) == 14 and bool(weights[:, :, 3].mean(axis=0).max() > _F_SHELL)

    @cached_property
    def ground_multiplet(self) -> range:
        """The lowest 2J + 1 states of an f shell, with J from Hund's rules.

        For any other active space it is the lowest 2S + 1, with the ground state's spin S.
        """
        n = self.electrons
        if self.is_f_shell:
            spin, orbital = min(n, 14 - n) / 2, sum([3, 2, 1, 0, -1, -2, -3][: n % 7])
            return range(round(2 * abs(orbital + spin if n >= 7 else orbital - spin)) + 1)
        strings, lowest = self._model.partition.strings, self._model.vectors[:1]
        images = [strings.applied(x, 1, lowest) for x in spin_matrices(self._model)]
        return range(round(2 * float(nearest_momentum(np.linalg.norm(images) ** 2, n % 2))) + 1)

    def g_values(self, levels: range) -> RealArray:
        """The three principal values, ascending. A free electron has 2.002319."""
        return pseudospin.principal_g(self._pseudospin(levels, 2)[1])[0]

    def g_axes(self, levels: range) -> RealArray:
        """The principal axes of `g_values`, as rows."""
        return pseudospin.principal_g(self._pseudospin(levels, 2)[1])[1]

    def zero_field_splitting(self, levels: range) -> ZeroFieldSplitting:
        """D and E, of a pseudospin of at least 1."""
        return pseudospin.zero_field_splitting(*self._pseudospin(levels, 3))

    def crystal_field(self, levels: range) -> CrystalField:
        """The crystal-field parameters of one multiplet J, such as `ground_multiplet`."""
        return pseudospin.crystal_field(*self._pseudospin(levels, 3))

    def susceptibility(self, temperatures: Sequence[float] | RealArray) -> RealArray:
        """χ = ∂μ/∂B of a powder, for one molecule, at temperatures in kelvin.

        It has the paramagnetism of these states alone. Multiply by 4.75206e-6 for cm³/mol.
        """
        kelvin = _positive("A temperature", temperatures)
        found = powder_susceptibility(self.energies, self.magnetic_moments, kelvin.ravel())
        return found.reshape(kelvin.shape)

    def magnetization(self, fields: Sequence[float] | RealArray, temperature: float) -> RealArray:
        """The mean moment of a powder's molecules along each field, at a temperature in kelvin.

        The fields are in atomic units: one tesla is 4.25438e-6.
        """
        strengths, kelvin = (
            _positive("A field", fields),
            _positive("The temperature", [temperature]),
        )
        found = powder_magnetisation(
            self.energies, self.magnetic_moments, strengths.ravel(), kelvin[0]
        )
        return found.reshape(strengths.shape)

    def _pseudospin(self, levels: Any, fewest: int) -> tuple[RealArray, ComplexArray]:
        count = len(self.energies)
        is_range = isinstance(levels, range) and levels.step == 1
        if not is_range or not 0 <= levels.start <= levels.stop - fewest <= count - fewest:
            raise InputError(
                f"This pseudospin needs a range of at least {fewest} of the {count} states, "
                f"such as range({fewest}), and not {levels!r:.60}."
            )
        inside = slice(levels.start, levels.stop)
        if np.isin(self.level_numbers, self.level_numbers[inside]).sum() > len(levels):
            raise InputError(
                f"The states {levels} cut a degenerate level, so they are no pseudospin."
            )
        return self.energies[inside], self.magnetic_moments[:, inside, inside]

    def _among_states(self, operator: ComplexArray, kets: int | None = None) -> ComplexArray:
        threads = thread_count(self._threads)
        with blas_threads(threads):
            return self._model.among_states(operator, threads, kets)

    def _natural(self, weights: RealArray) -> tuple[RealArray, ComplexArray]:
        """The natural occupations and spinors of the lowest states, averaged with these weights."""
        model = self._model
        vectors = np.sqrt(weights)[:, None] * model.vectors[: len(weights)]
        values, mixing = eigenpairs(
            -model.partition.strings.density(1, vectors).T.copy(), paired=True
        )
        return -values, model.columns @ mixing

    def _determinant_and_natural_state(self, threads: int) -> tuple[Result, Result]:
        """For `Properties`: the density of the lowest level."""
        natural = self._natural(lowest_level(self.energies))
        return self._model.scf, self._with_active(*natural)

    def _oriented_state(self, threads: int) -> Result:
        """Of the lowest level, the state with the largest Ω, or else with the largest moment."""
        model, lowest = self._model, int(np.sum(self.level_numbers == 0))
        if is_linear(model.spinors.molecule):
            momentum = momentum_matrix(model, principal_axis(model.spinors.molecule))
            along = self._among_states(momentum, lowest)[:lowest]
        else:
            moments = self.magnetic_moments[:, :lowest, :lowest]
            easy_axis = np.linalg.eigh(np.einsum("kpq,lqp->kl", moments, moments).real)[1][:, -1]
            along = -np.tensordot(easy_axis, moments, 1)
        vector = np.linalg.eigh(along)[1][:, -1:].T @ model.vectors[:lowest]
        occupations, mixing = np.linalg.eigh(model.partition.strings.density(1, vector).T)
        state = self._with_active(occupations, model.columns @ mixing)
        return replace(state, kramers_restricted=lowest == 1, open_shells=())

    def _with_active(self, occupations: RealArray, columns: ComplexArray) -> Result:
        spinors, active = self._model.spinors, self._model.partition.active
        all_columns, all_occupations = spinors.coefficients.copy(), spinors.occupations.copy()
        all_occupations[active], all_columns[:, active] = occupations, columns
        return replace(spinors, coefficients=all_columns, occupations=all_occupations)


def raised_count_warnings(asked: int | None, found: int) -> tuple[str, ...]:
    if asked is None or asked == found:
        return ()
    return (f"The count of {asked} would cut a degenerate level, so it was raised to {found}.",)


def _positive(what: str, given: Any) -> RealArray:
    numbers = np.asarray(given, object)
    found = np.array([checked_number(what, x) for x in numbers.flat]).reshape(numbers.shape)
    if np.any(found <= 0):
        raise InputError(f"{what} must be positive, not {found.min():g}.")
    return found
