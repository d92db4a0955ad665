"""Four-component Dirac–Coulomb–Gaunt Hartree–Fock and Kohn–Sham theory, in Pauli components."""

from importlib.metadata import version

from relpauli import integrals
from relpauli.calculations.fock_builder import FockBuilder
from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.calculations.kohn_sham import kohn_sham
from relpauli.calculations.optimize import Optimization, optimize
from relpauli.calculations.qcschema import run_qcschema
from relpauli.calculations.scan import Scan, scan
from relpauli.calculations.vibrations import Vibrations, vibrations
from relpauli.errors import ConvergenceError, InputError
from relpauli.io.checkpoint import load
from relpauli.io.exports import write_cube, write_fcidump
from relpauli.io.trajectory import Step
from relpauli.properties.gradient import gradient
from relpauli.properties.summary import Properties
from relpauli.scf.result import Iteration, Result
from relpauli.spin.pauli import PauliMatrix
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule

__version__ = version("relpauli")

__all__ = [
    "Basis",
    "ConvergenceError",
    "FockBuilder",
    "Hamiltonian",
    "InputError",
    "Iteration",
    "Molecule",
    "Optimization",
    "PauliMatrix",
    "Properties",
    "Result",
    "Scan",
    "Step",
    "Vibrations",
    "gradient",
    "hartree_fock",
    "integrals",
    "kohn_sham",
    "load",
    "optimize",
    "run_qcschema",
    "scan",
    "vibrations",
    "write_cube",
    "write_fcidump",
]
