"""What Gaunt and Breit do to the geometry and frequencies of H₂Se, H₂Te and H₂Po in dyall-v2z.

    python benchmarks/hydrides.py [ELEMENT ...]

Each Hamiltonian starts from the minimum of the one before. The benchmark resumes if stopped.
"""

import argparse

import numpy as np
from result_cache import RESULTS, table

import relpauli as rp
from relpauli.constants import ANGSTROM_PER_BOHR, WAVENUMBER_PER_HARTREE

STARTS = {"Se": (1.455, 93.0), "Te": (1.653, 92.0), "Po": (1.745, 90.5)}
HAMILTONIANS = ("dirac-coulomb", "dirac-coulomb-gaunt", "dirac-coulomb-breit")


def rows_for(symbol: str, threads: int | None) -> list[list[str]]:
    length, half_angle = STARTS[symbol][0], np.radians(STARTS[symbol][1]) / 2
    y, z = length * np.sin(half_angle), length * np.cos(half_angle)
    molecule, result, rows = rp.Molecule(f"{symbol} 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"), None, []
    for name in HAMILTONIANS:
        shared = {"checkpoint": RESULTS / f"H2{symbol}-{name}", "threads": threads}
        result = rp.optimize(
            molecule, "dyall-v2z", name, max_force=5e-6, guess=result, **shared
        ).result
        molecule = result.molecule
        first, second = molecule.positions[1:] - molecule.positions[0]
        angle = np.degrees(np.arccos(first @ second / (first @ first)))
        frequencies = WAVENUMBER_PER_HARTREE * rp.vibrations(result, **shared).frequencies
        geometry = f"{ANGSTROM_PER_BOHR * np.linalg.norm(first):.5f}", f"{angle:.3f}"
        rows.append([f"H₂{symbol}", name, *geometry, *(f"{x:.1f}" for x in frequencies)])
        print(*rows[-1], flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description="Optimise the heavy hydrides of group 16.")
    parser.add_argument("elements", nargs="*", default=list(STARTS))
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    rows = [row for symbol in options.elements for row in rows_for(symbol, options.threads)]
    print(table("Molecule | Hamiltonian | R / Å | Angle / ° | ω₁ / cm⁻¹ | ω₂ | ω₃", rows))


if __name__ == "__main__":
    main()
