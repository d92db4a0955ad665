"""Time one Fock build beside PySCF: the same converged density, threshold and threads.

    python benchmarks/fock_build.py HBr dirac-coulomb-no-ssss dirac-coulomb dirac-coulomb-gaunt

Each program prepares its screening tables before the clock starts, and keeps nothing of any
density. relpauli is timed before and after PySCF, and the median counts, so that a change in the
machine's speed falls on both.
"""

import argparse
from statistics import median

import numpy as np
import pyscf
from pyscf_peer import PyscfBuilder
from systems import SYSTEMS, machine, system_basis, timed
from threadpoolctl import threadpool_limits

import relpauli as rp

THRESHOLD = 1e-12


def compare(basis: rp.Basis, name: str, threads: int) -> str:
    density = rp.hartree_fock(basis.molecule, basis, name).density
    ours = rp.FockBuilder(basis, name, threshold=THRESHOLD, threads=threads)
    potential = ours.two_electron(density)
    with threadpool_limits(threads):
        theirs = PyscfBuilder(basis, ours.hamiltonian, THRESHOLD)
        our_times = [timed(ours.two_electron, density)[0] for _ in range(3)]
        their_time, reference = timed(theirs.two_electron, density.to_dense())
        our_times += [timed(ours.two_electron, density)[0] for _ in range(3)]
    difference = potential.to_dense() - reference
    energy_difference = abs(np.vdot(density.to_dense(), difference)) / 2
    if energy_difference > 1e-7:
        raise SystemExit(f"{name}: the energies differ by {energy_difference:.1e} Eh.")
    return (
        f"| {name} | {median(our_times):.3f} | {their_time:.1f} "
        f"| {their_time / median(our_times):.1f} "
        f"| {np.abs(difference).max():.0e} | {energy_difference:.0e} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Time one Fock build beside PySCF.")
    parser.add_argument("system", choices=SYSTEMS)
    parser.add_argument("hamiltonians", nargs="+")
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    basis = system_basis(options.system)
    print(f"{options.system}, {basis.name}, N = {basis.size}, {options.threads} thread(s)")
    print(f"{machine()}, PySCF {pyscf.__version__}\n")
    print("| Hamiltonian | relpauli / s | PySCF / s | Ratio | max ΔV | ΔE |\n" + "|---" * 6 + "|")
    for name in options.hamiltonians:
        print(compare(basis, name, options.threads), flush=True)


if __name__ == "__main__":
    main()
