"""The state from which every method after the SCF starts, with a relaxed core if need be."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from relpauli.energy.mean_field import MeanField
from relpauli.errors import ConvergenceError, InputError
from relpauli.runtime.threads import thread_count
from relpauli.scf.accuracy import TOLERANCES
from relpauli.scf.memory import require_scf_memory
from relpauli.scf.result import Result, checked_result
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.spinors import result_of
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.states.atomic_balance import unbalanced_elements
from relpauli.states.dispatch import continued_from, spaces_for
from relpauli.states.molecule.spaces import MoleculeSpaces
from relpauli.states.request import Request
from relpauli.states.search import Remaining, Search
from relpauli.system.basis import Basis

_MAX_ITERATIONS = 200


class Reference:
    """A converged result over its primitives, with the mean field of its whole method.

    A later method takes every term of the energy from here, so it cannot leave one out.

    Args:
        result: In any contraction.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator. Use the reference on rank 0, under `first_rank_leads`.
        **settings: For the builder: its `algorithm`, `threshold` and `symmetry`.
    """

    def __init__(
        self, result: Result, threads: int | None = None, comm: Any = None, **settings: Any
    ) -> None:
        self.given = checked_result(result)
        self.contraction = result._contraction
        self.result = result.uncontracted
        self.basis = self.result.basis
        self.method = result.method
        self.hamiltonian = result.hamiltonian
        self.threads = thread_count(threads)
        self.requested_threads = threads  # If None, each MPI rank counts its own cores.
        self.comm = comm
        self._settings = {"threads": threads, "comm": comm, **settings}

    def with_spinors(self, result: Result) -> "Reference":
        """A reference for another state over the same primitives. It shares this mean field."""
        other = Reference(result, self.requested_threads, self.comm)
        other.mean_field = self.mean_field
        return other

    @cached_property
    def mean_field(self) -> MeanField:
        builder = self.method.builder(self.basis, **self._settings)
        return MeanField(builder, self.method, self.contraction, self.result.accuracy)

    @property
    def builder(self) -> Any:
        return self.mean_field.builder

    @property
    def density(self) -> QuaternionMatrix:
        return self.result._density

    @cached_property
    def spaces(self) -> MoleculeSpaces:
        """The orthonormal spaces in which the spinors are expanded."""
        return MoleculeSpaces(self.builder, self.contraction)

    @cached_property
    def correlated_field(self) -> MeanField:
        """The mean field with each term as a one- or two-electron operator. Others are refused."""
        mean_field = self.mean_field
        return mean_field.with_terms(x.for_correlation(self.density) for x in mean_field.terms)


def has_rigid_core(result: Result) -> bool:
    """Whether the result's contraction is too rigid for the properties at a nucleus.

    A balanced library contraction does not count: it is the published basis that the user named.
    """
    is_atomic = result.basis.contraction == "atomic"
    return is_atomic or bool(unbalanced_elements(result.basis, result.hamiltonian))


def with_relaxed_core(
    result: Result, threads: int | None, comm: Any = None, basis: Basis | None = None
) -> Result:
    """The same state in its primitives, or in a larger `basis`. It costs about as much as an SCF.

    An atomic contraction has one function for each core subshell, so the core cannot polarise and
    cannot respond to a nuclear moment. That changes the energy little, but it changes bromine's
    shielding by 14%.
    """
    start = result.uncontracted
    builder = start.method.builder(basis or start.basis, threads=threads, comm=comm)
    request = Request(bool(start.open_shells), None, None, None)
    is_closed = start.kramers_restricted and not request.average
    require_scf_memory(builder, start.method, request.average, is_closed)
    spaces = spaces_for(builder, start.method, None)
    settings = start.accuracy, TOLERANCES[start.accuracy], None, _MAX_ITERATIONS
    mean_field = MeanField(spaces.builder, start.method, None, start.accuracy)
    solver = Solver.for_accuracy(mean_field, builder, *settings)
    advice = "This property needs a core that can relax. Use " + (
        'contraction="none".' if basis is None else "tight=True in Basis, or --tight."
    )
    search = Search(spaces, request, solver)
    if (first := continued_from(search, replace(start, converged=False), Remaining.SCF)) is None:
        raise InputError(f"The primitives are too nearly dependent to hold this state. {advice}")
    try:
        solution = first.solution(solver)
    except OutOfIterationsError:
        raise ConvergenceError(f"No convergence in the primitives. {advice}", result) from None
    return replace(result_of(solver, solution, True), accuracy=start.accuracy)
