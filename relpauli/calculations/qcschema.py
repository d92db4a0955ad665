"""A calculation from a QCSchema input, version 1, to its output."""

from collections.abc import Mapping
from dataclasses import fields
from importlib.metadata import version
from typing import Any

import numpy as np

from relpauli.basis import Basis
from relpauli.calculations.forces import gradient_options
from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.calculations.multiplicity import spin_keywords
from relpauli.errors import InputError, checked_choice, checked_integer
from relpauli.hamiltonian import DEFAULT_HAMILTONIAN, HAMILTONIAN_NAMES, Hamiltonian
from relpauli.io.json_result import as_json
from relpauli.molecule import Molecule
from relpauli.properties.gradient import check_has_gradient, gradient

_SOLVER_KEYWORDS = (
    "configuration",
    "open_shell",
    "filling",
    "algorithm",
    "threshold",
    "symmetry",
    "tolerance",
    "max_iterations",
    "threads",
)
_HAMILTONIAN_KEYWORDS = [field.name for field in fields(Hamiltonian)[1:]]
_METHODS = {"hf": "nonrelativistic", "dhf": DEFAULT_HAMILTONIAN} | {x: x for x in HAMILTONIAN_NAMES}


def run_qcschema(task: Mapping[str, Any]) -> dict[str, Any]:
    """From an AtomicInput, as a dictionary, to an AtomicResult. docs/exports.md has the rules."""
    checked_choice(
        "schema_name", _field(task, "schema_name", str), ("qcschema_input", "qc_schema_input")
    )
    driver = checked_choice(
        "driver", _field(task, "driver", str), ("energy", "gradient", "properties")
    )
    if _field(task, "protocols", Mapping, {}).get("wavefunction", "none") != "none":
        raise InputError("QCSchema has no place for four-component spinors. Use a checkpoint.")
    model, keywords = _field(task, "model", Mapping), dict(_field(task, "keywords", Mapping, {}))
    name = _METHODS[checked_choice("method", _field(model, "method", str), _METHODS)]
    hamiltonian = Hamiltonian(
        name, **{x: keywords.pop(x) for x in _HAMILTONIAN_KEYWORDS if x in keywords}
    )
    if driver == "gradient":
        check_has_gradient(hamiltonian, keywords.get("open_shell"))
    molecule = _molecule(_field(task, "molecule", Mapping), keywords.pop("nucleus", "gaussian"))
    basis = Basis(molecule, _field(model, "basis", str), keywords.pop("contraction", "none"))
    keywords = {
        checked_choice("keyword", x, _SOLVER_KEYWORDS): value for x, value in keywords.items()
    }
    if (multiplicity := task["molecule"].get("molecular_multiplicity")) is not None:
        keywords |= spin_keywords(
            molecule, hamiltonian, checked_integer("The multiplicity", multiplicity, 1), keywords
        )
    result = hartree_fock(molecule, basis, hamiltonian, **keywords)
    properties = {
        "calcinfo_natom": len(molecule.atoms),
        "calcinfo_nbasis": result.basis.size,
        "nuclear_repulsion_energy": molecule.nuclear_repulsion,
        "return_energy": result.energy,
        "scf_total_energy": result.energy,
        "scf_one_electron_energy": result.energy_terms["one_electron"],
        "scf_two_electron_energy": sum(result.energy_terms[x] for x in hamiltonian.terms),
        "scf_dipole_moment": result.dipole.tolist(),
        "scf_iterations": result.iterations,
    }
    returned = {"energy": result.energy, "properties": properties}
    if driver == "gradient":
        returned[driver] = gradient(result, **gradient_options(keywords)).ravel().tolist()
    return {
        **task,
        "schema_name": "qcschema_output",
        "provenance": {"creator": "relpauli", "version": version("relpauli"), "routine": __name__},
        "properties": properties,
        "return_result": returned[driver],
        "extras": {**_field(task, "extras", Mapping, {}), "relpauli": as_json(result)},
        "success": True,
    }


def _field(parent: Any, name: str, kind: type, default: Any = None) -> Any:
    value = parent.get(name) if isinstance(parent, Mapping) else None
    if not isinstance(value := default if value is None else value, kind):
        raise InputError(f"The QCSchema input needs {name!r}, of the type {kind.__name__}.")
    return value


def _molecule(given: Mapping[str, Any], nucleus: str) -> Molecule:
    symbols = _field(given, "symbols", list)
    try:
        positions = np.reshape(np.array(given.get("geometry"), float), (len(symbols), 3))
        real = _field(given, "real", list, [True] * len(symbols))
        atoms = [
            ("@" * (not x) + str(s), p) for s, x, p in zip(symbols, real, positions, strict=True)
        ]
        masses = set(
            zip(symbols, _field(given, "mass_numbers", list, [-1] * len(symbols)), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(
            "The QCSchema molecule's geometry, real or mass_numbers does not fit its symbols."
        ) from None
    if len(dict(masses)) < len(masses):
        raise InputError("All atoms of one element must have the same mass number.")
    isotopes = {symbol: mass for symbol, mass in masses if mass != -1 and nucleus != "point"}
    return Molecule(atoms, given.get("molecular_charge", 0), "bohr", nucleus, isotopes)
