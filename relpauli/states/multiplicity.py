"""A multiplicity that comes with a geometry: from a file, ASE or QCSchema."""

import warnings
from collections.abc import Mapping
from typing import Any

from relpauli.errors import InputError
from relpauli.states.request import most_unpaired
from relpauli.system.configurations import ground_configuration
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule


def spin_keywords(
    molecule: Molecule, hamiltonian: Hamiltonian, multiplicity: int, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """As a rule, `multiplicity` itself. Other keywords may leave it only the open shell to name."""
    unpaired = multiplicity - 1
    if (molecule.electrons - unpaired) % 2:
        raise InputError(f"{molecule.electrons} electrons cannot have multiplicity {multiplicity}.")
    is_average = keywords.get("open_shell") == "average"
    is_named = "configuration" in keywords or keywords.get("filling", "hund") != "hund"
    if not is_average and not (is_named and hamiltonian.relativistic):
        return {"multiplicity": multiplicity}
    if "configuration" in keywords:
        return {}
    if len(molecule.atoms) > 1 and unpaired < 2:
        return {} if unpaired else {"configuration": "closed"}
    if len(molecule.atoms) > 1:
        return {"configuration": f"{unpaired}/{2 * unpaired}"}
    ground = ground_configuration(molecule.atoms[0].nuclear_charge, molecule.charge)
    if unpaired != (most := most_unpaired((n, x.capacity) for x, n in ground.items())):
        raise InputError(
            f"This atom's ground state has multiplicity {most + 1}. Give that, or a configuration."
        )
    return {}


def keywords_from_file(
    molecule: Molecule, hamiltonian: Hamiltonian, open_shell: str, state: Mapping[str, Any]
) -> dict[str, Any]:
    """For the multiplicity that a geometry's file states. The user's own choice of state wins."""
    stated = molecule.multiplicity
    given = {name: value for name, value in state.items() if value is not None}
    if stated is None or given.get("multiplicity") == stated:
        return {}
    # A file's multiplicity is that of the ground state, and not of one with a core hole.
    choices = ("multiplicity", "configuration", "core_hole")
    if winner := next((name for name in choices if name in given), None):
        warnings.warn(
            f"The geometry's file has multiplicity {stated}; using {winner}={given[winner]!r}.",
            stacklevel=6,
        )
        return {}
    return spin_keywords(molecule, hamiltonian, stated, given | {"open_shell": open_shell})
