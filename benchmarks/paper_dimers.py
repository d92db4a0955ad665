"""R_e and D_e of the paper's coinage-metal dimers in uncontracted ANO-RCC, and their curves.

    python benchmarks/paper_dimers.py [SYMBOL ...]

Every point keeps a checkpoint, so the benchmark resumes if stopped. Each scan starts with three
points, and grows outwards until its minimum lies inside.
"""

import argparse
import math
import sys

from matplotlib.figure import Figure
from result_cache import PAPER, RESULTS, table
from systems import grown_scan

import relpauli as rp
from relpauli.constants import ANGSTROM_PER_BOHR, ELECTRONVOLT_PER_HARTREE

STEP = 0.05
TOLERANCE = 1e-4  # It leaves about 1e-8 Eh, or 1e-6 Å.


def curve(symbol: str, hamiltonian: str, basis: str, threads: int | None) -> rp.Scan:
    middle = round(PAPER["dimers"][symbol]["bond_angstrom"][hamiltonian] / STEP)
    molecule = rp.Molecule(f"{symbol} 0 0 0; {symbol} 0 0 {middle * STEP}")
    folder = RESULTS / f"{symbol}2-{basis}-{hamiltonian}"
    options = {"checkpoint": folder, "callback": show, "tolerance": TOLERANCE, "threads": threads}
    return grown_scan(rp.Basis(molecule, basis), hamiltonian, STEP, **options)


def show(step: rp.Iteration) -> None:
    print(step, file=sys.stderr, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Recompute the paper's dimer tables.")
    parser.add_argument("symbols", nargs="*", default=list(PAPER["dimers"]))
    parser.add_argument("--basis", default="ANO-RCC")
    parser.add_argument("--threads", type=int)
    options, rows = parser.parse_args(), []
    RESULTS.mkdir(exist_ok=True)
    figure = Figure(figsize=(4 * len(options.symbols), 3.6), layout="constrained")
    for symbol, axes in zip(
        options.symbols, figure.subplots(1, len(options.symbols), squeeze=False)[0], strict=True
    ):
        paper = PAPER["dimers"][symbol]
        for name in paper["bond_angstrom"]:
            found = curve(symbol, name, options.basis, options.threads)
            relative = ELECTRONVOLT_PER_HARTREE * (found.energies - found.separated_energy)
            axes.plot(ANGSTROM_PER_BOHR * found.distances, relative, "o-", label=name)
            length = ANGSTROM_PER_BOHR * (found.equilibrium_distance or math.nan)
            depth = ELECTRONVOLT_PER_HARTREE * (found.dissociation_energy or math.nan)
            numbers = length, paper["bond_angstrom"][name], depth, paper["dissociation_ev"][name]
            rows.append([f"{symbol}₂", name, *(f"{x:.3f}" for x in numbers)])
        axes.set(title=f"{symbol}₂", xlabel="R / Å", ylabel="Energy above the atoms / eV")
        axes.legend()
    figure.savefig(RESULTS / "dimers.png", dpi=110)
    print(table("Dimer | Hamiltonian | R_e / Å | Paper | D_e / eV | Paper", rows))


if __name__ == "__main__":
    main()
