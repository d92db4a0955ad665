"""Where an SCF starts: in an atom's search, in a molecule's, or from the state of a guess."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from relpauli.arrays import RealArray
from relpauli.energy.mean_field import MeanField
from relpauli.energy.method import Method
from relpauli.errors import InputError
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.result import Result
from relpauli.scf.schedule import coarse_threshold
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.space import Space
from relpauli.scf.spinors import Solution, result_of
from relpauli.states.atom.search import atomic_start, check_atomic_request, continued_atom
from relpauli.states.atom.spaces import AtomSpaces
from relpauli.states.continuity import has_the_state, is_closed
from relpauli.states.guess import projected_density, projected_orbitals, superposed_atoms
from relpauli.states.molecule.search import (
    check_molecular_request,
    continued_molecule,
    molecular_start,
)
from relpauli.states.molecule.spaces import MoleculeSpaces
from relpauli.states.request import Request, unpaired_in_ground_state
from relpauli.states.search import Remaining, Search, Start
from relpauli.symmetry.angular_momentum import principal_axis, rotated
from relpauli.system.basis import Basis, basis_on
from relpauli.system.configurations import is_molecular, parse_configuration
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import Hamiltonian, field_direction
from relpauli.system.molecule import Molecule, molecule_from_atoms

Spaces: TypeAlias = AtomSpaces | MoleculeSpaces

# In bohr. After a shorter step the old spinors are as good as those that RI-J and COSX would give.
_SHORT_STEP = 0.01


def spaces_for(
    builder: PrimitiveBuilder, method: Method, contraction: Contraction | None
) -> Spaces:
    """In a field or in surroundings an atom is not spherical, and needs a molecule's blocks."""
    is_spherical = _field_axis(method.hamiltonian) is None and not method.surroundings
    if len(builder.basis.molecule.atoms) == 1 and is_spherical:
        return AtomSpaces(AtomBuilder(builder), contraction)
    return MoleculeSpaces(builder, contraction)


def check_request(request: Request, basis: Basis, method: Method) -> None:
    if _is_atom(basis.molecule, request, method):
        check_atomic_request(request, _without_ghosts(basis))
    else:
        check_molecular_request(request, basis)


def starting_point(search: Search[Any], guess: Result | None) -> Start:
    spaces, request, solver = search.spaces, search.request, search.solver
    builder = spaces.builder
    remaining = Remaining.STABILITY if request.check_stability else Remaining.SCF
    if (
        guess is not None
        and has_the_state(guess, builder.basis.molecule, builder.hamiltonian, request)
        and (start := continued_from(search, guess, remaining))
    ):
        return start
    if isinstance(spaces, AtomSpaces):
        return atomic_start(search, None if guess is None else projected_density(builder, guess))
    if _is_atom(builder.basis.molecule, request, solver.mean_field.method):
        return _perturbed_atom(search, guess)
    if solver.fock.plan is None:
        space = spaces.general if builder.hamiltonian.relativistic else spaces.restricted
        solver.fock.threshold = coarse_threshold(space)
    if guess is None or solver.fock.plan is not None:
        solver.set_guess(superposed_atoms(solver.mean_field))
    if guess is not None:
        solver.set_guess(projected_density(builder, guess))
    return molecular_start(search)


def continued_from(search: Search[Any], guess: Result, remaining: Remaining) -> Start | None:
    """The state of `guess` in the present basis, or None if that cannot hold it."""
    spaces, solver = search.spaces, search.solver
    if isinstance(spaces, AtomSpaces) and is_molecular(guess.configuration):
        return None  # The state of an atom in a crystal field is no state of the free atom.
    if (orbitals := projected_orbitals(_candidates(spaces, is_closed(guess)), guess)) is None:
        return None
    search.bookmark.converging(guess.configuration, remaining)
    same_problem = (guess.basis, guess.method) == (spaces.builder.basis, solver.mean_field.method)
    if solver.fock.plan is not None and isinstance(spaces, MoleculeSpaces):
        solver.set_guess(superposed_atoms(solver.mean_field))
    elif not same_problem:
        solver.fock.threshold = coarse_threshold(orbitals.space)
    state = solver.state_of(orbitals)
    is_near = same_problem or (solver.fock.plan is not None and _is_nearby(guess, solver))
    if is_near and guess.converged:
        state = solver.refreshed(state)  # Approximate builds would only lead away from it.
    if isinstance(spaces, AtomSpaces) and not orbitals.open_shells:
        return continued_atom(search, state, parse_configuration(guess.configuration), remaining)
    # No search follows for an average, nor for an atom in a field or among ghosts.
    if orbitals.open_shells or not is_molecular(guess.configuration):
        return Start(state, partial(Solution, configuration=guess.configuration))
    return continued_molecule(search, state, guess.configuration, remaining)


def _is_nearby(guess: Result, solver: Solver) -> bool:
    """Whether the guess has the same basis and method, and its nuclei have hardly moved."""
    basis = solver.mean_field.builder.basis
    if (guess.basis.primitives, guess.method) != (basis.primitives, solver.mean_field.method):
        return False
    return bool(np.linalg.norm(guess.molecule.positions - basis.molecule.positions) < _SHORT_STEP)


def _is_atom(molecule: Molecule, request: Request, method: Method) -> bool:
    """Whether the state is searched for as a free atom's, and not as a molecule's.

    One atom among ghosts is, unless only a molecule could have the state that is named. Point
    charges reorder an atom's levels, so there it takes a configuration in an atom's form.
    """
    if np.count_nonzero(molecule.nuclear_charges) != 1:
        return len(molecule.atoms) == 1
    if len(molecule.atoms) == 1 and not method.surroundings:
        return True
    if request.configuration is not None:
        return not is_molecular(request.configuration)
    if request.core_hole or method.surroundings:
        return False
    return (request.unpaired or 0) <= unpaired_in_ground_state(molecule)


def _without_ghosts(basis: Basis) -> Basis:
    molecule = basis.molecule
    if len(molecule.atoms) == 1:
        return basis
    (atom,) = (x for x in molecule.atoms if not x.ghost)
    alone = molecule_from_atoms([atom], molecule.charge, molecule.nucleus)
    return basis_on(alone, basis.uncontracted, [molecule.atoms.index(atom)])


def _perturbed_atom(search: Search[MoleculeSpaces], guess: Result | None) -> Start:
    """In a field or among ghosts: find the free atom's state, turn its axis, and go on from it."""
    spaces, request, solver = search.spaces, search.request, search.solver
    builder = spaces.builder
    hamiltonian = builder.hamiltonian
    molecule = builder.basis.molecule
    free = AtomBuilder(builder.free_atom(_without_ghosts(builder.basis)))
    mean_field = MeanField(free, solver.mean_field.method.of_free_atom)
    alone = Search(
        AtomSpaces(free, None if len(molecule.atoms) > 1 else spaces.contraction),
        request,
        Solver(mean_field, solver.tolerance, solver.max_iterations),
    )
    try:
        found = starting_point(alone, guess).solution(alone.solver)
    except OutOfIterationsError as stop:
        found = Solution(stop.state, alone.bookmark.configuration)  # It is only a guess.
    atom = result_of(alone.solver, found, converged=False)
    axis = _field_axis(hamiltonian)
    if hamiltonian.relativistic:
        axis = principal_axis(molecule) if axis is None else axis
        is_magnetic = field_direction(hamiltonian.magnetic_field) is not None
        # An electron's magnetic moment points against its J. Named spinors keep their own m.
        if is_magnetic and not request.named_spinors and (atom.j_z or 0) > 0:
            axis = -axis
        atom = replace(atom, coefficients=rotated(atom.basis, atom.coefficients, axis, 1))
    if (start := continued_from(search, atom, Remaining.SCF)) is None:
        raise InputError("The contracted basis cannot hold this atom's state.")
    return start._replace(then=lambda state: found._replace(state=state))


def _field_axis(hamiltonian: Hamiltonian) -> RealArray | None:
    """The direction of the magnetic field, or else of the electric one."""
    fields = hamiltonian.magnetic_field, hamiltonian.electric_field
    return next((x for x in map(field_direction, fields) if x is not None), None)


def _candidates(spaces: Spaces, closed: bool) -> list[Space]:
    """From the most symmetric to the least."""
    if isinstance(spaces, AtomSpaces):
        return [spaces.spherical, spaces.axial, spaces.parity, spaces.general]
    if spaces.builder.hamiltonian.relativistic:
        return spaces.closed_shell if closed else [spaces.general]
    return [spaces.restricted, spaces.unrestricted]
