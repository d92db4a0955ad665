"""The same potential from stored tensors, in three schemes, and from the fused kernels."""

import time

import numpy as np

import relpauli as rp

molecule = rp.Molecule("Li 0 0 0; H 0.4 0.8 1.3")
shells = {"Li": [(0, 16.0), (0, 2.0), (0, 0.1), (1, 0.2)], "H": [(0, 2.0), (0, 0.3)]}
result = rp.hartree_fock(molecule, shells)
expected = rp.FockBuilder(result.basis, result.hamiltonian).two_electron(result.density)

for algorithm in ("in-core", "two-spinor", "unrestricted-balance", "direct"):
    start = time.perf_counter()
    builder = rp.FockBuilder(result.basis, result.hamiltonian, algorithm)
    error = np.abs((builder.two_electron(result.density) - expected).to_dense()).max()
    print(f"{algorithm:22}{time.perf_counter() - start:7.2f} s, differs by {error:.0e}")
    assert error < 1e-11
