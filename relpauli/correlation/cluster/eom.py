"""EOM-CCSD: the states with one electron removed, added or excited."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.correlation.cluster.determinants import EomMatrix
from relpauli.correlation.cluster.ground_state import CoupledCluster, Solution
from relpauli.correlation.cluster.sectors import ATTACHED, EXCITED, IONISED, Sector
from relpauli.correlation.correlated_spinors import spinor_label
from relpauli.correlation.spinor_symmetry import AXIAL_TURNS
from relpauli.correlation.tensors.tensor import tensor_threads
from relpauli.errors import ConvergenceError, InputError, checked_integer
from relpauli.io.saved_work import SavedWork
from relpauli.numerics.right_eigenvectors import (
    SAME_LEVEL,
    SPARE_ROOTS,
    VECTORS_PER_ROOT,
    Roots,
    RowsByBlock,
    lowest_roots,
)
from relpauli.reference.spinor_space import (
    SpinorChoice,
    are_whole_pairs,
    chosen_spinors,
    cut_level_warnings,
)
from relpauli.runtime.mpi import first_rank_leads
from relpauli.runtime.progress import PROGRESS
from relpauli.runtime.resources import require_memory
from relpauli.runtime.threads import thread_count

# The convergence threshold on the norm of each residual.
_TOLERANCE = 5e-7
# In Eh. An energy with a larger imaginary part is truly complex, and not just by rounding.
_LARGEST_IMAGINARY = 1e-5
_MOST_SHOWN = 3


class Determinant(NamedTuple):
    """The spinors that a determinant empties and fills, counted from 0, and its weight."""

    holes: tuple[int, ...]
    particles: tuple[int, ...]
    weight: float


@dataclass(frozen=True, eq=False)
class EomStates:
    """The lowest states. There are more than were asked for if that would cut a level."""

    energies: RealArray
    """In Eh above the CCSD ground state, ascending. A bound attachment is negative."""
    singles_weights: RealArray
    """The weight of the singles in each right eigenvector. If small, the energy is unreliable."""
    leading: tuple[tuple[Determinant, ...], ...]
    """Each state's three determinants with the largest weights."""
    omega: tuple[float, ...] | None
    """|M_J| along a linear molecule, or along z in an atom. None if m_j is not conserved."""
    j: tuple[float | None, ...] | None
    """For a closed-shell atom. It is None for a state whose level holds several J."""
    parities: tuple[int, ...] | None
    """±1 under inversion, relative to the ground state. None without a centre of inversion."""
    accuracy: str
    """The accuracy of the Hartree–Fock state. "fast" is approximate."""
    warnings: tuple[str, ...]


@first_rank_leads
def ionizations(
    cluster: CoupledCluster,
    count: int,
    *,
    occupied: SpinorChoice | None = None,
    max_iterations: int = 200,
    threads: int | None = None,
    comm: Any = None,
) -> EomStates:
    """The lowest ionisation energies, by EOM-IP-CCSD.

    Args:
        cluster: From `coupled_cluster`, without natural spinors. If it had a checkpoint, a stopped
            run resumes from that folder.
        count: How many states. A Kramers doublet counts as two.
        occupied: For a core ionisation: active spinors, or a name such as "O 1s". Only the
            determinants with a hole there take part: the core–valence separation, an approximation.
        max_iterations: The most iterations of Davidson's method.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. They share the ladder.

    Raises:
        ConvergenceError: If the roots do not converge.
    """
    return _states(cluster, IONISED, count, occupied, max_iterations, threads, comm)


@first_rank_leads
def attachments(
    cluster: CoupledCluster,
    count: int,
    *,
    max_iterations: int = 200,
    threads: int | None = None,
    comm: Any = None,
) -> EomStates:
    """The lowest attachment energies, by EOM-EA-CCSD. The arguments are as for `ionizations`."""
    return _states(cluster, ATTACHED, count, None, max_iterations, threads, comm)


@first_rank_leads
def cluster_excitations(
    cluster: CoupledCluster,
    count: int,
    *,
    occupied: SpinorChoice | None = None,
    max_iterations: int = 200,
    threads: int | None = None,
    comm: Any = None,
) -> EomStates:
    """The lowest excitation energies, by EOM-EE-CCSD. The arguments are as for `ionizations`."""
    return _states(cluster, EXCITED, count, occupied, max_iterations, threads, comm)


def _states(
    cluster: CoupledCluster,
    sector: Sector,
    count: int,
    occupied: SpinorChoice | None,
    max_iterations: int,
    threads: int | None,
    comm: Any,
) -> EomStates:
    solution = _solution_of(cluster)
    result = solution.problem.result
    count = checked_integer(f"The number of {sector.name}", count, 1)
    max_iterations = checked_integer("max_iterations", max_iterations, 1)
    from_holes, warnings = _core_holes(solution, occupied, threads)
    name = f"{sector.name}-{count}"
    name += "" if from_holes is None else f"-from-{spinor_label(from_holes, '-')}"
    _require_memory(solution, sector, count, threads)
    with tensor_threads(thread_count(threads)):
        matrix = EomMatrix(solution.hamiltonian(threads, comm), sector, from_holes)
        size = sum(matrix.copies[label] * len(x) for label, x in matrix.diagonals.items())
        if count > size:
            raise InputError(f"{count} {sector.name} are asked for, and the spinors have {size}.")
        roots = _roots(matrix, count, max_iterations, solution.folder.file(name))
    if roots.residual:
        raise ConvergenceError(
            f"The {sector.name} did not converge in {max_iterations} iterations: the largest "
            f"residual is {roots.residual:.1e}. Raise max_iterations.",
            result,
        )
    states = _sorted_states(matrix, roots, solution)
    energies, labels = np.array([x.energy for x in states]), np.array([x.label for x in states])
    if (imaginary := np.abs(energies.imag) > _LARGEST_IMAGINARY).any():
        raise ConvergenceError(
            f"State {imaginary.argmax() + 1} has a complex energy, {energies[imaginary][0]:.5f}: "
            "EOM-CCSD breaks down where two states of one symmetry nearly cross. Ask for fewer.",
            result,
        )
    omega, j, parities = _quantum_numbers(solution, energies.real, labels)
    return EomStates(
        energies.real,
        np.array([x.singles_weight for x in states]),
        tuple(x.leading for x in states),
        omega,
        j,
        parities,
        cluster.accuracy,
        warnings,
    )


def _roots(matrix: EomMatrix, count: int, max_iterations: int, work: SavedWork) -> Roots:
    def on_iteration(residual: float, vectors: Callable[[], RowsByBlock]) -> None:
        done = log(max(residual, _TOLERANCE)) / log(_TOLERANCE)
        PROGRESS.get()(task, max(done, 1e-3))
        if work.path:
            work.save("vectors", {str(label): x for label, x in vectors().items()})

    task = f"EOM {matrix.sector.name}"
    start = {int(label): x for label, x in work.group("vectors").items()}
    PROGRESS.get()(task, 0)
    blocks = matrix.diagonals, matrix.copies
    return lowest_roots(matrix, *blocks, count, _TOLERANCE, max_iterations, on_iteration, start)


class _State(NamedTuple):
    energy: complex
    label: int
    singles_weight: float
    leading: tuple[Determinant, ...]


def _sorted_states(matrix: EomMatrix, roots: Roots, solution: Solution) -> list[_State]:
    """The states by rising energy, including the Kramers partners that were not solved for."""
    space, states = solution.problem.space, []

    def state(label: int, energy: complex, vector: ComplexArray, is_partner: bool) -> _State:
        weights, singles = np.abs(vector) ** 2, len(matrix.singles.spinors(label))
        leading = []
        for k in np.argsort(-weights)[:_MOST_SHOWN]:
            kind, row = (matrix.singles, k) if k < singles else (matrix.doubles, k - singles)
            holes, particles = np.split(kind.spinors(label)[row] ^ is_partner, [kind.holes])
            sides = space.occupied[holes], space.virtual[particles]
            emptied, filled = (tuple(sorted(x.tolist())) for x in sides)
            leading.append(Determinant(emptied, filled, float(weights[k])))
        own = matrix.symmetry.opposite(label) if is_partner else label
        return _State(energy, own, float(weights[:singles].sum()), tuple(leading))

    for label, values in roots.values.items():
        for root in zip(values, roots.vectors[label], strict=True):
            states += [state(label, *root, k > 0) for k in range(matrix.copies[label])]
    return sorted(states, key=lambda x: x.energy.real)


def _quantum_numbers(solution: Solution, energies: RealArray, labels: IndexArray) -> tuple:
    """Ω, J and the parity, where the group has them."""
    result, group = solution.problem.result, solution.problem.group
    has_centre = any(x % 2 for index in solution.problem.indices.values() for x in index.labels)
    parities = tuple((1 - 2 * (labels % 2)).tolist()) if has_centre or group == "Cinfh" else None
    if not group.startswith("Cinf"):
        return None, None, parities
    change = ((labels // 2 + AXIAL_TURNS // 2) % AXIAL_TURNS - AXIAL_TURNS // 2) / 2
    m = change + round(2 * (result.j_z or 0)) / 2
    if len(result.molecule.atoms) > 1 or not result.kramers_restricted or not parities:
        return tuple(np.abs(m).tolist()), None, parities
    levels = 2 * np.cumsum(np.diff(energies, prepend=energies[0]) > SAME_LEVEL) + labels % 2
    j = []
    for level in levels:
        members = np.sort(m[levels == level])
        is_one_j = np.array_equal(members, np.arange(-members[-1], members[-1] + 1))
        j.append(float(members[-1]) if is_one_j else None)
    return tuple(np.abs(m).tolist()), tuple(j), parities


def _solution_of(cluster: object) -> Solution:
    if not isinstance(cluster, CoupledCluster):
        raise InputError(f"Expected what coupled_cluster returns, not {type(cluster).__name__}.")
    return cluster._solved_for("EOM-CCSD")


def _core_holes(
    solution: Solution, occupied: SpinorChoice | None, threads: int | None
) -> tuple[IndexArray | None, tuple[str, ...]]:
    """The places of the chosen spinors among the active occupied ones, and any warnings."""
    if occupied is None:
        return None, ()
    result, space = solution.problem.result, solution.problem.space
    spinors = chosen_spinors(result, occupied, "occupied", threads)
    if isinstance(occupied, str) and occupied.strip().lower() == "valence":
        spinors = spinors[result.occupations[spinors] > 0]  # It names the virtual spinors too.
    if outside := np.setdiff1d(spinors, space.occupied).tolist():
        raise InputError(f"The spinors {outside[:8]} (counted from 0) are not occupied and active.")
    if space.is_paired and not are_whole_pairs(spinors):
        raise InputError("occupied must be whole Kramers pairs: spinors 2k and 2k + 1.")
    return np.searchsorted(space.occupied, spinors), cut_level_warnings(result, spinors)


def _require_memory(solution: Solution, sector: Sector, count: int, threads: int | None) -> None:
    costs = solution.problem.costs(threads)
    doubles = costs.occupied ** (sector.holes + 1) * costs.virtuals ** (sector.particles + 1)
    # The subspace and its images are packed to a half or less, and copied as they grow. The first
    # product is of two vectors for each root, and has about three whole arrays for each. Each label
    # adds two spare roots, and time reversal does not shorten a vector.
    roots = count + SPARE_ROOTS + 2 / costs.share
    arrays = 2 * VECTORS_PER_ROOT / (1 + sector.holes * sector.particles) + 6
    needed = 16 * costs.share * doubles * arrays * roots
    needed += costs.solving_bytes + sector.particles * costs.transformed_bytes
    remedy = "Ask for fewer, or make fewer spinors active."
    require_memory(needed, f"EOM-CCSD of {count} {sector.name}", remedy)
