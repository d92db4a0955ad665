"""How much memory a direct or one-centre build takes."""

from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian

LESS_MEMORY = "Use a smaller basis, fewer threads, or a machine with more memory."


def dense_bytes(basis: Basis) -> int:
    """Of one complex 4N × 4N matrix."""
    return 16 * (4 * basis.size) ** 2


def tile_bytes(basis: Basis, threads: int) -> float:
    """What the exchange kernel may take for one real density and all the threads' copies of K."""
    return max(2**26, (250 + 12 * threads) * basis.size**2)


def build_bytes(basis: Basis, hamiltonian: Hamiltonian, threads: int) -> float:
    """An upper estimate: copies of D and V, each thread's K, and each element's radial tables."""
    gaunt = "gaunt" in hamiltonian.terms
    matrices = 7 + 4 * gaunt + threads * (2 if gaunt else 0.5)
    tables = (
        sum(len(shells) ** 2 for shells in set(basis.primitives)) * 15_000 * len(hamiltonian.terms)
    )
    return matrices * dense_bytes(basis) + tables
