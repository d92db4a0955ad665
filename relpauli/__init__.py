"""Four-component Dirac–Coulomb–Gaunt and Breit quantum chemistry, in Pauli components."""

from importlib.metadata import version

from relpauli import integrals
from relpauli.calculations.excitations import excitations
from relpauli.calculations.fock_builder import FockBuilder
from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.calculations.kohn_sham import kohn_sham
from relpauli.calculations.multiplets import casci, casscf
from relpauli.calculations.optimize import Optimization, optimize
from relpauli.calculations.qcschema import run_qcschema
from relpauli.calculations.scan import Scan, scan
from relpauli.calculations.thermochemistry import Thermochemistry
from relpauli.calculations.vibrations import Vibrations, vibrations
from relpauli.correlation.active_space import ActiveSpace, active_space
from relpauli.correlation.cluster.eom import EomStates, attachments, ionizations
from relpauli.correlation.cluster.ground_state import CoupledCluster, coupled_cluster
from relpauli.correlation.fcidump import write_fcidump
from relpauli.correlation.second_order import Correlation, mp2
from relpauli.epr.tensors import g_tensor, hyperfine_tensors, zero_field_splitting
from relpauli.errors import ConvergenceError, InputError
from relpauli.io.checkpoint import load
from relpauli.io.cube import write_cube
from relpauli.io.molden import write_molden
from relpauli.io.trajectory import Step
from relpauli.multiplets.nevpt2 import nevpt2
from relpauli.multiplets.states import Multiplets
from relpauli.properties.gradient import gradient
from relpauli.properties.summary import Properties
from relpauli.reference.spinor_space import spinors_between
from relpauli.response.couplings import spin_couplings
from relpauli.response.excited_states import Excitations
from relpauli.response.optical import linear_response, polarizability
from relpauli.response.shieldings import shieldings
from relpauli.scf.result import Iteration, Result
from relpauli.spin.pauli import PauliMatrix
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule

__version__ = version("relpauli")

__all__ = [
    "ActiveSpace",
    "Basis",
    "ConvergenceError",
    "Correlation",
    "CoupledCluster",
    "EomStates",
    "Excitations",
    "FockBuilder",
    "Hamiltonian",
    "InputError",
    "Iteration",
    "Molecule",
    "Multiplets",
    "Optimization",
    "PauliMatrix",
    "Properties",
    "Result",
    "Scan",
    "Step",
    "Thermochemistry",
    "Vibrations",
    "active_space",
    "attachments",
    "casci",
    "casscf",
    "coupled_cluster",
    "excitations",
    "g_tensor",
    "gradient",
    "hartree_fock",
    "hyperfine_tensors",
    "integrals",
    "ionizations",
    "kohn_sham",
    "linear_response",
    "load",
    "mp2",
    "nevpt2",
    "optimize",
    "polarizability",
    "run_qcschema",
    "scan",
    "shieldings",
    "spin_couplings",
    "spinors_between",
    "vibrations",
    "write_cube",
    "write_fcidump",
    "write_molden",
    "zero_field_splitting",
]
