"""One electron on a mercury nucleus: what goes wrong without kinetic balance."""

import numpy as np
from scipy.linalg import eigh

import relpauli as rp
from relpauli.integrals import obara_saika, one_electron
from relpauli.spin.pauli import SIGMA

Z = 80
c = rp.Hamiltonian("bare-coulomb").speed_of_light
ion = rp.Molecule("Hg", charge=Z - 1, nucleus="point")
s_shells = [(0, 50 * 3.0**k) for k in range(16)]
p_shells = [(1, 50 * 3.0**k) for k in range(3)]
basis = rp.Basis(ion, {"Hg": s_shells + p_shells})


def lowest_bound_level(hamiltonian, metric):
    energies = eigh(hamiltonian, metric, eigvals_only=True)
    return energies[energies > -1.99 * c**2].min()


# With balance the small functions are σ·p χ / 2c.
builder = rp.FockBuilder(basis, "bare-coulomb")
balanced = lowest_bound_level(builder.core.to_dense(), builder.metric.to_dense())

# Without it they are the χ again, and c σ·p couples the two. p = −i∇, and ∇χ = −∂χ/∂B.
gradient = -one_electron.assemble(lambda a, b: obara_saika.overlap(a, b, (0, 1)), basis, basis)
coupling = -1j * c * sum(map(np.kron, SIGMA, gradient))
overlap = np.kron(np.eye(2), one_electron.overlap_matrix(basis))
potential = np.kron(np.eye(2), one_electron.nuclear_attraction_matrix(basis))
dirac = np.block([[potential, coupling], [coupling, potential - 2 * c**2 * overlap]])
unbalanced = lowest_bound_level(dirac, np.kron(np.eye(2), overlap))

exact = c**2 * (np.sqrt(1 - (Z / c) ** 2) - 1)
print(f"exact 1s         {exact:12.3f} Eh")
print(f"with balance     {balanced:12.3f} Eh")
print(f"without balance  {unbalanced:12.3f} Eh")
assert abs(balanced - exact) < 2 and unbalanced < exact - 1000
