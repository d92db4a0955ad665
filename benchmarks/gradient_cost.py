"""Time a gradient, and a spin-free Fock build, beside one Fock build. One thread.

    python benchmarks/gradient_cost.py HBr dirac-coulomb dirac-coulomb-gaunt --pyscf

A gradient is timed whole, with its tables and one-electron parts; a build is timed without them.
The cases take turns, and the median counts. PySCF has a gradient for Dirac–Coulomb alone.
"""

import argparse
from functools import partial
from statistics import median

import numpy as np
from result_cache import table
from systems import SYSTEMS, machine, system_basis, timed
from threadpoolctl import threadpool_limits

import relpauli as rp


def build_of(result: rp.Result) -> partial:
    builder = rp.FockBuilder(result.basis, result.hamiltonian, threads=1)
    builder.two_electron(result.density)
    return partial(builder.two_electron, result.density)


def row_for(basis: rp.Basis, name: str, with_pyscf: bool) -> list[str]:
    result = rp.hartree_fock(basis.molecule, basis, name)
    spin_free = rp.hartree_fock(basis.molecule, basis, rp.Hamiltonian(name, spin_free=True))
    cases = build_of(result), build_of(spin_free), partial(rp.gradient, result, threads=1)
    with threadpool_limits(1):
        ours, rounds = cases[2](), [[timed(case)[0] for case in cases] for _ in range(3)]
        build, free, gradient = map(median, zip(*rounds, strict=True))
        row = [name, *(f"{x:.2f}" for x in (build, free, gradient, gradient / build)), "", "", ""]
        if with_pyscf and name == "dirac-coulomb":
            from pyscf_peer import pyscf_gradient

            seconds, theirs = timed(pyscf_gradient(result))
            row[-3:] = (
                f"{seconds:.0f}",
                f"{seconds / gradient:.0f}",
                f"{np.abs(ours - theirs).max():.0e}",
            )
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a gradient beside a Fock build.")
    parser.add_argument("system", choices=SYSTEMS)
    parser.add_argument("hamiltonians", nargs="+")
    parser.add_argument("--pyscf", action="store_true", help="run PySCF too")
    options = parser.parse_args()
    basis = system_basis(options.system)
    print(f"{options.system}, {basis.name}, N = {basis.size}, {machine()}; times in seconds\n")
    header = "Hamiltonian | Build | Spin-free | Gradient | In builds | PySCF | Ratio | Difference"
    print(table(header, [row_for(basis, name, options.pyscf) for name in options.hamiltonians]))


if __name__ == "__main__":
    main()
