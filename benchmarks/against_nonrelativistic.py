"""Time whole runs with Gaunt beside PySCF's nonrelativistic direct RHF in the same primitives.

    python benchmarks/against_nonrelativistic.py cisplatin
    python benchmarks/against_nonrelativistic.py ph3paucl --threads 2 --pyscf-minutes 30
    python benchmarks/against_nonrelativistic.py iodobenzene --errors --alone

Each program takes its own default guess and thresholds, and runs in a new process. The clock leaves
out only the imports, and the kernels are on disk. With --errors, a run and a gradient at a
threshold of 1e-12 give the errors of the energies and forces.
"""

import argparse
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from systems import GEOMETRIES, in_new_process, machine, peak_gibibytes, show, timed
from threadpoolctl import threadpool_limits

import relpauli as rp


class Run(NamedTuple):
    seconds: float
    energy: float
    gradient: np.ndarray | None


def basis_of(options: argparse.Namespace) -> rp.Basis:
    return rp.Basis(rp.Molecule.from_file(GEOMETRIES / f"{options.molecule}.xyz"), options.basis)


def ours(options: argparse.Namespace, accuracy: str, threshold: float | None) -> Run:
    start = time.perf_counter()
    basis = basis_of(options)
    settings = {"threshold": threshold, "threads": options.threads}
    choices = {"accuracy": accuracy, "configuration": options.configuration}
    result = rp.hartree_fock(basis.molecule, basis, callback=show, **choices, **settings)
    seconds = time.perf_counter() - start
    name = accuracy if threshold is None else f"threshold {threshold:g}"
    print(
        f"{name}: N = {basis.size}, {seconds:.1f} s, {result.energy:.9f} Eh, "
        f"{result.iterations} iterations, {peak_gibibytes():.2f} GiB",
        flush=True,
    )
    print(*result.warnings, sep="\n")
    gradient = None
    if options.errors:
        elapsed, gradient = timed(lambda: rp.gradient(result, **settings))
        print(f"  its gradient: {elapsed:.1f} s", flush=True)
    return Run(seconds, result.energy, gradient)


def theirs(options: argparse.Namespace) -> tuple[float, bool]:
    """The seconds, and whether it converged."""
    from pyscf import scf
    from pyscf_peer import pyscf_molecule

    def show_and_check(step: dict) -> None:
        seconds = time.perf_counter() - start
        change = step["e_tot"] - step["last_hf_e"]
        print(f"  PySCF at {seconds:.0f} s: {step['e_tot']:.9f}, by {change:.1e}", flush=True)
        if seconds > 60 * options.pyscf_minutes:
            raise TimeoutError

    with threadpool_limits(options.threads), suppress(TimeoutError):
        start = time.perf_counter()
        solver = scf.RHF(pyscf_molecule(basis_of(options)))
        solver._is_mem_enough = lambda: False  # It is to be direct, whatever the memory.
        solver.chkfile = None
        solver.callback = show_and_check
        solver.run()
    seconds = time.perf_counter() - start
    print(f"PySCF: {seconds:.1f} s,", "converged" if solver.converged else "NOT CONVERGED")
    return seconds, solver.converged


def main() -> None:
    parser = argparse.ArgumentParser(description="Time whole runs beside nonrelativistic PySCF.")
    parser.add_argument("molecule", choices=sorted(x.stem for x in GEOMETRIES.iterdir()))
    parser.add_argument("--basis", default="dyall-v2z")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--accuracy", nargs="+", default=["fast", "full"])
    parser.add_argument("--configuration", help='"closed" leaves a small gap unexamined')
    parser.add_argument("--errors", action="store_true", help="also find the errors")
    parser.add_argument("--alone", action="store_true", help="leave PySCF out")
    parser.add_argument("--pyscf-minutes", type=float, default=np.inf, help="stop PySCF then")
    options = parser.parse_args()
    print(options.molecule, options.basis, options.threads, "thread(s) on", machine(), flush=True)
    runs = {x: in_new_process(ours, options, x, None) for x in options.accuracy}
    if not options.alone:
        seconds, converged = in_new_process(theirs, options)
        for name, run in runs.items():
            print(f"{name}: ratio {'' if converged else 'above '}{seconds / run.seconds:.1f}")
    if options.errors:
        exact = in_new_process(ours, options, "full", 1e-12)
        for name, run in runs.items():
            force = np.abs(run.gradient - exact.gradient).max()
            print(f"{name}: errors {run.energy - exact.energy:.1e} Eh and {force:.1e} Eh/bohr")


if __name__ == "__main__":
    main()
