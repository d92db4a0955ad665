"""The steps of a geometry optimisation, and their files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from relpauli.arrays import RealArray
from relpauli.io.checksummed_hdf5 import read_checksummed, write_checksummed
from relpauli.io.files import going_on_if_unwritten, replacing
from relpauli.scf.result import Result
from relpauli.system.elements import MASS_NUMBERS
from relpauli.system.masses import isotope_mass
from relpauli.system.molecule import Molecule

_KIND = "gradient"
_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Step:
    """One geometry of an optimisation. Everything is in atomic units."""

    number: int
    molecule: Molecule = field(repr=False)
    energy: float
    gradient: RealArray = field(repr=False)
    accuracy: str = "full"
    """As in `Result`."""

    @property
    def largest_force(self) -> float:
        return float(np.linalg.norm(self.gradient, axis=1).max())


def write_trajectory(path: Path, steps: Sequence[Step]) -> None:
    """Extended XYZ, in ASE's ångström and eV, which come from another CODATA year than ours."""
    from ase.units import Bohr, Hartree

    lines = []
    for step in steps:
        molecule = step.molecule
        properties = "species:S:1:pos:R:3:forces:R:3"
        columns = [Bohr * molecule.positions, -Hartree / Bohr * step.gradient]
        if any(atom.mass_number != MASS_NUMBERS[atom.symbol] for atom in molecule.atoms):
            properties += ":masses:R:1"
            columns.append(
                np.array([isotope_mass(x.symbol, x.mass_number) for x in molecule.atoms])
            )
        comment = f'Properties={properties} energy={Hartree * step.energy:.8f} pbc="F F F"'
        if molecule.charge:
            comment += f" charge={molecule.charge}"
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
    }
    with going_on_if_unwritten(path):
        write_checksummed(path, _KIND, _FORMAT_VERSION, datasets)


def read_gradient(path: Path, result: Result) -> RealArray | None:
    """The stored gradient, if there is one and it is that of this result."""
    if not path.exists():
        return None
    data = read_checksummed(path, _KIND, _FORMAT_VERSION)
    same = data["energy"] == result.energy and np.array_equal(
        data["positions"], result.molecule.positions
    )
    return data["gradient"] if same else None
