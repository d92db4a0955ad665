"""The steps of a geometry optimisation, and their files."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.errors import InputError
from relpauli.io.checksummed_hdf5 import read_checksummed, write_checksummed
from relpauli.io.files import checked_output, going_on_if_unwritten, replacing
from relpauli.io.saved_work import fingerprint_of
from relpauli.scf.result import Result
from relpauli.system.elements import MASS_NUMBERS
from relpauli.system.masses import isotope_mass
from relpauli.system.molecule import Molecule

_KIND = "gradient"
_FORMAT_VERSION = 1
# What `write_trajectory` writes. ASE's own files have the same comment, but eight decimals.
_ROW = r"[A-Za-z ]{2}(?: +-?[0-9]+\.[0-9]{10}){6,7}\n"
_COMMENT = r'Properties=\S+ energy=\S+ pbc="F F F"(?: (?:charge|multiplicity|accuracy)=\S+)*\n'
_FRAME = rf"[0-9]+\n{_COMMENT}((?:{_ROW})+)"
# In ångström. It allows for the ten decimals, and for ASE's bohr against ours.
_SAME_POSITION = 1e-7


@dataclass(frozen=True, eq=False)
class Step:
    """One geometry of an optimisation. Everything is in atomic units."""

    number: int
    molecule: Molecule = field(repr=False)
    energy: float
    gradient: RealArray = field(repr=False)
    accuracy: str = "full"
    """As in `Result`."""
    multiplicity: int | None = None
    """2S + 1. It is None for a broken-symmetry singlet, since 1 would ask for the closed shell."""
    held_gradient: RealArray | float = field(default=0.0, repr=False)
    """The part of `gradient` that the constraints take up."""

    @property
    def free_gradient(self) -> RealArray:
        return self.gradient - self.held_gradient

    @property
    def largest_force(self) -> float:
        """The largest force on an atom, without the part that the constraints take up."""
        return longest(self.free_gradient)


def longest(vectors: RealArray) -> float:
    """The largest of the atoms' forces or displacements."""
    return float(np.linalg.norm(vectors, axis=1).max())


def checked_trajectory(path: Any, start: Molecule) -> Path:
    """A path that may replace an earlier trajectory, but not the one that `start` comes from."""
    path = checked_output(path, "trajectory", rf"(?:{_FRAME})+\Z")
    if path.suffix == ".h5":
        raise InputError(f"{path} is named as a checkpoint is. Choose another name.")
    matches = frames_at(path, start)
    # A repeated run matches the first frame too, and may replace the file. Its start differs from
    # that frame in the last digits, whereas a start that was read from the file is identical.
    if any(matches[1:]) or (matches == [True] and _reads_as(path, start)):
        raise InputError(
            f"The trajectory would replace {path}, which holds the starting geometry. Choose "
            "another name for it."
        )
    return path


def frames_at(path: Path, molecule: Molecule) -> list[bool]:
    """For each frame of a trajectory that relpauli wrote, whether it has this geometry."""
    wanted = ANGSTROM_PER_BOHR * molecule.positions
    frames = re.findall(_FRAME, path.read_text()) if path.exists() else []
    positions = [np.loadtxt(x.splitlines(), usecols=(1, 2, 3), ndmin=2) for x in frames]
    return [
        x.shape == wanted.shape and np.allclose(x, wanted, rtol=1e-8, atol=_SAME_POSITION)
        for x in positions
    ]


def _reads_as(path: Path, molecule: Molecule) -> bool:
    with warnings.catch_warnings(action="ignore"):
        return np.array_equal(Molecule.from_file(path).positions, molecule.positions)


def write_trajectory(path: Path, steps: Sequence[Step]) -> None:
    """Extended XYZ, in ASE's ångström and eV, which come from another CODATA year than ours."""
    from ase.units import Bohr, Hartree

    lines = []
    for step in steps:
        molecule = step.molecule
        properties = "species:S:1:pos:R:3:forces:R:3"
        columns: list[Any] = [Bohr * molecule.positions, -Hartree / Bohr * step.gradient]
        if any(atom.mass_number != MASS_NUMBERS[atom.symbol] for atom in molecule.atoms):
            properties += ":masses:R:1"
            columns.append([isotope_mass(x.symbol, x.mass_number) for x in molecule.atoms])
        comment = f'Properties={properties} energy={Hartree * step.energy:.8f} pbc="F F F"'
        if molecule.charge:
            comment += f" charge={molecule.charge}"
        if step.multiplicity is not None:
            comment += f" multiplicity={step.multiplicity}"
        if step.accuracy != "full":
            comment += f" accuracy={step.accuracy}"
        lines += [str(len(molecule.atoms)), comment]
        for atom, row in zip(molecule.atoms, np.column_stack(columns), strict=True):
            lines.append(f"{atom.symbol:2}" + "".join(f" {x:z17.10f}" for x in row))
    with going_on_if_unwritten(path), replacing(path) as output:
        output.write("\n".join([*lines, ""]).encode())


def write_gradient(path: Path, result: Result, gradient: RealArray) -> None:
    datasets = {
        "positions": result.molecule.positions,
        "energy": result.energy,
        "gradient": gradient,
        "fingerprint": fingerprint_of(result, _KIND),
    }
    with going_on_if_unwritten(path):
        write_checksummed(path, _KIND, _FORMAT_VERSION, datasets)


def read_gradient(path: Path, result: Result) -> RealArray | None:
    """The stored gradient, if there is one and it is that of this result."""
    if not path.exists():
        return None
    data = read_checksummed(path, _KIND, _FORMAT_VERSION)
    # Converging the spinors further changes the gradient, but perhaps no digit of the energy.
    fingerprint = fingerprint_of(result, _KIND)
    same = (
        data["energy"] == result.energy
        and np.array_equal(data["positions"], result.molecule.positions)
        and data.get("fingerprint", fingerprint) == fingerprint
    )
    return data["gradient"] if same else None
