"""Other programs name a state by its spin. These are the keywords that come nearest."""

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
    """With relativity spin is not conserved, so a multiplicity can only choose the open shell."""
    unpaired = multiplicity - 1
    if (molecule.electrons - unpaired) % 2:
        raise InputError(f"{molecule.electrons} electrons cannot have multiplicity {multiplicity}.")
    if not hamiltonian.relativistic and keywords.get("open_shell") != "average":
        return {"multiplicity": multiplicity}
    if "configuration" in keywords:
        return {}
    if len(molecule.atoms) > 1 and unpaired < 2:
        return {} if unpaired else {"configuration": "closed"}
    if len(molecule.atoms) > 1:
        # Without this, the search would pair the open shell's spins if that lowered the energy.
        parallel = keywords.get("open_shell") != "average" and "filling" not in keywords
        return {"configuration": f"{unpaired}/{2 * unpaired}"} | (
            {"filling": "hund"} if parallel else {}
        )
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
    if winner := next((name for name in ("multiplicity", "configuration") if name in given), None):
        warnings.warn(
            f"The geometry's file has multiplicity {stated}; using {winner}={given[winner]!r}.",
            stacklevel=6,
        )
        return {}
    return spin_keywords(molecule, hamiltonian, stated, given | {"open_shell": open_shell})
