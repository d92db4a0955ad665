"""What a chemist loses with accuracy="fast", in dyall-v2z with Gaunt. It resumes if stopped.

    python benchmarks/fast_against_full.py isomers
    python benchmarks/fast_against_full.py bonds

`isomers` is the energy of cisplatin above its trans isomer. `bonds` optimises H₂Te and AuH, each
from the same start at both accuracies.
"""

import argparse
from functools import partial

import numpy as np
from result_cache import remembered, table
from systems import GEOMETRIES

import relpauli as rp
from relpauli.constants import ANGSTROM_PER_BOHR

KCAL_PER_MOL_PER_HARTREE = 627.5095
ACCURACIES = ("full", "fast")
STARTS = {"H2Te": "Te 0 0 0; H 0 1.20 1.16; H 0 -1.20 1.16", "AuH": "Au 0 0 0; H 0 0 1.55"}
# In Eh/bohr. It fixes these bonds to 1e-4 Å.
MAX_FORCE = 3e-5


def energy(name: str, accuracy: str) -> float:
    molecule = rp.Molecule.from_file(GEOMETRIES / f"{name}.xyz")
    return rp.hartree_fock(molecule, "dyall-v2z", accuracy=accuracy).energy


def bond_length(name: str, accuracy: str) -> float:
    start = rp.Molecule(STARTS[name])
    found = rp.optimize(start, "dyall-v2z", accuracy=accuracy, max_force=MAX_FORCE)
    heavy, hydrogen, *_ = found.result.molecule.positions
    return ANGSTROM_PER_BOHR * float(np.linalg.norm(hydrogen - heavy))


def at_both_accuracies(quantity: partial) -> np.ndarray:
    (name,) = quantity.args
    return np.array([remembered("fast", f"{name}-{x}", partial(quantity, x)) for x in ACCURACIES])


def isomers() -> dict[str, np.ndarray]:
    cis, trans = (at_both_accuracies(partial(energy, x)) for x in ("cisplatin", "transplatin"))
    return {"Cis less trans / (kcal/mol)": KCAL_PER_MOL_PER_HARTREE * (cis - trans)}


def bonds() -> dict[str, np.ndarray]:
    return {f"{x}'s bond / Å": at_both_accuracies(partial(bond_length, x)) for x in STARTS}


def main() -> None:
    parts = {x.__name__: x for x in (isomers, bonds)}
    parser = argparse.ArgumentParser(description="Compare fast results with full ones.")
    parser.add_argument("part", choices=parts)
    found = parts[parser.parse_args().part]()
    rows = [[name, *(f"{x:.5f}" for x in values)] for name, values in found.items()]
    print(table("Quantity | Full | Fast (approximate)", rows))


if __name__ == "__main__":
    main()
