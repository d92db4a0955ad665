"""Which search a calculation takes: an atom's, a molecule's, or none if a guess has the state."""

from dataclasses import replace
from typing import TypeAlias

from relpauli.arrays import RealArray
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.frame import lowest_levels
from relpauli.scf.mean_field import MeanField
from relpauli.scf.result import Result
from relpauli.scf.schedule import coarse_threshold
from relpauli.scf.solver import OutOfIterationsError, Progress, Solver
from relpauli.scf.space import Builder, Space
from relpauli.scf.spinors import Solution, result_of
from relpauli.states.atom_search import (
    check_atomic_request,
    continue_atomic_state,
    find_atomic_state,
)
from relpauli.states.atom_spaces import AtomSpaces
from relpauli.states.guess import projected_density, projected_orbitals, superposed_atoms
from relpauli.states.molecule_search import (
    CLOSED_SHELL,
    check_molecular_request,
    degeneracy_warnings,
    find_molecular_state,
)
from relpauli.states.molecule_spaces import MoleculeSpaces
from relpauli.states.request import Request
from relpauli.symmetry.angular_momentum import rotated
from relpauli.system.basis import Basis
from relpauli.system.configurations import open_subshells, parse_configuration
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import Hamiltonian, field_direction

Spaces: TypeAlias = AtomSpaces | MoleculeSpaces


def spaces_for(builder: PrimitiveBuilder, contraction: Contraction | None) -> Spaces:
    """In a field an atom has lost its symmetry, and is solved as a molecule is."""
    if len(builder.basis.molecule.atoms) == 1 and _field_axis(builder.hamiltonian) is None:
        return AtomSpaces(AtomBuilder(builder), contraction)
    return MoleculeSpaces(builder, contraction)


def check_request(request: Request, basis: Basis) -> None:
    is_atom = len(basis.molecule.atoms) == 1
    (check_atomic_request if is_atom else check_molecular_request)(request, basis)


def find_state(spaces: Spaces, request: Request, solver: Solver, guess: Result | None) -> Solution:
    builder = spaces.builder
    if (
        guess is not None
        and _has_the_state(guess, builder, request)
        and (found := continue_state(spaces, solver, guess, "scf"))
    ):
        return found
    if isinstance(spaces, AtomSpaces):
        density = None if guess is None else projected_density(builder, guess)
        return find_atomic_state(spaces, request, solver, density)
    if len(builder.basis.molecule.atoms) == 1:
        return _atom_in_a_field(spaces, request, solver, guess)
    relativistic = builder.hamiltonian.relativistic
    if solver.fock.plan is None:
        space = spaces.general if relativistic else spaces.restricted
        solver.fock.threshold = coarse_threshold(space)
    if guess is None or solver.fock.plan is not None:
        solver.fock.update([superposed_atoms(spaces.builder)])
    if guess is not None:
        solver.fock.update([projected_density(builder, guess)])
    return find_molecular_state(spaces, request, solver)


def continue_state(spaces: Spaces, solver: Solver, guess: Result, method: str) -> Solution | None:
    """Converge the state of `guess` by `method`, as a checkpoint names it.

    Returns None if the basis cannot hold the state.
    """
    builder = spaces.builder
    if (orbitals := projected_orbitals(_candidates(spaces, _is_closed(guess)), guess)) is None:
        return None
    solver.progress = Progress(guess.configuration, method)
    same_problem = (guess.basis, guess.hamiltonian) == (builder.basis, builder.hamiltonian)
    if solver.fock.plan is not None and isinstance(spaces, MoleculeSpaces):
        solver.fock.update([superposed_atoms(spaces.builder)])
    elif not same_problem:
        solver.fock.threshold = coarse_threshold(orbitals.space)
    state = solver.state_of(orbitals)
    if same_problem and guess.converged:
        state = solver.refreshed(state)  # Steps on the model would only lead away from it.
    if isinstance(spaces, AtomSpaces):
        configuration = parse_configuration(guess.configuration)
        return continue_atomic_state(spaces, state, configuration, solver)
    if method == "descent":
        state = solver.minimise(state, method, (), solver.tolerance)
    elif _is_closed(guess):
        aufbau = lowest_levels(orbitals.space, list(map(len, orbitals.shells)))
        state = solver.converge(state, method, aufbau)
    else:
        state = solver.converge(state, method)
    warnings = () if guess.open_shells else degeneracy_warnings(guess.configuration)
    return Solution(state, guess.configuration, warnings)


def _atom_in_a_field(
    spaces: MoleculeSpaces, request: Request, solver: Solver, guess: Result | None
) -> Solution:
    """Find the free atom's state, rotate its axis along the field, and go on from there."""
    builder = spaces.builder
    hamiltonian = builder.hamiltonian
    free = AtomBuilder(builder.free_atom(builder.basis))
    unreported = Solver(MeanField(free), solver.tolerance, solver.max_iterations)
    try:
        found = find_state(AtomSpaces(free, spaces.contraction), request, unreported, guess)
    except OutOfIterationsError as stop:
        found = Solution(stop.state, unreported.progress.configuration)  # It is only a guess.
    start = result_of(unreported, found, converged=False)
    axis = _field_axis(hamiltonian)
    if hamiltonian.relativistic and axis is not None:
        is_magnetic = field_direction(hamiltonian.magnetic_field) is not None
        # An electron's moment points against its J. A filling by name keeps its own m.
        if is_magnetic and request.filling in (None, "hund", "jj") and (start.j_z or 0) > 0:
            axis = -axis
        start = replace(start, coefficients=rotated(start.basis, start.coefficients, axis, 1))
    continued = continue_state(spaces, solver, start, "scf")
    assert continued is not None, "A state fits the basis in which it was found."
    return continued._replace(warnings=found.warnings)


def _field_axis(hamiltonian: Hamiltonian) -> RealArray | None:
    """The direction of the magnetic field, or else of the electric one."""
    fields = hamiltonian.magnetic_field, hamiltonian.electric_field
    return next((x for x in map(field_direction, fields) if x is not None), None)


def _has_the_state(guess: Result, builder: Builder, request: Request) -> bool:
    old = guess.molecule
    new = builder.basis.molecule
    return (
        not request.names_a_state
        and guess.converged
        and old.electrons == new.electrons
        and [atom.label for atom in old.atoms] == [atom.label for atom in new.atoms]
        and guess.hamiltonian.relativistic == builder.hamiltonian.relativistic
        and (request.average == bool(guess.open_shells) or _is_closed(guess))
    )


def _is_closed(guess: Result) -> bool:
    if len(guess.molecule.atoms) > 1:
        return guess.configuration == CLOSED_SHELL
    return not open_subshells(parse_configuration(guess.configuration))


def _candidates(spaces: Spaces, closed: bool) -> list[Space]:
    """From the most symmetric to the least."""
    if isinstance(spaces, AtomSpaces):
        return [spaces.spherical, spaces.axial, spaces.parity, spaces.general]
    if spaces.builder.hamiltonian.relativistic:
        return spaces.closed_shell if closed else [spaces.general]
    return [spaces.restricted, spaces.unrestricted]
