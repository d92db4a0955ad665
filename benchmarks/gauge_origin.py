"""How the magnetisability of water depends on the gauge origin, as the basis grows.

python benchmarks/gauge_origin.py [BASIS ...]
"""

import argparse

from result_cache import table
from systems import SYSTEMS

import relpauli as rp

FIELD, DISTANCES = 1e-3, (0, 1, 5)


def row_for(name: str) -> list[str]:
    """The field is across the molecule's plane, and the origin moves from O along its axis."""
    molecule, result, values = rp.Molecule(SYSTEMS["water"][0]), None, []
    for distance in DISTANCES:
        origin = molecule.positions[0] + (0, 0, distance)
        hamiltonian = rp.Hamiltonian(
            "dirac-coulomb-no-ssss", magnetic_field=(FIELD, 0, 0), gauge_origin=origin
        )
        result = rp.hartree_fock(molecule, name, hamiltonian, guess=result, tolerance=1e-7)
        values.append(f"{rp.Properties(result).magnetic_moment[0] / FIELD:.2f}")
    return [name, str(result.basis.size), *values]


def main() -> None:
    parser = argparse.ArgumentParser(description="Move the gauge origin of a magnetic field.")
    parser.add_argument("bases", nargs="*", default=["cc-pVDZ", "aug-cc-pVDZ", "aug-cc-pVTZ"])
    rows = list(map(row_for, parser.parse_args().bases))
    print(table("Basis | N | " + " | ".join(f"{x} bohr from O" for x in DISTANCES), rows))


if __name__ == "__main__":
    main()
