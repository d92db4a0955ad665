"""The table of whole runs beside PySCF's: with a core potential, and without relativity.

    python benchmarks/against_pyscf.py
    python benchmarks/against_pyscf.py --core-potential iodobenzene --nonrelativistic

Our basis is uncontracted dyall-v2z. Each program takes its own default guess, grid and thresholds,
and runs in a new process. The clock leaves out only the imports. Our kernels and free atoms are on
disk, since each case is started once before it is timed.
"""

import argparse
import time
from contextlib import suppress
from functools import partial

from result_cache import table
from systems import GEOMETRIES, in_new_process, machine, peak_gibibytes
from threadpoolctl import threadpool_limits

import relpauli as rp

# The def2 sets have a core potential from rubidium on.
KRYPTON = 36


def molecule_of(name: str) -> rp.Molecule:
    return rp.Molecule.from_file(GEOMETRIES / f"{name}.xyz")


def solved(molecule: rp.Molecule, functional: str | None, **options: object) -> rp.Result:
    basis = rp.Basis(molecule, "dyall-v2z", options.pop("contraction", "none"))
    if functional is None:
        return rp.hartree_fock(molecule, basis, **options)
    return rp.kohn_sham(molecule, basis, functional, **options)


def fill_caches(name: str, functional: str | None, contraction: str = "none") -> None:
    """A pair of atoms puts each free atom on disk, and a small complex most kernels."""
    for symbol in {atom.symbol for atom in molecule_of(name).atoms}:
        pair = rp.Molecule(f"{symbol} 0 0 0; {symbol} 0 0 3")
        with suppress(rp.ConvergenceError):
            solved(pair, functional, contraction=contraction, max_iterations=1, accuracy="fast")
    small = solved(molecule_of("iodobenzene"), functional, accuracy="fast", tolerance=1e-2)
    if functional is not None:
        rp.gradient(small)


def ours(name: str, functional: str | None, gradient: bool, **options: object) -> list[float]:
    """The seconds until the SCF has ended and, if it is asked for, until the gradient has."""
    start = time.perf_counter()
    result = solved(molecule_of(name), functional, **options)
    seconds = [time.perf_counter() - start]
    if gradient:
        rp.gradient(result, threads=options["threads"])
        seconds.append(time.perf_counter() - start)
    figures = f"{result.energy:.8f} Eh, {result.iterations} iterations, {peak_gibibytes():.2f} GiB"
    print(name, functional or "hf", options, figures, seconds, flush=True)
    return seconds


def with_core_potential(name: str, threads: int) -> list[float]:
    from pyscf import dft, gto

    with threadpool_limits(threads):
        start = time.perf_counter()
        atoms = molecule_of(name).atoms
        molecule = gto.M(
            atom=[(x.symbol, x.position) for x in atoms],
            unit="bohr",
            basis="def2-svp",
            ecp={x.symbol: "def2-svp" for x in atoms if x.nuclear_charge > KRYPTON},
            verbose=0,
            max_memory=12000,
        )
        solver = dft.RKS(molecule, xc="pbe0").density_fit().run(chkfile=None)
        seconds = [time.perf_counter() - start]
        assert solver.converged
        solver.nuc_grad_method().kernel()
    return [*seconds, time.perf_counter() - start]


def without_relativity(name: str, threads: int) -> float:
    from pyscf import scf
    from pyscf_peer import pyscf_molecule

    with threadpool_limits(threads):
        start = time.perf_counter()
        solver = scf.RHF(pyscf_molecule(rp.Basis(molecule_of(name), "dyall-v2z")))
        solver._is_mem_enough = lambda: False  # It is to be direct, whatever the memory.
        assert solver.run(chkfile=None).converged
    return time.perf_counter() - start


def row(run: str, peer: str, our_seconds: float, their_seconds: float) -> list[str]:
    ratio = f"{their_seconds / our_seconds:.2f}"
    print(cells := [run, f"{our_seconds:.1f}", peer, f"{their_seconds:.1f}", ratio], flush=True)
    return cells


def main() -> None:
    names = sorted(x.stem for x in GEOMETRIES.iterdir())
    parser = argparse.ArgumentParser(description="Time whole runs beside PySCF's.")
    for flag, default in (("core-potential", "ph3paucl"), ("nonrelativistic", "cisplatin")):
        parser.add_argument(f"--{flag}", nargs="*", choices=names, default=["iodobenzene", default])
    parser.add_argument("--contracted", action="store_true", help="also time PBE0 contracted")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    threads = options.threads
    rows = []
    for name in options.core_potential:
        in_new_process(fill_caches, name, "pbe0")
        fast = partial(ours, name, "pbe0", accuracy="fast", threads=threads)
        scf, both = in_new_process(fast, True)
        their_scf, their_both = in_new_process(with_core_potential, name, threads)
        rows.append(row(f"{name}, PBE0, fast", "Core potential", scf, their_scf))
        rows.append(row("The same with the gradient", "The same", both, their_both))
        if options.contracted:
            in_new_process(fill_caches, name, "pbe0", "atomic")
            (contracted,) = in_new_process(partial(fast, False, contraction="atomic"))
            rows.append(row("The SCF, contracted", "Ours, uncontracted", contracted, scf))
    for name in options.nonrelativistic:
        in_new_process(fill_caches, name, None)
        theirs = in_new_process(without_relativity, name, threads)
        for accuracy in ("full", "fast"):
            (scf,) = in_new_process(
                partial(ours, name, None, False, accuracy=accuracy, threads=threads)
            )
            rows.append(row(f"{name}, Gaunt, {accuracy}", "Nonrelativistic RHF", scf, theirs))
    print(f"\n{machine()}, {threads} thread(s)\n")
    print(table("Our run | Seconds | Beside | Seconds | Ratio", rows))


if __name__ == "__main__":
    main()
