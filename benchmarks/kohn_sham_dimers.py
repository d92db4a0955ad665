"""R_e, D_e and ω_e of the coinage-metal dimers with PBE and PBE0, with and without relativity.

    python benchmarks/kohn_sham_dimers.py [SYMBOL ...]

Every point keeps a checkpoint, so the benchmark resumes if stopped.
"""

import argparse
import math
from itertools import product

import numpy as np
from paper_dimers import STEP, TOLERANCE, show
from result_cache import PAPER, RESULTS, table
from systems import grown_scan

import relpauli as rp
from relpauli.constants import (
    ANGSTROM_PER_BOHR,
    DALTON,
    ELECTRONVOLT_PER_HARTREE,
    WAVENUMBER_PER_HARTREE,
)
from relpauli.system.masses import isotope_mass

BASIS = "dyall-v3z"
# Where each scan starts, in Å.
STARTS = {
    "nonrelativistic": {"Cu": 2.25, "Ag": 2.65, "Au": 2.75},
    "dirac-coulomb": {"Cu": 2.2, "Ag": 2.55, "Au": 2.5},
}


def constants(symbol: str, functional: str, hamiltonian: str) -> tuple[float, float, float]:
    """In Å, eV and 1/cm. ω_e comes from the polynomial in 1/R through all the points."""
    molecule = rp.Molecule(f"{symbol} 0 0 0; {symbol} 0 0 {STARTS[hamiltonian][symbol]}")
    folder = RESULTS / f"{symbol}2-{BASIS}-{hamiltonian}-{functional}"
    options = {"checkpoint": folder, "callback": show, "tolerance": TOLERANCE, "threshold": 1e-9}
    curve = grown_scan(
        rp.Basis(molecule, BASIS), hamiltonian, STEP, functional=functional, **options
    )
    length = curve.equilibrium_distance or math.nan
    depths = curve.energies - curve.separated_energy
    fit = np.polynomial.Polynomial.fit(1 / curve.distances, depths, len(depths) - 1)
    reduced_mass = DALTON * isotope_mass(symbol, molecule.atoms[0].mass_number) / 2
    frequency = math.sqrt(fit.deriv(2)(1 / length) / length**4 / reduced_mass)
    depth = ELECTRONVOLT_PER_HARTREE * (curve.dissociation_energy or math.nan)
    return ANGSTROM_PER_BOHR * length, depth, WAVENUMBER_PER_HARTREE * frequency


def main() -> None:
    parser = argparse.ArgumentParser(description="Compute the dimers with density functionals.")
    parser.add_argument("symbols", nargs="*", default=list(PAPER["dimers"]))
    options = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    rows = []
    for symbol, hamiltonian, functional in product(options.symbols, STARTS, ("pbe", "pbe0")):
        length, depth, frequency = constants(symbol, functional, hamiltonian)
        numbers = f"{length:.3f}", f"{depth:.2f}", f"{frequency:.0f}"
        rows.append([f"{symbol}₂", f"`{hamiltonian}`", functional.upper(), *numbers])
    print(table("Dimer | Hamiltonian | Method | R_e / Å | D_e / eV | ω_e / cm⁻¹", rows))


if __name__ == "__main__":
    main()
