"""The time, memory and errors of a complex's Hartree–Fock run with Gaunt.

    python benchmarks/hartree_fock_runs.py irppy3 --accuracy fast --threads 2
    python benchmarks/hartree_fock_runs.py iodobenzene --errors

Each run has a new process. With --errors, a run and a gradient at a threshold of 1e-12 give the
errors of the energies and forces.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np
from systems import GEOMETRIES, in_new_process, machine, peak_gibibytes, show, timed

import relpauli as rp


class Run(NamedTuple):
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
    return Run(result.energy, gradient)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a complex's Hartree–Fock run.")
    parser.add_argument("molecule", choices=sorted(x.stem for x in GEOMETRIES.iterdir()))
    parser.add_argument("--basis", default="dyall-v2z")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--accuracy", nargs="+", default=["fast", "full"])
    parser.add_argument("--configuration", help='"closed" leaves a small gap unexamined')
    parser.add_argument("--errors", action="store_true", help="also find the errors")
    options = parser.parse_args()
    print(options.molecule, options.basis, options.threads, "thread(s) on", machine(), flush=True)
    runs = {x: in_new_process(ours, options, x, None) for x in options.accuracy}
    if options.errors:
        exact = in_new_process(ours, options, "full", 1e-12)
        for name, run in runs.items():
            force = np.abs(run.gradient - exact.gradient).max()
            print(f"{name}: errors {run.energy - exact.energy:.1e} Eh and {force:.1e} Eh/bohr")


if __name__ == "__main__":
    main()
