"""Four-component Dirac–Coulomb–Gaunt Hartree–Fock in the Pauli spinor representation."""

from importlib.metadata import version

from relpauli import integrals
from relpauli.basis import Basis
from relpauli.errors import ConvergenceError, InputError
from relpauli.fock.builder import FockBuilder
from relpauli.hamiltonian import Hamiltonian
from relpauli.molecule import Molecule
from relpauli.pauli import PauliMatrix
from relpauli.scf.hartree_fock import hartree_fock
from relpauli.scf.result import Iteration, Result

__version__ = version("relpauli")

__all__ = [
    "Basis",
    "ConvergenceError",
    "FockBuilder",
    "Hamiltonian",
    "InputError",
    "Iteration",
    "Molecule",
    "PauliMatrix",
    "Result",
    "hartree_fock",
    "integrals",
]
