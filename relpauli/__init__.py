"""Four-component Dirac–Coulomb–Gaunt Hartree–Fock in the Pauli spinor representation."""

from importlib.metadata import version

from relpauli import integrals
from relpauli.basis import Basis
from relpauli.calculations.fock_builder import FockBuilder
from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.calculations.qcschema import run_qcschema
from relpauli.calculations.scan import Scan, scan
from relpauli.errors import ConvergenceError, InputError
from relpauli.hamiltonian import Hamiltonian
from relpauli.io.checkpoint import load
from relpauli.io.exports import write_cube, write_fcidump
from relpauli.molecule import Molecule
from relpauli.pauli import PauliMatrix
from relpauli.properties.gradient import gradient
from relpauli.properties.summary import Properties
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
    "Properties",
    "Result",
    "Scan",
    "gradient",
    "hartree_fock",
    "integrals",
    "load",
    "run_qcschema",
    "scan",
    "write_cube",
    "write_fcidump",
]
