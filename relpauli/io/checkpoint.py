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
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.energy.method import OPTIONAL_TERMS, Method
from relpauli.energy.xc.kohn_sham import KohnSham
from relpauli.errors import InputError
from relpauli.io.checksummed_hdf5 import group_of, read_checksummed, write_checksummed
from relpauli.io.files import checked_path
from relpauli.scf.result import Iteration, Result, fields_of
from relpauli.states.request import Request
from relpauli.states.search import Remaining
from relpauli.system.basis import Basis, basis_from_shells
from relpauli.system.contraction import Contraction, RadialCoefficients
from relpauli.system.contraction_rules import Functions
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Atom, molecule_from_atoms

FORMAT_VERSION = 3
REVISION = 1
"""The version of the calculation, not the format. Raise it when an input gets a better answer."""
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
    "accuracy",
)
_PROGRESS_FIELDS = ("gradient", "threshold", "continued", "revision")
_KOHN_SHAM_FIELDS = ("functional", "grid", "grid_electrons")
_HISTORY = [field.name for field in fields(Iteration)]
# The values of the datasets that earlier format versions did not have.
_IN_OLDER_FILES: dict[str, Any] = {
    "result/accuracy": "full",
    "result/spin_states": (),
    "progress/continued": False,
    "progress/revision": 0,
}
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
    remaining: Remaining
    gradient: float
    threshold: float
    continued: bool = False
    """Whether its state is that of a guess, and not one that a search found."""
    revision: int = REVISION


def load(path: str | os.PathLike[str]) -> Result:
    """The result in a checkpoint. If the run was stopped, its `converged` is False."""
    return read_checkpoint(checked_path("A checkpoint", path)).result


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    result = checkpoint.result
    shell_of = np.zeros(len(result.occupations), int)
    for number, spinors in enumerate(result.open_shells, start=1):
        shell_of[list(spinors)] = number
    datasets = {
        **_basis_datasets(result.basis),
        **_contraction_datasets(result._contraction),
        **_hamiltonian_datasets(result.hamiltonian),
        **{f"conventions/{name}": text for name, text in _CONVENTIONS.items()},
        **{f"result/{name}": getattr(result, name) for name in _PLAIN_FIELDS},
        **{f"kohn_sham/{x}": y for x in _KOHN_SHAM_FIELDS if (y := getattr(result, x)) is not None},
        **{f"terms/{name}": value for name, value in result.method.optional_terms},
        "result/term_names": _strings(result.energy_terms),
        "result/term_energies": list(result.energy_terms.values()),
        "result/open_shells": shell_of,
        "result/spin_states": np.reshape(list(result.spin_states.items()), (-1, 2)),
        "result/warnings": _strings(result.warnings),
        **{f"history/{x}": [getattr(step, x) for step in result.history] for x in _HISTORY},
        "progress/request": json.dumps(asdict(checkpoint.request)),
        "progress/remaining": checkpoint.remaining.value,
        **{f"progress/{x}": getattr(checkpoint, x) for x in _PROGRESS_FIELDS},
    }
    write_checksummed(path, _KIND, FORMAT_VERSION, datasets)


def read_checkpoint(path: Path) -> Checkpoint:
    data = _IN_OLDER_FILES | read_checksummed(path, _KIND, FORMAT_VERSION)
    shell_of = data["result/open_shells"]
    basis, contraction = _basis(data)
    result = Result(
        **{name: data[f"result/{name}"] for name in _PLAIN_FIELDS},
        energy_terms=dict(
            zip(data["result/term_names"], data["result/term_energies"].tolist(), strict=True)
        ),
        open_shells=tuple(
            tuple(np.flatnonzero(shell_of == k + 1).tolist())
            for k in range(shell_of.max(initial=0))
        ),
        warnings=tuple(data["result/warnings"]),
        spin_states={int(m): float(e) for m, e in data["result/spin_states"]},
        history=tuple(map(Iteration, *(data[f"history/{x}"].tolist() for x in _HISTORY))),
        basis=basis,
        **fields_of(_method(data)),
        grid_electrons=data.get("kohn_sham/grid_electrons"),
        _contraction=contraction,
    )
    return Checkpoint(
        result,
        request=Request(**json.loads(data["progress/request"])),
        remaining=Remaining(data["progress/remaining"]),
        **{name: data[f"progress/{name}"] for name in _PROGRESS_FIELDS},
    )


def _method(data: dict[str, Any]) -> Method:
    kohn_sham = None
    if "kohn_sham/functional" in data:
        kohn_sham = KohnSham(data["kohn_sham/functional"], data["kohn_sham/grid"])
    values = {name: _in_tuples(x) for name, x in group_of(data, "terms").items()}
    if "kohn_sham/dispersion" in data:  # Version 2 had no other optional term.
        values["dispersion"] = data["kohn_sham/dispersion"]
    for name in values.keys() - OPTIONAL_TERMS.keys():
        raise InputError(f"The checkpoint has the term {name}, which this relpauli lacks.")
    hamiltonian = Hamiltonian(**group_of(data, "hamiltonian"))
    return Method(hamiltonian, kohn_sham, tuple(sorted(values.items())))


def _in_tuples(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_in_tuples, value)) if isinstance(value, list) else value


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


def _hamiltonian_datasets(hamiltonian: Hamiltonian) -> dict[str, Any]:
    values = asdict(hamiltonian) | {"omit": _strings(hamiltonian.omit)}
    return {f"hamiltonian/{name}": x for name, x in values.items() if x is not None}


def _contraction_datasets(contraction: Contraction | None) -> dict[str, Any]:
    if contraction is None:
        return {}
    datasets: dict[str, Any] = {"basis/contraction": contraction.basis.contraction}
    for k, functions in enumerate(contraction.basis._functions):
        for l, subshells, _ in functions:
            datasets[f"contraction/{k}/{l}/subshells"] = subshells
            datasets[f"contraction/{k}/{l}/coefficients"] = contraction.atoms[k][l]
    return datasets


def _basis(data: dict[str, Any]) -> tuple[Basis, Contraction | None]:
    columns = (
        data[f"molecule/{x}"].tolist() for x in ("symbols", "positions", "mass_numbers", "ghosts")
    )
    atoms = [
        Atom(symbol, tuple(xyz), mass_number, ghost)
        for symbol, xyz, mass_number, ghost in zip(*columns, strict=True)
    ]
    molecule = molecule_from_atoms(atoms, data["molecule/charge"], data["molecule/nucleus"])
    shells = np.column_stack([data["basis/momenta"], data["basis/exponents"]])
    by_atom = [shells[data["basis/atoms"] == k].tolist() for k in range(len(atoms))]
    if "basis/contraction" not in data:
        return basis_from_shells(molecule, by_atom, data["basis/name"]), None
    tables, functions = zip(
        *(_radial(data, k, on_atom) for k, on_atom in enumerate(by_atom)), strict=True
    )
    basis = basis_from_shells(
        molecule, by_atom, data["basis/name"], data["basis/contraction"], functions
    )
    return basis, Contraction(basis, tables)


def _radial(
    data: dict[str, Any], atom: int, shells: list[Any]
) -> tuple[RadialCoefficients, list[Functions]]:
    tables = {}
    functions = []
    for l in dict.fromkeys(int(l) for l, _ in shells):
        tables[l], count = (
            data[f"contraction/{atom}/{l}/{x}"] for x in ("coefficients", "subshells")
        )
        fixed = tables[l][0, 0, :, count:].T.tolist()
        functions.append(Functions(l, count, tuple(map(tuple, fixed))))
    return tables, functions


def _strings(texts: Iterable[str]) -> Array:
    return np.array(list(texts), h5py.string_dtype())
