"""What relativity does to gold: 6s sinks, 5d rises and splits, and the gap between them closes."""

import relpauli as rp
from relpauli.constants import ELECTRONVOLT_PER_HARTREE

gaps = []
for name in ("nonrelativistic", "dirac-coulomb-gaunt"):
    result = rp.hartree_fock(rp.Molecule("Au"), "dyall-v2z", name, open_shell="average")
    occupied = zip(result.labels, result.orbital_energies, result.occupations, strict=True)
    levels = {label: ELECTRONVOLT_PER_HARTREE * energy for label, energy, n in occupied if n}
    print(f"{name}: {result.configuration}, {result.energy:.4f} Eh")
    for label, energy in levels.items():
        if label.startswith(("5d", "6s")):
            print(f"  {label:6}{energy:8.2f} eV")
    *_, below, highest = levels.values()
    gaps.append(highest - below)

print(f"The 5d-6s gap goes from {gaps[0]:.1f} to {gaps[1]:.1f} eV.")
assert gaps[1] < 0.6 * gaps[0]
