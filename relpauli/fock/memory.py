"""How much memory a direct or one-centre build takes. The factors are measured, and rounded up."""

from relpauli.runtime.resources import require_memory
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian

LESS_MEMORY = "Use a smaller basis, fewer threads, or a machine with more memory."

# An element's radial tables, for each of its functions times each of its shells.
_RADIAL_BYTES = {"llll": 1300, "llss": 2700, "ssss": 3000, "gaunt": 3600, "gauge": 8600}
# Times N²: the tables of shell pairs, the tiles, and copies of D and V. The first is for a real
# Dirac–Coulomb density, and the second for any `PauliMatrix`.
_LEAST_BUILD_BYTES = 560
_PAULI_BUILD_BYTES = 1200


def tile_bytes(basis: Basis, threads: int) -> float:
    """What the exchange kernel may take for one real density and all the threads' copies of K."""
    return max(2**26, (250 + 12 * threads) * basis.size**2)


def radial_table_bytes(basis: Basis, hamiltonian: Hamiltonian) -> float:
    size = sum(len(shells) * sum(2 * l + 1 for l, _ in shells) for shells in set(basis.primitives))
    return size * sum(_RADIAL_BYTES.get(x, max(_RADIAL_BYTES.values())) for x in hamiltonian.terms)


def thread_bytes(basis: Basis, threads: int) -> float:
    """For all threads. Each needs the larger of its rows of K and its batches of grid points."""
    if len(basis.molecule.atoms) == 1:
        return 0
    return threads * max(12 * basis.size**2, 28_000 * basis.size)


def require_build_memory(basis: Basis, hamiltonian: Hamiltonian, threads: int, pauli: bool) -> None:
    """Raise an error unless one build fits: for any `PauliMatrix`, or else for a real density."""
    needed: float = (_PAULI_BUILD_BYTES if pauli else _LEAST_BUILD_BYTES) * basis.size**2
    needed += radial_table_bytes(basis, hamiltonian) + thread_bytes(basis, threads)
    require_memory(needed, f"A Fock build with {basis.size} functions", LESS_MEMORY)
