"""One SCF calculation: a start, the iterations, the search for a lower state, and the checks."""

from dataclasses import replace

from relpauli.calculations.problem import Problem
from relpauli.calculations.stored_runs import Recorder, StoredRun
from relpauli.energy.mean_field import MeanField
from relpauli.errors import ConvergenceError, InputError
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.io.checkpoint import Checkpoint
from relpauli.runtime.threads import product_threads
from relpauli.scf.accuracy import accuracy_warnings
from relpauli.scf.memory import require_scf_memory
from relpauli.scf.result import Result
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.spinors import Solution, result_of
from relpauli.states.continuity import changes_of_state, excitation_warnings, has_multiplicity
from relpauli.states.dispatch import continued_from, spaces_for, starting_point
from relpauli.states.nearby_symmetry import basis_to_solve_in, is_symmetric
from relpauli.states.search import Remaining, Search

# A grid that misses more than this share of the electrons is too coarse for the density.
_MISSED_SHARE = 2e-4


def self_consistent(problem: Problem) -> Result:
    """The result of a problem. If it has a checkpoint, the run resumes from there."""
    builder = problem.builder
    molecule = problem.basis.molecule
    is_closed = problem.request.expects_closed_shell(molecule)
    require_scf_memory(builder, problem.method, problem.request.average, is_closed)
    stored = StoredRun(problem)
    # An atom's matrices fall into small blocks, so their size is given as 0.
    with product_threads(4 * builder.basis.size * (len(molecule.atoms) > 1), builder.threads):
        if builder.symmetry and is_closed:
            builder = _on_symmetric_geometry(problem)
        result = stored.finished or stored.revised(_converged(problem, builder, stored.start))
        if not stored.plainly_has_state:
            stored.check_same_state(result, self_consistent(replace(problem, checkpoint=None)))
    return result


def _converged(
    problem: Problem,
    builder: PrimitiveBuilder,
    resumed: Checkpoint | None,
    searched: Result | None = None,
) -> Result:
    """`searched` is the result on the symmetrised geometry, whose warnings and spin states stay."""
    spaces = spaces_for(builder, problem.method, problem.contraction)
    mean_field = MeanField(spaces.builder, problem.method, problem.contraction, problem.accuracy)
    recorder = Recorder(problem)
    settings = problem.accuracy, problem.tolerance, problem.threshold, problem.max_iterations
    solver = Solver.for_accuracy(mean_field, builder, *settings, on_iteration=recorder)
    search = Search(spaces, problem.request, solver, recorder.bookmark)
    try:
        start = None
        if resumed is not None and resumed.remaining is not Remaining.SEARCH:
            recorder.is_continued = resumed.continued
            start = continued_from(search, resumed.result.uncontracted, resumed.remaining)
        if start is None:
            recorder.is_continued = problem.continued_guess is not None
            start = starting_point(search, problem.guess and problem.guess.uncontracted)
        state = start.converged(solver)  # The SCF iterations.
        solution = start.then(state)  # The search for a lower state, where one is plausible.
    except OutOfIterationsError as stop:
        raise recorder.out_of_iterations(solver, stop.state) from None
    found = _checked(problem, solver, solution, recorder)
    if searched is not None:
        warnings = tuple(dict.fromkeys(searched.warnings + found.warnings))
        found = replace(found, warnings=warnings, spin_states=searched.spin_states)
    if builder is problem.builder or is_symmetric(found, found.basis):
        return recorder.saved(found, solution.state, Remaining.SCF)
    # The state has broken the symmetry, so it is only a start on the geometry as given.
    unfinished = recorder.checkpoint(replace(found, converged=False), Remaining.SCF, 1.0)
    del spaces, mean_field, solver, search, start  # Their memory is needed.
    return _converged(problem, problem.builder, unfinished, searched=found)


def _on_symmetric_geometry(problem: Problem) -> PrimitiveBuilder:
    given = problem.builder
    nearby = basis_to_solve_in(given.basis, problem.method)
    if nearby == given.basis:
        return given
    return problem.method.builder(nearby, **problem.builder_settings)


def _checked(problem: Problem, solver: Solver, solution: Solution, recorder: Recorder) -> Result:
    """A state that was named must have held. Any other change of state gets a warning."""
    fock = solver.fock
    doubts = accuracy_warnings(problem.accuracy, fock.largest_modelled, fock.density, problem.basis)
    found = result_of(solver, solution._replace(warnings=solution.warnings + doubts), True)
    _check_grid(found)
    request = problem.request
    lost = solution.lost
    if request.unpaired is not None and not has_multiplicity(found, request.unpaired):
        lost = f"multiplicity {request.unpaired + 1}, and fell to {found.multiplicity}"
    if lost is not None and request.names_one_state:
        last = recorder.saved(replace(found, converged=False), solution.state, Remaining.SEARCH)
        raise ConvergenceError(f"The SCF could not hold {lost}.", last)
    warnings = found.warnings
    if lost is not None:
        warnings += (f"The SCF could not hold {lost}: see the spinor labels.",)
    if (guess := problem.continued_guess) is not None:
        warnings += changes_of_state(found, guess) + excitation_warnings(request, found)
    return replace(found, warnings=warnings)


def _check_grid(result: Result) -> None:
    electrons = result.molecule.electrons
    found = result.grid_electrons
    if found is not None and abs(found - electrons) > _MISSED_SHARE * max(electrons, 10):
        raise InputError(
            f"The {result.grid} grid finds {found:.5f} of the {electrons} electrons, so it is too "
            "coarse for this density. Use a finer grid."
        )
