"""A result as JSON. docs/result.schema.json describes it."""

from importlib.metadata import version
from typing import Any

from relpauli.scf.result import Result


def as_json(result: Result) -> dict[str, Any]:
    molecule = result.molecule
    return {
        "version": version("relpauli"),
        "energy": result.energy,
        "converged": result.converged,
        "iterations": result.iterations,
        "energy_terms": result.energy_terms,
        "orbital_energies": result.orbital_energies.tolist(),
        "occupations": result.occupations.tolist(),
        "kramers_restricted": result.kramers_restricted,
        "configuration": result.configuration,
        "open_shell": "average" if result.open_shells else "unrestricted",
        "labels": result.labels and list(result.labels),
        "j_z": result.j_z,
        "warnings": list(result.warnings),
        "dipole": result.dipole.tolist(),
        "hamiltonian": result.hamiltonian.name,
        "speed_of_light": result.hamiltonian.speed_of_light,
        "basis": result.basis.name,
        "functions": result.basis.size,
        "charge": molecule.charge,
        "nucleus": molecule.nucleus,
        "atoms": [
            {
                "symbol": a.symbol,
                "position": list(a.position),
                "mass_number": a.mass_number,
                "ghost": a.ghost,
            }
            for a in molecule.atoms
        ],
    }
