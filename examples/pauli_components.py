"""Build one block of the Fock matrix by hand from the 24 tensors."""

import numpy as np

import relpauli as rp

molecule = rp.Molecule("H 0 0 0; He 0.3 0.4 0.6", charge=1)
basis = rp.Basis(molecule, {"H": [(0, 0.4), (1, 0.8)], "He": [(0, 0.7), (0, 4.0)]})
result = rp.hartree_fock(molecule, basis, "dirac-coulomb-no-ssss", algorithm="in-core")
tensors = rp.integrals.pauli_tensors(basis)
print(len(tensors), "tensors:", *tensors)

# The small component feels the large one's charge: V_s through ∇·∇, and V_J through i ∇×∇.
factors = {"coulomb_dot": 1, "coulomb_cross_x": 1j, "coulomb_cross_y": 1j, "coulomb_cross_z": 1j}
charge = result.density.ll[0]
c = result.hamiltonian.speed_of_light
by_hand = [
    2 * factor * np.einsum("mnkl,lk->mn", tensors[name], charge) / (2 * c) ** 2
    for name, factor in factors.items()
]
built = rp.FockBuilder(basis, result.hamiltonian, "in-core").two_electron(result.density).ss
for name, mine, theirs in zip("sxyz", by_hand, built, strict=True):
    print(f"V^SS_{name}: size {np.abs(mine).max():.1e}, error {np.abs(mine - theirs).max():.0e}")
assert np.allclose(by_hand, built, rtol=0, atol=1e-17)
