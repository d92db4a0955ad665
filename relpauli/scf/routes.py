"""Which search a calculation takes: an atom's, a molecule's, or none if a guess has the state."""

from relpauli.configurations import open_subshells, parse_configuration
from relpauli.fock.builder import FockBuilder
from relpauli.scf.atom_search import continue_atomic_state, find_atomic_state
from relpauli.scf.atomic import (
    AtomicModel,
    axial_space,
    general_space,
    parity_space,
    spherical_space,
)
from relpauli.scf.energy import Point
from relpauli.scf.guess import carried_density, carried_orbitals, superposed_atoms
from relpauli.scf.molecular import MolecularModel, spin_space, spinor_space
from relpauli.scf.molecule_search import (
    CLOSED,
    check_molecular_request,
    degeneracy_warnings,
    find_molecular_state,
)
from relpauli.scf.request import Found, Request
from relpauli.scf.result import Result
from relpauli.scf.schedule import coarse_threshold
from relpauli.scf.solver import Progress, Solver
from relpauli.scf.space import Space


def find_state(
    builder: FockBuilder, request: Request, solver: Solver, guess: Result | None
) -> Found:
    model = _model(builder)
    if isinstance(model, MolecularModel):
        check_molecular_request(request, builder.basis)
    if (
        guess is not None
        and _has_the_state(guess, builder, request)
        and (found := continue_state(builder, solver, guess, "scf"))
    ):
        return found
    density = None if guess is None else carried_density(model, guess)
    if isinstance(model, AtomicModel):
        return find_atomic_state(model, request, solver, density)
    return find_molecular_state(
        model, request, solver, superposed_atoms(model) if density is None else density
    )


def continue_state(
    builder: FockBuilder, solver: Solver, guess: Result, method: str
) -> Found | None:
    """Converge the state of `guess` by "scf" or "descent", unless the basis cannot hold it."""
    model = _model(builder)
    if (orbitals := carried_orbitals(_spaces(model), guess)) is None:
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


def _model(builder: FockBuilder) -> AtomicModel | MolecularModel:
    return (AtomicModel if len(builder.basis.molecule.atoms) == 1 else MolecularModel)(builder)


def _has_the_state(guess: Result, builder: FockBuilder, request: Request) -> bool:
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


def _spaces(model: AtomicModel | MolecularModel) -> list[Space]:
    """From the most symmetric to the least."""
    if isinstance(model, AtomicModel):
        return [make(model) for make in (spherical_space, axial_space, parity_space, general_space)]
    if model.builder.hamiltonian.relativistic:
        return [spinor_space(model)]
    return [spin_space(model, restricted) for restricted in (True, False)]
