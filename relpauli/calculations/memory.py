"""How much memory an SCF will take."""

from relpauli.fock.memory import build_bytes, dense_bytes
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian


def scf_bytes(basis: Basis, hamiltonian: Hamiltonian, threads: int, average: bool) -> float:
    """An upper estimate: the history of DIIS, a few points with each term's potential, a build."""
    # Averaging keeps a potential for each open shell too. An atom's matrices are real, and blocked.
    potentials = 3 * (len(hamiltonian.terms) + 1) * (3 if average else 1)
    count = (40 + potentials) if len(basis.molecule.atoms) > 1 else (20 + potentials) / 2
    return count * dense_bytes(basis) / (1 if hamiltonian.relativistic else 4) + build_bytes(
        basis, hamiltonian, threads
    )
