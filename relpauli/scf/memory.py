"""How much memory an SCF will take, and how much of it the history of its steps may have."""

from relpauli.fock.memory import build_bytes
from relpauli.scf.orbitals import Orbitals
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian

_SHORTEST_HISTORY = 6


def history_length(orbitals: Orbitals, longest: int) -> int:
    """An entry is two arrays of the size of the orbitals."""
    entry = 2 * sum(x.nbytes for x in orbitals.vectors) + 1
    allowed = _history_bytes(orbitals.space.builder.basis, orbitals.space.kramers_restricted)
    return min(max(int(allowed / entry), _SHORTEST_HISTORY), longest)


def _history_bytes(basis: Basis, closed: bool) -> float:
    return 2**26 + (180 if closed else 900) * basis.size**2


def scf_bytes(basis: Basis, hamiltonian: Hamiltonian, threads: int, average: bool) -> float:
    return 1500 * basis.size**2 + build_bytes(basis, hamiltonian, threads)
