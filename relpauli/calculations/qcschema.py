"""A calculation from a QCSchema input to its output."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from importlib.metadata import version
from typing import Any

from relpauli.calculations.forces import check_movable, gradient_options
from relpauli.calculations.hartree_fock import solve
from relpauli.calculations.kohn_sham import KOHN_SHAM_HAMILTONIAN
from relpauli.calculations.options import OPTIONS
from relpauli.calculations.problem import STATE_OPTIONS
from relpauli.calculations.vibrations import vibrations
from relpauli.energy.dispersion import dispersion_name
from relpauli.energy.method import method_keywords
from relpauli.energy.xc.functionals import FUNCTIONALS
from relpauli.energy.xc.kohn_sham import standard_spelling
from relpauli.energy.xc.libxc import PREFIX
from relpauli.errors import ConvergenceError, InputError, checked_choice
from relpauli.io.json_result import as_json
from relpauli.io.qcschema_input import AtomicInput, read_atomic_input, schema_version
from relpauli.properties.gradient import check_has_gradient, gradient
from relpauli.scf.result import Result
from relpauli.states.request import spin_keywords
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import DEFAULT_HAMILTONIAN, HAMILTONIAN_NAMES, Hamiltonian

# QCSchema gives the multiplicity with the molecule, and not as a keyword.
_SOLVER_KEYWORDS = sorted({*OPTIONS, *method_keywords()} - {"multiplicity"})
_HAMILTONIAN_KEYWORDS = [field.name for field in fields(Hamiltonian)[1:]]
_DRIVERS = ("energy", "gradient", "hessian", "properties")
_METHODS = {"hf": "nonrelativistic", "dhf": DEFAULT_HAMILTONIAN} | {x: x for x in HAMILTONIAN_NAMES}


def run_qcschema(task: Mapping[str, Any]) -> dict[str, Any]:
    """From an AtomicInput of version 1 or 2, as a dictionary, to an AtomicResult of that version.

    docs/exports.md has the rules.
    """
    try:
        # The output holds every warning, whatever the caller's filters.
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            asked = read_atomic_input(task)
            result, returned = _computed(asked)
    finally:
        warned = {str(x.message): x.category for x in caught}
        for text, category in warned.items():
            warnings.warn(text, category, stacklevel=2)
    notes = [*warned, *result.warnings]
    if result.estimated_error is not None:
        notes.append(f"The energy is approximate, to about {result.estimated_error:.0e} Eh.")
    result = replace(result, warnings=tuple(dict.fromkeys(notes)))
    return _atomic_result(asked.document, result, returned)


def _computed(asked: AtomicInput) -> tuple[Result, Any]:
    """The result, and what the driver returns."""
    molecule = asked.molecule
    driver = checked_choice("driver", asked.driver, _DRIVERS)
    keywords = dict(asked.keywords)
    name = _hamiltonian_name(asked.method, keywords)
    hamiltonian = Hamiltonian(
        name, **{x: keywords.pop(x) for x in _HAMILTONIAN_KEYWORDS if x in keywords}
    )
    if driver == "gradient":
        check_has_gradient(hamiltonian, keywords.get("open_shell"))
    if driver == "hessian":
        check_movable(molecule, hamiltonian, keywords.get("open_shell"))
    basis = Basis(molecule, asked.basis, keywords.pop("contraction", "none"))
    keywords = {
        checked_choice("keyword", x, _SOLVER_KEYWORDS): value for x, value in keywords.items()
    }
    if molecule.multiplicity is not None:
        keywords |= spin_keywords(molecule, hamiltonian, molecule.multiplicity, keywords)
    _warn_if_published_contracted(asked, basis)
    result = solve(molecule, basis, hamiltonian, **keywords)
    if driver == "gradient":
        return result, gradient(result, **gradient_options(keywords)).ravel().tolist()
    if driver == "hessian":
        settings = {name: x for name, x in keywords.items() if name not in STATE_OPTIONS}
        return result, vibrations(result, **settings).hessian.ravel().tolist()
    return result, _properties(result) if driver == "properties" else result.energy


def failed_operation(task: Any, error: Exception) -> dict[str, Any]:
    """The FailedOperation for an error of `run_qcschema`, with QCEngine's names for its kinds."""
    if isinstance(error, InputError):
        kind = "input_error"
    elif isinstance(error, ConvergenceError):
        kind = "convergence_error"
    else:
        kind = "unknown_error"
    failure = {
        "input_data": task,
        "success": False,
        "error": {"error_type": kind, "error_message": str(error) or type(error).__name__},
    }
    if isinstance(task, Mapping) and isinstance(task.get("id"), str):
        failure["id"] = task["id"]
    if schema_version(task) == 2:
        failure |= {"schema_name": "qcschema_failed_operation", "schema_version": 2}
    return failure


def _hamiltonian_name(method: str, keywords: dict[str, Any]) -> str:
    """A method such as "pbe0-d4" puts its functional and dispersion into the keywords."""
    functional, dispersion = re.split("-(?=d[34])|$", method.lower(), maxsplit=1)
    functional = standard_spelling(functional)
    if functional not in FUNCTIONALS and not functional.startswith(PREFIX):
        name = checked_choice("method", method, [*_METHODS, *FUNCTIONALS])
        if name in ("hf", "dhf") and keywords.get("functional") is not None:
            raise InputError(f"The method {method} is Hartree–Fock, and takes no functional.")
        return _METHODS[name]
    if standard_spelling(str(keywords.setdefault("functional", functional))) != functional:
        raise InputError(f"The keyword functional contradicts the method {method}.")
    if dispersion:
        given = keywords.setdefault("dispersion", dispersion)
        if dispersion_name(given) != dispersion_name(dispersion):
            raise InputError(f"The keyword dispersion contradicts the method {method}.")
    return keywords.pop("hamiltonian", KOHN_SHAM_HAMILTONIAN)


def _warn_if_published_contracted(asked: AtomicInput, basis: Basis) -> None:
    """Other programs take a basis set's name to mean its published contraction."""
    if "contraction" in asked.keywords:
        return
    try:
        # The first reading of the set has given its warnings.
        with warnings.catch_warnings(action="ignore"):
            published = Basis(asked.molecule, asked.basis, "library")
    except InputError:
        # The set has no published contraction that could be used.
        return
    if published.size == basis.size:
        return
    warnings.warn(
        f"The basis {asked.basis} is used uncontracted, so the energy is not the one that other "
        'programs give for that name. Set the keyword "contraction" to "library" for the '
        'published contraction, or to "none" to confirm this choice.',
        stacklevel=2,
    )


def _properties(result: Result) -> dict[str, Any]:
    names = {
        "exchange_correlation": "scf_xc_energy",
        "dispersion": "scf_dispersion_correction_energy",
    }
    of_functional = {
        y: result.energy_terms[x] for x, y in names.items() if x in result.energy_terms
    }
    return of_functional | {
        "calcinfo_natom": len(result.molecule.atoms),
        "calcinfo_nbasis": result.basis.size,
        "nuclear_repulsion_energy": result.molecule.nuclear_repulsion,
        "return_energy": result.energy,
        "scf_total_energy": result.energy,
        "scf_one_electron_energy": result.energy_terms["one_electron"],
        "scf_two_electron_energy": sum(result.energy_terms[x] for x in result.hamiltonian.terms),
        "scf_dipole_moment": result.dipole.tolist(),
        "scf_iterations": result.iterations,
    }


def _atomic_result(document: dict[str, Any], result: Result, returned: Any) -> dict[str, Any]:
    """Version 1 repeats the input's fields beside its own. Version 2 holds them in input_data."""
    output: dict[str, Any]
    if schema_version(document) == 1:
        output = document | {"schema_name": "qcschema_output"}
    else:
        output = {
            "schema_name": "qcschema_atomic_result",
            "schema_version": 2,
            "id": document.get("id"),
            "input_data": document,
            "molecule": document["molecule"],
        }
    if result.warnings:
        output["stderr"] = "".join(f"relpauli: warning: {x}\n" for x in result.warnings)
    return output | {
        "provenance": {"creator": "relpauli", "version": version("relpauli"), "routine": __name__},
        "properties": _properties(result),
        "return_result": returned,
        "extras": (output.get("extras") or {}) | {"relpauli": as_json(result)},
        "success": True,
    }
