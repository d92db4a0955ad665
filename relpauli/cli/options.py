"""The arguments that every calculation takes."""

import argparse
import os
import re
import sys
import warnings
from dataclasses import fields
from itertools import chain
from typing import Any

from relpauli.calculations.forces import chooses_state
from relpauli.calculations.kohn_sham import KOHN_SHAM_HAMILTONIAN, hamiltonian_for
from relpauli.calculations.options import OPTIONS, Option
from relpauli.cli.progress import IterationTable
from relpauli.cli.tasks.task import Flag
from relpauli.constants import SPEED_OF_LIGHT
from relpauli.errors import InputError
from relpauli.io.checkpoint import load
from relpauli.io.point_charges import read_point_charges
from relpauli.scf.accuracy import TOLERANCES, checked_accuracy
from relpauli.system.basis import Basis
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.formats.geometry.files import read_geometry
from relpauli.system.formats.geometry.labels import HYDROGEN_ISOTOPES
from relpauli.system.hamiltonian import DEFAULT_HAMILTONIAN, HAMILTONIAN_NAMES, Hamiltonian
from relpauli.system.molecule import Molecule, read_molecule

_KEY_AND_SOURCE = re.compile(r"(?P<key>[^=/\\]+)=(?P<source>.+)")
_KEY_AND_MASS = re.compile(r"(?P<key>[^=]+)=(?P<mass>[0-9]{1,4})")


class _Geometry(Flag):
    """A required argument that argparse may give to a list: see `_take_geometry_from_lists`."""

    def add_to(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument(self.name, **self._settings).required = False


def _keyword_flag(name: str, option: Option) -> Flag:
    """The flag of an SCF keyword. Its value is passed on unchanged, and only if it is given."""
    flag = f"--{name.replace('_', '-')}"
    text = option.description.replace("%", "%%")
    if option.default is not None:
        text += f" (default: {option.default})"
    if option.kind is bool:
        return Flag(flag, text, action=argparse.BooleanOptionalAction)
    return Flag(flag, text, type=option.kind)


_GEOMETRY = "an XYZ, Gaussian, ORCA, Turbomole, DIRAC, SDF, PDB or Z-matrix file, or an element"
_BASIS = "a Basis Set Exchange name or a file, for one element or label, or for all others"
_ISOTOPES = "isotopes by element or label, such as Nd=144 or H1=2"
_DEFAULTS = f"default: {DEFAULT_HAMILTONIAN}; with a functional, {KOHN_SHAM_HAMILTONIAN}"
_CHARGES = "rows of x y z q in the geometry's unit, or ORCA's count and rows of q x y z"
_WORD_LISTS = {"action": "append", "nargs": "+"}
_SHARED_FLAGS = (
    _Geometry("geometry", _GEOMETRY, metavar="GEOMETRY"),
    Flag("--basis", _BASIS, required=True, metavar="[ATOM=]NAME_OR_FILE", **_WORD_LISTS),
    Flag("--mass-numbers", _ISOTOPES, default=[], metavar="ATOM=A", **_WORD_LISTS),
    Flag("--hamiltonian", f"{', '.join(HAMILTONIAN_NAMES)} ({_DEFAULTS})", metavar="NAME"),
    Flag("--charge", "default: the file's, or else 0", type=int, metavar="Q"),
    Flag("--nucleus", "gaussian (default) or point", default="gaussian", metavar="MODEL"),
    Flag("--unit", "of the geometry: angstrom (default) or bohr", type=str),
    Flag("--speed-of-light", None, type=float, default=SPEED_OF_LIGHT, metavar="C"),
    Flag("--spin-free", "leave out spin–orbit coupling"),
    Flag("--omit", "such as gaunt_spin_spin", nargs="+", default=(), metavar="PIECE"),
    Flag("--qed", "add model potentials for vacuum polarisation and self-energy"),
    Flag("--electric-field", "in atomic units", type=float, nargs=3, metavar=("X", "Y", "Z")),
    Flag("--magnetic-field", "in atomic units", type=float, nargs=3, metavar=("X", "Y", "Z")),
    Flag("--gauge-origin", "in atomic units", type=float, nargs=3, metavar=("X", "Y", "Z")),
    Flag("--contraction", "none (default), atomic or library", default="none", metavar="HOW"),
    Flag("--tight", "add s and p functions that reach into the nuclei"),
    *(_keyword_flag(name, option) for name, option in OPTIONS.items()),
    Flag("--point-charges", _CHARGES, metavar="FILE"),
    Flag("--guess", "a checkpoint to start from", metavar="FILE"),
    Flag("--mpi", "share the work under mpiexec"),
    Flag("--json", "print one JSON object, not a report"),
)


def calculation_flags(saves_to: str) -> list[Flag]:
    """The flags of every command that runs SCFs. `saves_to` is "FILE" or "FOLDER"."""
    return [*_SHARED_FLAGS, Flag("--checkpoint", "save here, and resume from it", metavar=saves_to)]


def read_input(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords for a calculation, with every file read."""
    if options.geometry is None:
        options.geometry = _take_geometry_from_lists(options)
    given = {name: x for name in OPTIONS if (x := getattr(options, name)) is not None}
    accuracy = checked_accuracy(given.get("accuracy", OPTIONS["accuracy"].default))
    molecule = _molecule(options)
    tight = options.tight or getattr(options, "parity_odd", False)
    settings = {field.name: getattr(options, field.name) for field in fields(Hamiltonian)[1:]}
    return {
        **given,
        "molecule": molecule,
        "hamiltonian": Hamiltonian(str(hamiltonian_for(options.hamiltonian, given)), **settings),
        "basis": Basis(molecule, _basis_spec(options.basis), options.contraction, tight=tight),
        "guess": None if options.guess is None else load(options.guess),
        **_point_charges(options, molecule),
        "checkpoint": options.checkpoint,
        "callback": IterationTable(given.get("tolerance", TOLERANCES[accuracy])),
        "comm": communicator(options.mpi),
    }


def communicator(wanted: bool) -> Any:
    """MPI's world communicator, if it is wanted. From here on only rank 0 prints."""
    if not wanted:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"--mpi needs mpi4py and an MPI library: {error}") from None
    if MPI.COMM_WORLD.Get_rank():
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    return MPI.COMM_WORLD


def _take_geometry_from_lists(options: argparse.Namespace) -> str:
    """In `--basis 6-31G water.xyz`, argparse gives the geometry to the list before it."""
    lists = [words for words in options.basis if len(words) > 1]
    lists += [x for x in options.mass_numbers if len(x) > 1 and not _KEY_AND_MASS.fullmatch(x[-1])]
    if not lists:
        raise InputError("the following arguments are required: GEOMETRY.")
    without_key = [words for words in lists if not _KEY_AND_SOURCE.fullmatch(words[-1])]
    return (without_key or lists)[-1].pop()


def _basis_spec(lists: list[list[str]]) -> str | dict[str, str]:
    """One source for all atoms, or a source for each element or label and for "default"."""
    pairs = []
    for word in chain.from_iterable(lists):
        match = _KEY_AND_SOURCE.fullmatch(word)
        if match and not os.path.isfile(word):
            pairs.append((match["key"], match["source"]))
        else:
            pairs.append(("default", word))
    sources = _last_of_each("--basis", pairs)
    return sources["default"] if list(sources) == ["default"] else sources


def _mass_numbers(lists: list[list[str]]) -> dict[str, int]:
    pairs = []
    for word in chain.from_iterable(lists):
        match = _KEY_AND_MASS.fullmatch(word)
        if match is None:
            raise InputError(f"--mass-numbers takes words such as Nd=144, not {word!r}.")
        pairs.append((match["key"], match["mass"]))
    return {key: int(mass) for key, mass in _last_of_each("--mass-numbers", pairs).items()}


def _last_of_each(option: str, pairs: list[tuple[str, str]]) -> dict[str, str]:
    """A mapping in which a repeated key, in any case, takes its last value, with a warning."""
    spellings = {"default": "default"}
    values: dict[str, str] = {}
    for typed, value in pairs:
        key = spellings.setdefault(typed.lower(), typed)
        if values.get(key, value) != value:
            warnings.warn(
                f"{option} gives both {values[key]} and {value} for {key}; using the last.",
                stacklevel=2,
            )
        values[key] = value
    return values


def _molecule(options: argparse.Namespace) -> Molecule:
    geometry = options.geometry
    masses = _mass_numbers(options.mass_numbers)
    if os.path.isfile(geometry) or not re.fullmatch("[A-Za-z]{1,3}", geometry):
        state_given = chooses_state(vars(options))
        return read_molecule(
            geometry, options.charge, options.unit, options.nucleus, masses, state_given
        )
    if geometry.capitalize() not in (*ATOMIC_NUMBERS, *HYDROGEN_ISOTOPES):
        raise InputError(f"{geometry!r} is neither a file nor an element's symbol.")
    unit = options.unit or "angstrom"
    return Molecule(geometry, options.charge or 0, unit, options.nucleus, masses)


def _point_charges(options: argparse.Namespace, molecule: Molecule) -> dict[str, Any]:
    if options.point_charges is None:
        return {}
    unit = (options.unit or "angstrom").lower()
    if options.unit is None and os.path.isfile(path := os.path.expanduser(options.geometry)):
        # Beside a geometry that says bohr itself, the user may mean either unit.
        unit = None if read_geometry(path).unit == "bohr" else unit
    return {"point_charges": read_point_charges(options.point_charges, molecule, unit)}
