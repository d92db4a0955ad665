"""Which search a calculation takes: an atom's, a molecule's, or none if a guess has the state."""

from dataclasses import replace
from typing import TypeAlias

from relpauli.arrays import RealArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.molecular import MolecularModel, spin_space, spinor_space
from relpauli.scf.result import Result
from relpauli.scf.schedule import coarse_threshold
from relpauli.scf.solver import OutOfIterationsError, Progress, Solver
from relpauli.scf.space import Space
from relpauli.scf.spinors import result_of
from relpauli.scf.state import Point
from relpauli.states.atom_search import (
    check_atomic_request,
    continue_atomic_state,
    find_atomic_state,
)
from relpauli.states.atom_spaces import (
    AtomicModel,
    axial_space,
    general_space,
    parity_space,
    spherical_space,
)
from relpauli.states.guess import carried_density, carried_orbitals, superposed_atoms
from relpauli.states.molecule_search import (
    CLOSED,
    check_molecular_request,
    degeneracy_warnings,
    find_molecular_state,
)
from relpauli.states.molecule_spaces import closed_shell_spaces
from relpauli.states.request import Found, Request
from relpauli.symmetry.angular_momentum import turned
from relpauli.system.basis import Basis
from relpauli.system.configurations import open_subshells, parse_configuration
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import field_direction, without_fields

AnyModel: TypeAlias = AtomicModel | MolecularModel


def model_for(builder: PrimitiveBuilder, contraction: Contraction | None) -> AnyModel:
    """In a field an atom has lost its symmetry, and is solved as a molecule is."""
    is_free_atom = len(builder.basis.molecule.atoms) == 1 and _field_of(builder) is None
    return (AtomicModel if is_free_atom else MolecularModel)(builder, contraction)


def check_request(request: Request, basis: Basis) -> None:
    is_atom = len(basis.molecule.atoms) == 1
    (check_atomic_request if is_atom else check_molecular_request)(request, basis)


def find_state(model: AnyModel, request: Request, solver: Solver, guess: Result | None) -> Found:
    builder, is_atom = model.builder, len(model.builder.basis.molecule.atoms) == 1
    if (
        guess is not None
        and _has_the_state(guess, builder, request)
        and (found := continue_state(model, solver, guess, "scf"))
    ):
        return found
    if is_atom and isinstance(model, MolecularModel):
        return _atom_in_a_field(model, request, solver, guess)
    density = None if guess is None else carried_density(model, guess)
    if isinstance(model, AtomicModel):
        return find_atomic_state(model, request, solver, density)
    return find_molecular_state(
        model, request, solver, superposed_atoms(model) if density is None else density
    )


def continue_state(model: AnyModel, solver: Solver, guess: Result, method: str) -> Found | None:
    """Converge the state of `guess` by "scf" or "descent", unless the basis cannot hold it."""
    builder = model.builder
    if (orbitals := carried_orbitals(_spaces(model, _is_closed(guess)), guess)) is None:
        return None
    solver.progress = Progress(guess.configuration, method)
    unchanged = (guess.basis, guess.hamiltonian) == (builder.basis, builder.hamiltonian)
    point = Point.of(orbitals, builder.threshold if unchanged else coarse_threshold(orbitals.space))
    if isinstance(model, AtomicModel):
        return continue_atomic_state(model, point, parse_configuration(guess.configuration), solver)
    if method == "descent":
        point = solver.descend(point, method, (), solver.tolerance)
    else:
        point = solver.converge(point, method, follow=not _is_closed(guess))
    return Found(
        point,
        guess.configuration,
        () if guess.open_shells else degeneracy_warnings(guess.configuration),
    )


def _atom_in_a_field(
    model: MolecularModel, request: Request, solver: Solver, guess: Result | None
) -> Found:
    """Find the free atom's state, turn its axis along the field, and go on from there."""
    builder, hamiltonian = model.builder, model.builder.hamiltonian
    settings = builder.algorithm, builder.threshold, builder.threads
    free = PrimitiveBuilder(
        builder.basis, without_fields(hamiltonian), *settings, symmetry=builder.symmetry
    )
    unseen = Solver(solver.tolerance, solver.max_iterations)
    try:
        found = find_state(AtomicModel(free, model.contraction), request, unseen, guess)
    except OutOfIterationsError as stop:
        found = Found(stop.point, unseen.progress.configuration)  # It is only a guess.
    start, axis = result_of(found, (), False), _field_of(builder)
    if hamiltonian.relativistic and axis is not None:
        is_magnetic = field_direction(hamiltonian.magnetic_field) is not None
        # An electron's moment points against its J. A filling by name keeps its own m.
        if is_magnetic and request.filling in (None, "hund", "jj") and (start.j_z or 0) > 0:
            axis = -axis
        start = replace(start, coefficients=turned(start.basis, start.coefficients, axis, 1))
    continued = continue_state(model, solver, start, "scf")
    assert continued is not None, "A state fits the basis in which it was found."
    return continued._replace(warnings=found.warnings)


def _field_of(builder: PrimitiveBuilder) -> RealArray | None:
    """The direction of the magnetic field, or else of the electric one."""
    fields = builder.hamiltonian.magnetic_field, builder.hamiltonian.electric_field
    return next((x for x in map(field_direction, fields) if x is not None), None)


def _has_the_state(guess: Result, builder: PrimitiveBuilder, request: Request) -> bool:
    old, new = guess.molecule, builder.basis.molecule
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
        return guess.configuration == CLOSED
    return not open_subshells(parse_configuration(guess.configuration))


def _spaces(model: AnyModel, closed: bool) -> list[Space]:
    """From the most symmetric to the least."""
    if isinstance(model, AtomicModel):
        return [make(model) for make in (spherical_space, axial_space, parity_space, general_space)]
    if model.builder.hamiltonian.relativistic:
        return closed_shell_spaces(model) if closed else [spinor_space(model)]
    return [spin_space(model, restricted) for restricted in (True, False)]
