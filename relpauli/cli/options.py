"""The arguments that every calculation takes."""

import argparse
import os
import re
from dataclasses import fields
from typing import Any

from relpauli.basis import Basis
from relpauli.cli.process import communicator
from relpauli.cli.progress import IterationTable
from relpauli.constants import SPEED_OF_LIGHT
from relpauli.elements import ATOMIC_NUMBERS
from relpauli.errors import InputError
from relpauli.fock.distributed import on_first_rank
from relpauli.hamiltonian import DEFAULT_HAMILTONIAN, HAMILTONIAN_NAMES, Hamiltonian
from relpauli.io.checkpoint import load
from relpauli.molecule import Molecule

# Options that go to `hartree_fock` unchanged, and only if they are given.
_SOLVER_OPTIONS: dict[str, dict[str, Any]] = {
    "configuration": {"help": "such as '[Xe] 4f7 5d1 6s2'; for a molecule, 3/4 or closed"},
    "open_shell": {"metavar": "HOW", "help": "unrestricted (default) or average"},
    "filling": {"help": "hund, jj, or spinors such as '2p3/2(1/2)' (default: the lowest)"},
    "multiplicity": {"type": int, "help": "2S + 1, for the nonrelativistic Hamiltonian"},
    "algorithm": {
        "help": "auto (default), direct, one-centre, in-core, two-spinor, unrestricted-balance"
    },
    "threshold": {"type": float, "help": "for screening integrals (default: 1e-12)"},
    "symmetry": {"action": argparse.BooleanOptionalAction, "help": "to save time (default)"},
    "tolerance": {"type": float, "help": "on the norm of the orbital gradient (default: 1e-6)"},
    "max_iterations": {"type": int, "metavar": "N", "help": "before giving up"},
    "threads": {"type": int, "metavar": "N", "help": "default: all cores"},
}
_VECTORS = ("electric_field", "magnetic_field", "gauge_origin")


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("geometry", metavar="GEOMETRY", help="an XYZ file, or an element's symbol")
    parser.add_argument(
        "--basis",
        required=True,
        metavar="NAME_OR_FILE",
        help="a Basis Set Exchange name, or a file",
    )
    parser.add_argument(
        "--hamiltonian",
        default=DEFAULT_HAMILTONIAN,
        metavar="NAME",
        help=f"{', '.join(HAMILTONIAN_NAMES)} (default: {DEFAULT_HAMILTONIAN})",
    )
    parser.add_argument("--charge", type=int, default=0, metavar="Q", help="default: 0")
    parser.add_argument(
        "--nucleus", default="gaussian", metavar="MODEL", help="gaussian (default) or point"
    )
    parser.add_argument("--unit", help="of the geometry: angstrom (default) or bohr")
    parser.add_argument("--speed-of-light", type=float, default=SPEED_OF_LIGHT, metavar="C")
    parser.add_argument("--spin-free", action="store_true", help="leave out spin–orbit coupling")
    parser.add_argument(
        "--omit", nargs="+", default=(), metavar="PIECE", help="such as gaunt_spin_spin"
    )
    for name in _VECTORS:
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=float,
            nargs=3,
            metavar=("X", "Y", "Z"),
            help="in atomic units",
        )
    parser.add_argument(
        "--contraction", default="none", metavar="HOW", help="none (default), atomic or library"
    )
    for name, settings in _SOLVER_OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **settings)
    parser.add_argument("--guess", metavar="FILE", help="a checkpoint to start from")
    parser.add_argument("--mpi", action="store_true", help="share the work under mpiexec")
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a report")


def read_input(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords for a calculation, with every file read. Only rank 0 needs to see them."""
    comm = communicator(options.mpi)

    def read() -> dict[str, Any]:
        molecule = _molecule(options)
        settings = {field.name: getattr(options, field.name) for field in fields(Hamiltonian)[1:]}
        return {
            "molecule": molecule,
            "hamiltonian": Hamiltonian(options.hamiltonian, **settings),
            "basis": Basis(molecule, options.basis, options.contraction),
            "guess": None if options.guess is None else load(options.guess),
        }

    given = {name: x for name in _SOLVER_OPTIONS if (x := getattr(options, name)) is not None}
    return (
        given
        | on_first_rank(comm, read)
        | {"checkpoint": options.checkpoint, "callback": IterationTable(), "comm": comm}
    )


def _molecule(options: argparse.Namespace) -> Molecule:
    geometry = options.geometry
    if os.path.isfile(geometry) or not re.fullmatch("[A-Za-z]{1,3}", geometry):
        return Molecule.from_file(geometry, options.charge, options.unit, options.nucleus)
    if geometry.capitalize() not in ATOMIC_NUMBERS:
        raise InputError(f"{geometry!r} is neither a file nor an element's symbol.")
    return Molecule(geometry, options.charge, options.unit or "angstrom", options.nucleus)
