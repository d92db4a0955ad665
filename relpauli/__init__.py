"""Four-component Dirac–Coulomb–Gaunt Hartree–Fock in the Pauli spinor representation."""

from importlib.metadata import version

from relpauli import integrals
from relpauli.basis import Basis
from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.calculations.qcschema import run_qcschema
from relpauli.calculations.scan import Scan, scan
from relpauli.errors import ConvergenceError, InputError
from relpauli.fock.builder import FockBuilder
from relpauli.hamiltonian import Hamiltonian
from relpauli.io.checkpoint import load
from relpauli.io.exports import write_cube, write_fcidump
from relpauli.molecule import Molecule
from relpauli.pauli import PauliMatrix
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
    "Scan",
    "hartree_fock",
    "integrals",
    "load",
    "run_qcschema",
    "scan",
    "write_cube",
    "write_fcidump",
]
