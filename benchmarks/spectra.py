"""Examples of spectra, and what they cost.

    python benchmarks/spectra.py halides|mercury|argon
    python benchmarks/spectra.py pyscf
    python benchmarks/spectra.py costs
    python benchmarks/spectra.py nonrelativistic

`pyscf` times HBr's shieldings beside PySCF's, and `nonrelativistic` prints the rows that
tests/data/response.jsonl has from PySCF. Both need pyscf-properties. Plots go to benchmark-results.
"""

import argparse
import json
import warnings
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from result_cache import RESULTS, table
from systems import GEOMETRIES, machine, peak_gibibytes, system_basis, timed

import relpauli as rp
from relpauli.constants import ELECTRONVOLT_PER_HARTREE, SECONDS_PER_ATOMIC_UNIT
from relpauli.io import plots

# The bond lengths, in Å.
HALIDES = {"F": 0.9169, "Cl": 1.2746, "Br": 1.4144, "I": 1.6092}
MERCURY = ("³P₀", "³P₁", "³P₂", "¹P₁")


def isotropic(tensors: np.ndarray) -> np.ndarray:
    return np.trace(tensors, axis1=-2, axis2=-1) / 3


def saved(figure: Figure, name: str) -> None:
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / f"{name}.png", dpi=100)


def spectrum(result: rp.Result, found: rp.Excitations, width: float) -> Figure:
    names = {"hamiltonian": result.hamiltonian.name, "functional": result.functional}
    states = {"energies": found.energies, "oscillator_strengths": found.oscillator_strengths}
    more = {"basis": result.basis.name, "accuracy": result.accuracy, "excitations": states}
    return plots.spectrum(names | more, width)


def halides() -> None:
    shifts = {}
    for title, spin_free in (("Spin-free", True), ("With spin–orbit", False)):
        hamiltonian = rp.Hamiltonian("dirac-coulomb-gaunt", spin_free=spin_free)
        molecules = (rp.Molecule(f"H 0 0 0; {x} 0 0 {r}") for x, r in HALIDES.items())
        results = (rp.hartree_fock(x, "dyall-v2z", hamiltonian) for x in molecules)
        shieldings = np.array([1e6 * isotropic(rp.shieldings(x))[0] for x in results])
        shifts[title] = shieldings[0] - shieldings
    names = [f"H{x}" for x in HALIDES]
    print(
        table(
            " | ".join(["ppm from HF", *names[1:]]),
            [[title, *(f"{x:.2f}" for x in row[1:])] for title, row in shifts.items()],
        )
    )
    figure = Figure((5, 3.5), layout="constrained")
    axes = figure.add_subplot(ylabel="¹H shift from HF / ppm")
    for (title, row), style in zip(shifts.items(), ("s--", "o-"), strict=True):
        axes.plot(names, row, style, label=title)
    axes.legend()
    saved(figure, "halides")


def mercury() -> None:
    mercury = rp.Molecule("Hg")
    rows = []
    for functional in ("lda", "pbe0"):
        result = rp.kohn_sham(mercury, "dyall-v2z", functional, "dirac-coulomb-gaunt")
        found = rp.excitations(result, 12)
        levels = ELECTRONVOLT_PER_HARTREE * found.energies[[0, 1, 4, 9]]
        lifetime = 1e9 * SECONDS_PER_ATOMIC_UNIT * found.lifetimes[1]
        rows.append([functional.upper(), *(f"{x:.3f}" for x in levels), f"{lifetime:.0f}"])
    print(table(" | ".join(["eV", *MERCURY, "³P₁ lifetime / ns"]), rows))
    saved(spectrum(result, found, 0.1), "mercury")


def argon() -> None:
    """The lowest bright level from each of 2p₃/₂ and 2p₁/₂, which is 2p → 4s."""
    rows = []
    for name in ("dirac-coulomb", "dirac-coulomb-gaunt", "dirac-coulomb-breit"):
        result = rp.hartree_fock(rp.Molecule("Ar"), "dyall-av3z", name)
        found = rp.excitations(result, 60, occupied=range(4, 10))
        holes = np.array([result.labels[pairs[0].occupied] for pairs in found.leading_pairs])
        bright = ELECTRONVOLT_PER_HARTREE * np.where(
            found.oscillator_strengths > 1e-6, found.energies, np.inf
        )
        third, second = (bright[holes == x].min() for x in ("2p3/2", "2p1/2"))
        rows.append([f"`{name}`", f"{third:.3f}", f"{second:.3f}", f"{second - third:.3f}"])
    print(table("eV | L₃ | L₂ | Splitting", rows))
    saved(spectrum(result, found, 0.2), "argon")


def costs() -> None:
    molecule = rp.Molecule.from_file(GEOMETRIES / "iodobenzene.xyz")
    scf, result = timed(rp.hartree_fock, molecule, "dyall-v2z")
    print(f"Iodobenzene on {machine()}: the SCF takes {scf:.0f} s", flush=True)
    seconds, found = timed(rp.excitations, result, 10)
    print(f"Ten excitations: {seconds:.0f} s, or {seconds / scf:.1f} SCF runs")
    print(
        np.round(ELECTRONVOLT_PER_HARTREE * found.energies, 4), f"Peak {peak_gibibytes():.2f} GiB"
    )


def for_any_count(potential: Callable) -> Callable:
    """pyscf-properties takes exactly three vectors, and PySCF drops those that have converged."""

    def padded(vectors: np.ndarray) -> np.ndarray:
        count = len(vectors)
        three = np.pad(vectors.reshape(count, -1), ((0, 3 - count), (0, 0)))
        return potential(three).reshape(3, -1)[:count]

    return padded


def pyscf() -> None:
    from pyscf.prop.nmr import dhf
    from pyscf_peer import pyscf_state

    basis = system_basis("HBr")
    result = rp.hartree_fock(basis.molecule, basis, "dirac-coulomb")
    ours, found = timed(rp.shieldings, result)
    print(f"HBr on {machine()}: relpauli {ours:.1f} s, {1e6 * isotropic(found)} ppm", flush=True)
    state = pyscf_state(result)
    potential = for_any_count(dhf.gen_vind(state, state.mo_coeff, state.mo_occ))
    theirs, found = timed(dhf.NMR(state).set(mb="RMB", cphf=potential).kernel)
    print(f"PySCF {theirs:.0f} s, {isotropic(found)} ppm. Ratio {theirs / ours:.0f}")


def nonrelativistic() -> None:
    from pyscf import dft, scf, tdscf
    from pyscf.data.nist import ALPHA
    from pyscf.prop import nmr, ssc
    from pyscf_peer import pyscf_molecule

    atoms = "O 0 0 0.1; H 0.1 0.76 -0.47; H -0.2 -0.7 -0.5"
    molecule = pyscf_molecule(rp.Basis(rp.Molecule(atoms, nucleus="point"), "STO-3G"))
    for functional in (None, "pbe0"):
        solver = scf.RHF(molecule)
        if functional:
            solver = dft.RKS(molecule, functional)
            solver.grids.level = 6
        solver.run(conv_tol=1e-12)
        potential = for_any_count(nmr.rhf.gen_vind(solver, solver.mo_coeff, solver.mo_occ))
        nuclei = (nmr.RKS if functional else nmr.RHF)(solver)
        shieldings = nuclei.kernel(nmr.rhf.solve_mo1(nuclei, with_cphf=potential)[0])
        couplings = (
            ssc.RHF(solver)
            .set(with_fcsd=True, nuc_pair=[(0, 1), (0, 2), (1, 2)], conv_tol=1e-10)
            .kernel()
        )
        singlets, triplets = (
            tdscf.TDDFT(solver).run(singlet=x, nstates=4, conv_tol=1e-8) for x in (True, False)
        )
        states = [*zip(singlets.e, singlets.oscillator_strength(), strict=True)]
        energies, strengths = zip(
            *sorted(states + 3 * [(x, 0) for x in triplets.e])[:8], strict=True
        )
        found = {
            "shieldings_ppm": shieldings.tolist(),
            "couplings": (isotropic(couplings) / ALPHA**4).tolist(),
            "energies": energies,
            "strengths": strengths,
        }
        row = {
            "atoms": atoms,
            "basis": "STO-3G",
            "functional": functional,
            "nonrelativistic": found,
        }
        print(json.dumps(row | {"source": "PySCF 2.15.1 with pyscf-properties 0.1.0"}))


def run_chosen_part(description: str, *functions: Callable[[], None]) -> None:
    """Run the function that the command line names, with pyscf-properties made usable."""
    parts = {x.__name__: x for x in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("part", choices=parts)
    part = parser.parse_args().part
    warnings.filterwarnings("ignore", "Module .* is under testing")
    vars(np)["complex"] = complex  # pyscf-properties needs this old name.
    parts[part]()


if __name__ == "__main__":
    run_chosen_part(
        "Compute and time spectra.", halides, mercury, argon, pyscf, costs, nonrelativistic
    )
