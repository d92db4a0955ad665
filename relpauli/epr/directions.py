"""Three determinants of one state, with the spin along each of its principal axes in turn.

Each starts from a converged solution whose spin is rotated rigidly, and is converged again with the
spin's direction fixed. So each has the full self-consistent spin polarisation for its axis.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.epr.spin_multiplet import check_multiplet, check_same_shell, degenerate_state
from relpauli.errors import ConvergenceError, InputError
from relpauli.io.saved_work import Arrays, SavedWork, fingerprint_of
from relpauli.reference.reference import Reference
from relpauli.response.options import Settings
from relpauli.scf.memory import require_scf_memory
from relpauli.scf.orbitals import Orbitals
from relpauli.scf.result import Result
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.spin.anisotropy import shortest_rotation
from relpauli.spin.unpaired import axes_by_spin_purity, spin_vector
from relpauli.states.guess import in_basis, projected_orbitals, superposed_atoms
from relpauli.states.molecule.determinants import Determinants
from relpauli.states.molecule.spin_rotation import SpinRotation
from relpauli.states.request import Request
from relpauli.states.search import Search
from relpauli.system.basis import Basis

TOLERANCES = {"full": 1e-7, "fast": 1e-6}
"""Convergence thresholds on the orbital gradient. The error of g is about 20 times the gradient."""
# That error lies in a few valence rotations, which cheap steps converge. So the full builds need
# be only as accurate as for a tolerance this many times larger.
_COARSER_BUILDS = 10
_ITERATIONS = 300
# In radians. A spin that ends further than this from its axis was not held.
_DRIFT = 0.2

_FOUND: WeakKeyDictionary[Result, dict[tuple[str, float], Arrays]] = WeakKeyDictionary()
"""A cache, since g, A and D share the determinants. An entry lives as long as its result."""


class Determinant(NamedTuple):
    columns: Array
    """The canonical occupied spinors."""
    orbital_energies: RealArray
    energy: RealArray
    torque: RealArray
    """dE/dθ, for a rotation of the spin by the vector θ."""
    direction: RealArray
    """The unit vector along the spin."""


class SpinDirections:
    """The three determinants in `basis`, which has the result's primitives and may have more."""

    def __init__(self, result: Result, basis: Basis, options: Any) -> None:
        self._result = result
        self._settings = Settings.checked(options, TOLERANCES[result.accuracy], _ITERATIONS)
        self._work = SavedWork(self._settings.checkpoint, fingerprint_of(result, "EPR"))
        parallel = options.get("threads"), options.get("comm")
        self.reference = Reference(in_basis(result.uncontracted, basis), *parallel)
        self.spin = ((result.multiplicity or 1) - 1) / 2
        reference = self.reference
        if (orbitals := projected_orbitals([reference.spaces.general], reference.result)) is None:
            raise InputError("The primitives are too nearly dependent to hold this state.")
        self._start = SpinRotation(orbitals)
        check_multiplet(result, basis, self._start.open, reference.builder.metric)

    @cached_property
    def determinants(self) -> list[Determinant]:
        found: list[Determinant] = []
        for k in range(3):
            stored = self.remembered(f"spin {k + 1}", partial(self._converged, k, found))
            found.append(Determinant(**stored))
        return found

    def remembered(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """The arrays from the checkpoint or the cache, or else computed and stored in both."""
        key = f"{name} in {self.reference.basis.size} functions", self._settings.tolerance
        found = _FOUND.setdefault(self._result, {})
        group = "{}, to {:g}".format(*key)
        found[key] = self._work.remembered(group, lambda: found.get(key) or compute())
        return found[key]

    def _converged(self, k: int, earlier: list[Determinant]) -> Arrays:
        """The determinant with its spin along axis k. The second and third start from the first."""
        builder, space = self.reference.builder, self.reference.spaces.general
        source, axis = self._start, self._axes[k]
        if earlier:
            first = Orbitals.determinant(space, space.coordinates(earlier[0].columns))
            source = SpinRotation(first)
        solver, determinants = self._scf
        nearer_end = np.copysign(1, source.pseudospin @ axis) * axis
        state = solver.state_of(source.orbitals(shortest_rotation(source.pseudospin, nearer_end)))
        if not solver.history:  # The first may be converged already, which a full build will show.
            state = solver.refreshed(state)
        converge = partial(determinants.converged_with_spin_held, stage=f"spin along axis {k + 1}")
        try:
            state = converge(state)
            if self._result.accuracy == "fast":  # A fast SCF converges only the energy well.
                state = converge(solver.refreshed(state))
        except OutOfIterationsError:
            message = f"No convergence in {solver.max_iterations} iterations with the spin turned."
            raise ConvergenceError(message, self._result) from None

        orbitals, (energies,) = state.canonical()
        rotation = SpinRotation(orbitals)
        check_same_shell(self._start.open, rotation.open, builder.metric)
        spin = spin_vector(orbitals.columns(), builder.metric)
        direction = spin / np.copysign(np.linalg.norm(spin), spin @ rotation.pseudospin)
        tangents = rotation.tangents()
        if tangents is None or np.linalg.norm(np.cross(direction, axis)) > _DRIFT:
            raise degenerate_state("Its spin does not stay where it is turned")
        torque = tangents.torque(state).vector
        return Determinant(
            orbitals.columns(), energies, np.array([state.energy]), torque, direction
        )._asdict()

    @cached_property
    def _axes(self) -> RealArray:
        """The principal axes of σ in the open shell, as rows. The nearest to the spin is first."""
        axes = axes_by_spin_purity(self._start.open, self.reference.builder.metric).T
        return axes[np.argsort(-np.abs(axes @ self._start.pseudospin))]

    @cached_property
    def _scf(self) -> tuple[Solver, Determinants]:
        reference, settings = self.reference, self._settings
        require_scf_memory(reference.builder, reference.method, False, False)
        solver = Solver.for_accuracy(
            reference.mean_field,
            reference.builder,
            self._result.accuracy,
            _COARSER_BUILDS * settings.tolerance,
            None,
            settings.max_iterations,
            settings.callback and (lambda solver, _: settings.callback(solver.history[-1])),
        )
        solver.tolerance = settings.tolerance
        if solver.fock.plan is not None:
            solver.set_guess(superposed_atoms(solver.mean_field))
        request = Request(False, None, None, round(2 * self.spin))
        return solver, Determinants(Search(reference.spaces, request, solver))
