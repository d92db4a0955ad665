"""A textbook four-component SCF for a closed shell: density, Fock matrix, diagonalise, fill."""

import numpy as np
from scipy.linalg import eigh

import relpauli as rp

TOLERANCE = 1e-7  # For the largest element of F D S − S D F.
MAX_ITERATIONS = 100

molecule = rp.Molecule("Li 0 0 0; H 0 0 1.6")
basis = rp.Basis(molecule, "STO-3G")
builder = rp.FockBuilder(basis, "dirac-coulomb-gaunt")
core = builder.core.to_dense()  # 4N × 4N, over Lα, Lβ, Sα, Sβ.
metric = builder.metric.to_dense()


def occupied_spinors(fock):
    """Solve F C = S C ε, and fill the lowest levels above the 2N of negative energy."""
    _, spinors = eigh(fock, metric)
    positive = spinors[:, 2 * basis.size :]
    return positive[:, : molecule.electrons]


occupied = occupied_spinors(core)  # The guess is the field of the bare nuclei.
for iteration in range(1, MAX_ITERATIONS + 1):
    density = occupied @ occupied.conj().T
    potential = builder.two_electron(rp.PauliMatrix.from_dense(density)).to_dense()
    fock = core + potential
    energy = np.trace(density @ (core + potential / 2)).real + molecule.nuclear_repulsion
    error = np.abs(fock @ density @ metric - metric @ density @ fock).max()
    print(f"{iteration:3}{energy:18.10f} Eh{error:10.1e}")
    if error < TOLERANCE:
        break
    occupied = occupied_spinors(fock)
else:
    raise SystemExit("Plain iteration did not converge.")
