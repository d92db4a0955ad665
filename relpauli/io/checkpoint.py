"""Checkpoints: a result, and how to go on from it. docs/checkpoints.md has the layout."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from relpauli.arrays import Array
from relpauli.basis import Basis, basis_from_shells
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.errors import InputError
from relpauli.hamiltonian import Hamiltonian
from relpauli.io.files import checked_path
from relpauli.io.sealed_hdf5 import read_sealed, write_sealed
from relpauli.molecule import Atom, molecule_from_atoms
from relpauli.scf.request import Request
from relpauli.scf.result import Iteration, Result

FORMAT_VERSION = 1
_KIND = "checkpoint"
_PLAIN_FIELDS = (
    "energy",
    "converged",
    "iterations",
    "orbital_energies",
    "occupations",
    "coefficients",
    "kramers_restricted",
    "configuration",
)
_HISTORY = [field.name for field in fields(Iteration)]
_CONVENTIONS = {
    "units": f"atomic; 1 bohr = {ANGSTROM_PER_BOHR} angstrom; energies without the rest energy",
    "functions": "normalised real solid harmonics by shell, m = -l..l, except p: x, y, z",
    "coefficients": "[4N, spinor] over L alpha, L beta, S alpha, S beta",
    "small_component": "sigma.p chi / 2c, not normalised",
}


@dataclass(frozen=True)
class Checkpoint:
    result: Result
    request: Request
    remaining: str
    """As `Progress.remaining`."""
    gradient: float
    threshold: float

    def check_is_of(
        self, basis: Basis, hamiltonian: Hamiltonian, request: Request, path: Path
    ) -> None:
        pairs = {
            "molecule": (self.result.molecule, basis.molecule),
            "basis": (self.result.basis, basis),
            "Hamiltonian": (self.result.hamiltonian, hamiltonian),
            "choice of state": (self.request, request),
        }
        for what, (stored, wanted) in pairs.items():
            if stored != wanted:
                raise InputError(
                    f"{path} is a checkpoint of another calculation: its {what} differs. Choose "
                    "another file; to start from this one, give it as the guess."
                )


def load(path: str | os.PathLike[str]) -> Result:
    """The result in a checkpoint. If the run was stopped, its `converged` is False."""
    return read_checkpoint(checked_path("A checkpoint", path)).result


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    result, shell_of = checkpoint.result, np.zeros(len(checkpoint.result.occupations), int)
    for number, spinors in enumerate(result.open_shells, start=1):
        shell_of[list(spinors)] = number
    datasets = {
        **_basis_datasets(result.basis),
        **{f"hamiltonian/{name}": value for name, value in asdict(result.hamiltonian).items()},
        **{f"conventions/{name}": text for name, text in _CONVENTIONS.items()},
        **{f"result/{name}": getattr(result, name) for name in _PLAIN_FIELDS},
        "result/term_names": _strings(result.energy_terms),
        "result/term_energies": list(result.energy_terms.values()),
        "result/open_shells": shell_of,
        "result/warnings": _strings(result.warnings),
        **{f"history/{x}": [getattr(step, x) for step in result.history] for x in _HISTORY},
        "progress/request": json.dumps(asdict(checkpoint.request)),
        **{f"progress/{x}": getattr(checkpoint, x) for x in ("remaining", "gradient", "threshold")},
    }
    write_sealed(path, _KIND, FORMAT_VERSION, datasets)


def read_checkpoint(path: Path) -> Checkpoint:
    data = read_sealed(path, _KIND, FORMAT_VERSION)
    shell_of = data["result/open_shells"]
    result = Result(
        **{name: data[f"result/{name}"] for name in _PLAIN_FIELDS},
        energy_terms=dict(
            zip(data["result/term_names"], data["result/term_energies"].tolist(), strict=True)
        ),
        open_shells=tuple(
            tuple(np.flatnonzero(shell_of == k + 1).tolist()) for k in range(shell_of.max())
        ),
        warnings=tuple(data["result/warnings"]),
        history=tuple(map(Iteration, *(data[f"history/{x}"].tolist() for x in _HISTORY))),
        basis=_basis(data),
        hamiltonian=Hamiltonian(data["hamiltonian/name"], data["hamiltonian/speed_of_light"]),
    )
    progress = (data[f"progress/{name}"] for name in ("remaining", "gradient", "threshold"))
    return Checkpoint(result, Request(**json.loads(data["progress/request"])), *progress)


def _basis_datasets(basis: Basis) -> dict[str, Any]:
    molecule = basis.molecule
    return {
        "molecule/symbols": _strings(atom.symbol for atom in molecule.atoms),
        "molecule/positions": molecule.positions,
        "molecule/mass_numbers": [atom.mass_number for atom in molecule.atoms],
        "molecule/ghosts": [atom.ghost for atom in molecule.atoms],
        "molecule/charge": molecule.charge,
        "molecule/nucleus": molecule.nucleus,
        "basis/name": basis.name.encode(errors="replace").decode(),
        "basis/atoms": basis.shell_atoms,
        "basis/momenta": basis.momenta,
        "basis/exponents": basis.exponents,
    }


def _basis(data: dict[str, Any]) -> Basis:
    columns = (
        data[f"molecule/{x}"].tolist() for x in ("symbols", "positions", "mass_numbers", "ghosts")
    )
    atoms = [Atom(symbol, tuple(xyz), *rest) for symbol, xyz, *rest in zip(*columns, strict=True)]
    molecule = molecule_from_atoms(atoms, data["molecule/charge"], data["molecule/nucleus"])
    shells = np.column_stack([data["basis/momenta"], data["basis/exponents"]])
    by_atom = [shells[data["basis/atoms"] == k].tolist() for k in range(len(atoms))]
    return basis_from_shells(molecule, by_atom, data["basis/name"])


def _strings(texts: Iterable[str]) -> Array:
    return np.array(list(texts), h5py.string_dtype())
