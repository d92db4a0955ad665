"""Check stored results with one PySCF Fock build each: the energy, and that it is stationary.

python benchmarks/pyscf_check.py CHECKPOINT ...
"""

import argparse

import numpy as np
from pyscf_peer import PyscfBuilder, pyscf_solver
from scipy import linalg

import relpauli as rp
from relpauli.arrays import Array
from relpauli.spin.pauli import spin_block

THRESHOLD = 1e-12


def their_matrices(result: rp.Result) -> tuple[Array, Array, Array]:
    """PySCF's metric, one-electron operator and potential for the result's density."""
    if result.hamiltonian.relativistic:
        builder = PyscfBuilder(result.basis, result.hamiltonian, THRESHOLD)
        return builder.metric(), builder.core(), builder.two_electron(result.density.to_dense())
    solver = pyscf_solver(result.basis, result.hamiltonian, THRESHOLD).to_uhf()
    density, n = spin_block(result.density.ll).real, result.basis.size
    spins = np.array([density[:n, :n], density[n:, n:]])
    parts = [solver.get_ovlp()] * 2, [solver.get_hcore()] * 2, solver.get_veff(dm=spins)
    metric, core, potential = (linalg.block_diag(*x) for x in parts)
    return metric, core, potential


def check(path: str) -> None:
    result = rp.load(path)
    metric, core, potential = their_matrices(result)
    filled = result.coefficients[: len(metric), result.occupations > 0]
    energy = np.vdot(filled, (core + potential / 2) @ filled).real
    energy += result.molecule.nuclear_repulsion
    applied = (core + potential) @ filled
    residual = applied - metric @ filled @ (filled.conj().T @ applied)
    gradient = linalg.norm(linalg.solve_triangular(linalg.cholesky(metric), residual, trans="C"))
    print(f"{path}: {energy:.8f} Eh, ΔE = {result.energy - energy:.0e}, gradient {gradient:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Check stored determinants with PySCF.")
    parser.add_argument("checkpoints", nargs="+")
    for path in parser.parse_args().checkpoints:
        check(path)


if __name__ == "__main__":
    main()
