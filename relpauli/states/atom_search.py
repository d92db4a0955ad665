"""An atom's state: first the spherical average, then, if asked for, the best determinant."""

from collections import Counter

import numpy as np

from relpauli.arrays import Array
from relpauli.errors import InputError
from relpauli.scf.orbitals import FULL, Orbitals, adopted
from relpauli.scf.solver import Progress, Solver
from relpauli.scf.space import mixed_product
from relpauli.scf.state import Point
from relpauli.states.atom_spaces import AtomicModel, axial_space, general_space, parity_space
from relpauli.states.fillings import Filling, explicit_filling, hund_filling, jj_filling
from relpauli.states.request import ROUGH_TOLERANCE, Found, Request, most_unpaired
from relpauli.states.search import Search, degeneracy_warning
from relpauli.states.spherical import (
    jj_levels,
    natural_subshell,
    spherical_start,
    subshell_spinors,
    whole_subshells,
)
from relpauli.system.basis import Basis
from relpauli.system.configurations import (
    Configuration,
    filled_from_below,
    fitted_to,
    format_configuration,
    ground_configuration,
    has_inner_hole,
    open_subshells,
    parse_configuration,
)
from relpauli.system.molecule import Atom


def atomic_configuration(model: AtomicModel, text: str | None, charge: int) -> Configuration:
    """The one in `text`, or else the ground configuration as far as the basis has room for it."""
    functions = {l: radial[1][0].shape[1] for l, radial in model.radial_vectors.items()}
    return _configuration(model.builder.basis.molecule.atoms[0], functions, text, charge)


def check_atomic_request(request: Request, basis: Basis) -> None:
    """Raise for what is wrong, before any integral. Linear dependence may yet remove functions."""
    if basis.contraction == "none":
        functions = dict(Counter(basis.momenta.tolist()))
    else:
        functions = {x.l: x.size for x in basis._functions[0]}
    molecule = basis.molecule
    configuration = _configuration(
        molecule.atoms[0], functions, request.configuration, molecule.charge
    )
    open_shells = open_subshells(configuration)
    request.check_filling_applies(bool(open_shells))
    request.unpaired_in((n, shell.capacity) for shell, n in open_shells.items())
    if request.filling not in (None, "hund", "jj"):
        explicit_filling(str(request.filling), open_shells)


def _configuration(
    atom: Atom, functions: dict[int, int], text: str | None, charge: int
) -> Configuration:
    if text is None:
        return fitted_to(ground_configuration(atom.nuclear_charge, charge), functions)
    configuration, electrons = parse_configuration(text), atom.nuclear_charge - charge
    if (count := sum(configuration.values())) != electrons:
        raise InputError(
            f"The configuration {text!r} has {count} electrons, and the atom has {electrons}."
        )
    if missing := [shell for shell in configuration if shell.place >= functions.get(shell.l, 0)]:
        raise InputError(f"The basis has too few functions for a {missing[0]} subshell.")
    return configuration


def find_atomic_state(
    model: AtomicModel, request: Request, solver: Solver, density: Array | None
) -> Found:
    configuration = atomic_configuration(
        model, request.configuration, model.builder.basis.molecule.charge
    )
    name, open_shells = format_configuration(configuration), open_subshells(configuration)
    request.check_filling_applies(bool(open_shells))
    fillings = {} if request.average else _fillings(model, request, open_shells)
    by_j = request.average and request.filling == "jj"
    start = spherical_start(model, (jj_levels if by_j else whole_subshells)(configuration), density)
    solver.progress = Progress(name, "scf" if request.average or not open_shells else "search")
    if request.average or not open_shells:
        return Found(solver.converge(start, "spherical"), name)
    average = solver.converge(start, "spherical", tolerance=10 * ROUGH_TOLERANCE)
    spinors = {shell: subshell_spinors(model, average, shell) for shell in open_shells}
    search = Search(solver, list(spinors.values()), True, lambda x: _holds(model, x, configuration))
    space, candidates = axial_space(model), dict[str, Orbitals]()
    for label, filling in fillings.items():
        columns = [average.orbitals.columns(FULL), *(spinors[s] @ filling[s] for s in open_shells)]
        orbitals = adopted(space, [np.hstack(columns)])
        assert orbitals is not None, "Every filling conserves m and parity."
        candidates[label] = orbitals
    point = search.best_of(candidates, average.potentials[0])
    warnings: tuple[str, ...] = ()
    if request.filling is None and _can_descend(configuration):
        point, warnings = search.stable(point, general_space(model), parity_space(model))
    return _found(model, point, configuration, warnings)


def continue_atomic_state(
    model: AtomicModel, point: Point, configuration: Configuration, solver: Solver
) -> Found:
    """Converge the state that an earlier result brings, with the symmetry that it has."""
    filled = point.orbitals.columns(FULL)
    if point.orbitals.open_groups:
        return Found(
            solver.converge(point, "scf", follow=True), format_configuration(configuration)
        )
    shells = [natural_subshell(model, filled, shell) for shell in open_subshells(configuration)]
    has_lost_m = len(point.orbitals.space.blocks) <= 4  # Parity and spin, at most.
    if has_lost_m and _can_descend(configuration):
        return _found(
            model, solver.descend(point, "descent", shells, solver.tolerance), configuration
        )
    return _found(model, solver.converge(point, "scf", follow=True, shells=shells), configuration)


def _can_descend(configuration: Configuration) -> bool:
    """Whether there is a degenerate open shell, and no hole for an electron to fall into."""
    return any(s.l for s in open_subshells(configuration)) and not has_inner_hole(configuration)


def _found(
    model: AtomicModel, point: Point, configuration: Configuration, warnings: tuple[str, ...] = ()
) -> Found:
    """For a determinant."""
    name = format_configuration(configuration)
    degenerate = [(str(s), n, s.capacity) for s, n in open_subshells(configuration).items() if s.l]
    if degenerate:
        warnings = (degeneracy_warning(*degenerate[-1]), *warnings)
    if not _holds(model, point, configuration):
        warnings += (f"The SCF could not hold the configuration {name}: see the spinor labels.",)
        if sum((counts := _dominant_counts(model, point)).values()) == sum(configuration.values()):
            name = format_configuration(filled_from_below(counts))
    return Found(point, name, warnings)


def _fillings(
    model: AtomicModel, request: Request, open_shells: Configuration
) -> dict[str, Filling]:
    if request.filling not in (None, "hund", "jj"):
        return {"filling": explicit_filling(str(request.filling), open_shells)}
    sizes = [(n, shell.capacity) for shell, n in open_shells.items()]
    flips = (most_unpaired(sizes) - request.unpaired_in(sizes)) // 2
    fillings = {"hund": hund_filling(open_shells, flips), "jj": jj_filling(open_shells)}
    if request.filling is not None:
        return {request.filling: fillings[request.filling]}
    hund, jj = fillings.values()
    if model.components == "L" or all(
        np.allclose(hund[s] @ hund[s].T, jj[s] @ jj[s].T) for s in jj
    ):
        del fillings["jj"]
    return fillings


def _holds(model: AtomicModel, point: Point, configuration: Configuration) -> bool:
    return all(
        count == sum(n for shell, n in configuration.items() if shell.l == l)
        for l, count in _dominant_counts(model, point).items()
    )


def _dominant_counts(model: AtomicModel, point: Point) -> dict[int, int]:
    """How many of a determinant's spinors have more than half their weight in each l."""
    filled, counts = point.orbitals.columns(FULL), {}
    shape = (len(model.components), model.spinors.size, filled.shape[1])
    columns, duals = filled.reshape(shape), mixed_product(model.metric, filled).reshape(shape)
    for l, place in model.spinors.places.items():
        shares = np.sum(columns[:, place].conj().swapaxes(1, 2) @ duals[:, place], axis=0)
        counts[l] = int(np.sum(np.linalg.eigvalsh(shares) > 0.5))
    return counts
