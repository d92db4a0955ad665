"""The bond length and dissociation energy of H₂."""

import relpauli as rp
from relpauli.constants import ANGSTROM_PER_BOHR, ELECTRONVOLT_PER_HARTREE

curve = rp.scan(rp.Molecule("H 0 0 0; H 0 0 0.74"), "cc-pVDZ", [0.66, 0.70, 0.74, 0.78, 0.82])
print(f"R_e = {ANGSTROM_PER_BOHR * curve.equilibrium_distance:.4f} angstrom")
print(f"D_e = {ELECTRONVOLT_PER_HARTREE * curve.dissociation_energy:.4f} eV")
