"""What the calculations that move nuclei share."""

from collections.abc import Mapping
from typing import Any

from relpauli.calculations.hartree_fock import STATE_OPTIONS
from relpauli.errors import InputError
from relpauli.properties.gradient import check_has_gradient
from relpauli.scf.result import Result
from relpauli.system.hamiltonian import Hamiltonian, field_direction
from relpauli.system.molecule import Molecule


def continued_from(result: Result, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `hartree_fock` for the next geometry, which keeps the state of `result`."""
    return {name: x for name, x in options.items() if name not in STATE_OPTIONS} | {"guess": result}


def gradient_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those keywords of `hartree_fock` that `gradient` shares."""
    return {name: options[name] for name in ("symmetry", "threads", "comm") if name in options}


def check_movable(molecule: Molecule, hamiltonian: Hamiltonian, open_shell: object) -> None:
    """Refuse, before any work, what has no optimum or no vibrations here."""
    check_has_gradient(hamiltonian, open_shell)
    if field_direction(hamiltonian.electric_field) is not None:
        raise InputError("Geometries and vibrations in an electric field are not implemented.")
    if any(atom.ghost for atom in molecule.atoms):
        raise InputError("Geometries and vibrations with ghost atoms are not implemented.")
