"""How much memory an SCF will take, and how long its DIIS or L-BFGS history may be."""

from collections.abc import Sequence

from relpauli.arrays import Array
from relpauli.energy.method import Method
from relpauli.energy.xc.kohn_sham import GRIDS, KohnSham
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.memory import LESS_MEMORY, radial_table_bytes, thread_bytes
from relpauli.integrals.grids import point_count
from relpauli.runtime.resources import require_memory
from relpauli.scf.space import Space
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian

PROCESS_BYTES = 0.25 * 2**30
"""What Python, its libraries and the compiled kernels take before any calculation."""
DIIS_HISTORY = 12
LBFGS_HISTORY = 60

_SHORTEST_HISTORY = 6
_FUNCTIONS_IN_A_BATCH = 400
# Work arrays grow with a small molecule, but stop at this size.
_WORK_BYTES = 250 * 2**20


def history_length(space: Space, vectors: Sequence[Array], longest: int) -> int:
    """How many steps fit in the history's memory. Each takes twice the size of these vectors."""
    entry = 2 * sum(x.nbytes for x in vectors) + 1
    allowed = _allowed_history(space.builder.basis, space.kramers_restricted)
    return min(max(int(allowed / entry), _SHORTEST_HISTORY), longest)


def scf_bytes(
    basis: Basis, hamiltonian: Hamiltonian, threads: int, average: bool, closed: bool = True
) -> float:
    """An upper estimate, without `PROCESS_BYTES`. The factors of N² are measured."""
    squares = basis.size**2
    if len(basis.molecule.atoms) == 1:
        # Its matrices are real, but an averaged atom has a set for each of several open shells.
        matrices = (2000 if average else 900) * squares
    else:
        factor = 1000 + 225 * len(hamiltonian.terms) if hamiltonian.relativistic else 700
        matrices = (1 if closed else 1.7) * factor * squares + min(1300 * squares, _WORK_BYTES)
    entry = 2 * 16 * 4 * basis.size * basis.molecule.electrons
    if not hamiltonian.relativistic:
        entry /= 8
    length = DIIS_HISTORY if closed or average else LBFGS_HISTORY
    history = min(length * entry, max(_allowed_history(basis, closed), _SHORTEST_HISTORY * entry))
    return (
        matrices + history + radial_table_bytes(basis, hamiltonian) + thread_bytes(basis, threads)
    )


def grid_bytes(basis: Basis, method: KohnSham, threads: int) -> float:
    """What a functional adds: its matrices, the arrays over its points, and each thread's batch."""
    points = point_count(basis.molecule, GRIDS[method.grid].for_basis(basis))
    in_a_batch = min(basis.size, _FUNCTIONS_IN_A_BATCH)
    return 400 * basis.size**2 + 600 * points + threads * in_a_batch * (700 * in_a_batch + 80_000)


def require_scf_memory(
    builder: PrimitiveBuilder, method: Method, average: bool, closed: bool
) -> None:
    needed = scf_bytes(builder.basis, builder.hamiltonian, builder.threads, average, closed)
    if method.kohn_sham is not None:
        needed += grid_bytes(builder.basis, method.kohn_sham, builder.threads)
    require_memory(needed, f"An SCF with {builder.basis.size} functions", LESS_MEMORY)


def _allowed_history(basis: Basis, closed: bool) -> float:
    return 2**26 + (180 if closed else 900) * basis.size**2
