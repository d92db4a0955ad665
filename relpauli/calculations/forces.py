"""What the calculations that move nuclei share."""

from collections.abc import Mapping
from typing import Any

from relpauli.arrays import RealArray
from relpauli.basis import Basis
from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.errors import InputError
from relpauli.hamiltonian import Hamiltonian, field_direction
from relpauli.molecule import Molecule
from relpauli.properties.gradient import check_has_gradient, gradient
from relpauli.scf.result import Result


def energy_and_gradient(
    basis: Basis, hamiltonian: Hamiltonian, **options: Any
) -> tuple[Result, RealArray]:
    result = hartree_fock(basis.molecule, basis, hamiltonian, **options)
    return result, gradient(result, **gradient_options(options))


def gradient_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those keywords of `hartree_fock` that `gradient` shares."""
    return {name: options[name] for name in ("symmetry", "threads", "comm") if name in options}


def check_movable(molecule: Molecule, hamiltonian: Hamiltonian, options: Mapping[str, Any]) -> None:
    """Refuse, before any work, what has no optimum or no vibrations here."""
    check_has_gradient(hamiltonian, str(options.get("open_shell")).lower() == "average")
    if field_direction(hamiltonian.electric_field) is not None:
        raise InputError("Geometries and vibrations in an electric field are not implemented.")
    if any(atom.ghost for atom in molecule.atoms):
        raise InputError("Geometries and vibrations with ghost atoms are not implemented.")
