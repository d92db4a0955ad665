"""What EPR tensors and a damped spectrum cost, in SCF runs; and PySCF's values for the tests.

    python benchmarks/epr.py tensors
    python benchmarks/epr.py spectrum
    python benchmarks/epr.py pyscf > tests/data/radicals.jsonl

The last needs pyscf-properties.
"""

import json
from functools import partial

import numpy as np
from spectra import for_any_count, run_chosen_part
from systems import GEOMETRIES, machine, peak_gibibytes, show, timed

import relpauli as rp
from relpauli.constants import ELECTRONVOLT_PER_HARTREE

AMINYL = "N 0 0 0.14; H 0 0.8 -0.5; H 0 -0.8 -0.5"
METHYLENE = "C 0 0 0.1; H 0 0.99 -0.32; H 0 -0.99 -0.32"
# Small, but tight enough at the nuclei to be used as they are.
HYDROGEN = [(0, x) for x in (150.0, 15.0, 2.2, 0.45, 0.11)]
SECOND_ROW = [(0, x) for x in (6000.0, 700.0, 110.0, 23.0, 5.5, 0.8, 0.2)]
SECOND_ROW += [(1, x) for x in (11.0, 1.9, 0.35)]


def tensors() -> None:
    rp.g_tensor(rp.hartree_fock(rp.Molecule(AMINYL), "dyall-v2z", accuracy="fast"))  # To compile.
    molecule = rp.Molecule.from_file(GEOMETRIES / "moocl4.xyz")
    scf, result = timed(partial(rp.hartree_fock, molecule, "dyall-v2z", callback=show))
    hyperfine, _ = timed(partial(rp.hyperfine_tensors, result, callback=show))
    london, g = timed(rp.g_tensor, result)
    print(f"MoOCl4-, N = {result.basis.size}, on {machine()}: g = {np.linalg.eigvalsh(g)}")
    print(f"SCF {scf:.0f} s, the three spins and A {hyperfine:.0f} s, then g {london:.0f} s")
    print(f"{(hyperfine + london) / scf:.2f} SCF runs, {peak_gibibytes():.1f} GiB")


def spectrum() -> None:
    rp.polarizability(rp.hartree_fock(rp.Molecule("Ne 0 0 0; He 0 1 2"), "6-31G", accuracy="fast"))
    molecule = rp.Molecule.from_file(GEOMETRIES / "iodobenzene.xyz")
    scf, result = timed(rp.hartree_fock, molecule, "dyall-v2z")
    window = np.linspace(3, 8, 100) / ELECTRONVOLT_PER_HARTREE
    damping = 0.1 / ELECTRONVOLT_PER_HARTREE
    seconds, found = timed(partial(rp.polarizability, result, window, damping, callback=show))
    print(f"Iodobenzene on {machine()}: SCF {scf:.0f} s, 100 frequencies {seconds:.0f} s")
    print(f"{seconds / scf:.2f} SCF runs, {peak_gibibytes():.1f} GiB", flush=True)
    peak = np.trace(found, axis1=1, axis2=2).imag.argmax()
    (alone,) = rp.polarizability(result, window[[peak]], damping, tolerance=1e-3)
    error = np.abs(found[peak] - alone).max() / np.abs(alone).max()
    energy = ELECTRONVOLT_PER_HARTREE * window[peak]
    print(
        f"At the peak, {energy:.2f} eV, α differs by {error:.1e} from a tighter solve there alone"
    )


def pyscf() -> None:
    from pyscf import dft, scf
    from pyscf.data import nist
    from pyscf.data.gyro import get_nuc_g_factor
    from pyscf.prop import gtensor, hfc, nmr, polarizability, zfs
    from pyscf_peer import pyscf_molecule

    def row(atoms: str, unpaired: int, functional: str | None = None) -> tuple[dict, scf.uhf.UHF]:
        shells = {"H": HYDROGEN, atoms[0]: SECOND_ROW}
        molecule = pyscf_molecule(rp.Basis(rp.Molecule(atoms), shells)).set(spin=unpaired).build()
        solver = dft.UKS(molecule, functional) if functional else scf.UHF(molecule)
        given = {"atoms": atoms, "basis": shells, "multiplicity": unpaired + 1}
        source = "PySCF 2.15.1 with pyscf-properties 0.1.0"
        return given | {"functional": functional, "source": source}, solver.run(conv_tol=1e-12)

    for functional in (None, "pbe0"):
        found, solver = row(AMINYL, 1, functional)
        states = (solver.TDDFT() if functional else solver.TDHF()).run(nstates=3, conv_tol=1e-8)
        found |= {"energies": states.e.tolist(), "strengths": states.oscillator_strength().tolist()}
        if not functional:
            potential = for_any_count(nmr.uhf.gen_vind(solver, solver.mo_coeff, solver.mo_occ))
            g = gtensor.uhf.GTensor(solver).set(cphf=potential, dia_soc2e=True)
            found["g_shifts"] = (np.linalg.eigvalsh(g.kernel()) - nist.G_ELECTRON).tolist()
            per_g = np.array([get_nuc_g_factor(x) for x in "NHH"])[:, None, None]
            found["hyperfine_megahertz"] = (hfc.uhf.HFC(solver).kernel() / per_g).tolist()
            alpha = polarizability.uhf.Polarizability(solver)
            found["polarizability"] = alpha.polarizability().tolist()
        print(json.dumps(found))
    found, solver = row(METHYLENE, 2)
    spin_spin = zfs.uhf.direct_spin_spin(None, solver.mol, solver.make_rdm1())
    print(
        json.dumps(found | {"spin_spin": (spin_spin - spin_spin.trace() / 3 * np.eye(3)).tolist()})
    )


if __name__ == "__main__":
    run_chosen_part("Time EPR tensors and a damped spectrum.", tensors, spectrum, pyscf)
