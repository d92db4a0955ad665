"""What each kind of contraction does to the size, energy and bond length of AuH and I₂.

    python benchmarks/contraction.py [MOLECULE ...]

Dirac–Coulomb, at least four distances. Dyall's sets are published uncontracted, so "library" is
tried in another. The uncontracted AuH is also optimised. The benchmark resumes if stopped.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
from result_cache import RESULTS, remembered, table
from systems import grown_scan

import relpauli as rp
from relpauli.constants import ANGSTROM_PER_BOHR

MOLECULES = {"AuH": ("Au", "H", 1.57), "I2": ("I", "I", 2.69)}
BASES = {"dyall-v2z": ("none", "atomic"), "jorge-DZP-DKH": ("none", "atomic", "library")}
HAMILTONIAN, STEP = "dirac-coulomb", 0.04


def start(name: str) -> rp.Molecule:
    first, second, length = MOLECULES[name]
    return rp.Molecule(f"{first} 0 0 0; {second} 0 0 {length}")


def scanned(name: str, spec: str, contraction: str, threads: int | None) -> dict[str, Any]:
    basis = rp.Basis(start(name), spec, contraction)
    folder = RESULTS / f"{name}-{spec}-{contraction}"
    curve = grown_scan(basis, HAMILTONIAN, STEP, checkpoint=folder, threads=threads)
    middle = np.argmin(np.abs(ANGSTROM_PER_BOHR * curve.distances - MOLECULES[name][2]))
    length = curve.equilibrium_distance and ANGSTROM_PER_BOHR * curve.equilibrium_distance
    return {"size": basis.size, "energy": curve.energies[middle], "length": length}


def optimised(name: str, spec: str, threads: int | None) -> float:
    first, second = rp.optimize(
        start(name), spec, HAMILTONIAN, threads=threads
    ).result.molecule.positions
    return float(ANGSTROM_PER_BOHR * np.linalg.norm(first - second))


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the kinds of contraction.")
    parser.add_argument("molecules", nargs="*", default=list(MOLECULES))
    parser.add_argument("--threads", type=int)
    options, rows = parser.parse_args(), []
    RESULTS.mkdir(exist_ok=True)
    for name in options.molecules:
        for spec, kinds in BASES.items():
            runs = [
                remembered(
                    "contraction",
                    f"{name}-{spec}-{x}",
                    partial(scanned, name, spec, x, options.threads),
                )
                for x in kinds
            ]
            for kind, run in zip(kinds, runs, strict=True):
                change = f"{1e3 * (run['energy'] - runs[0]['energy']):.2f}"
                length = f"{run['length']:.4f}" if run["length"] else "no minimum"
                rows.append([name, spec, kind, str(4 * run["size"]), change, length])
    print(table("Molecule | Basis | Contraction | Dimension | ΔE / mEh | R_e / Å", rows))
    if "AuH" in options.molecules:
        length = remembered(
            "contraction", "AuH-optimised", partial(optimised, "AuH", "dyall-v2z", options.threads)
        )
        print(f"\nOptimised, AuH in uncontracted dyall-v2z has R_e = {length:.5f} Å.")


if __name__ == "__main__":
    main()
