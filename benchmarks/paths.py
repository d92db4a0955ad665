"""What the later geometries of an optimisation and of frequencies cost, beside the first.

    python benchmarks/paths.py optimize iodobenzene --steps 3
    python benchmarks/paths.py frequencies iodobenzene-c2v

The method is PBE0 in dyall-v2z, at full accuracy.
"""

import argparse
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from against_pyscf import fill_caches, molecule_of, solved
from systems import GEOMETRIES, in_new_process, machine, timed

import relpauli as rp
from relpauli.constants import WAVENUMBER_PER_HARTREE


def optimisation(molecule: rp.Molecule, steps: int) -> None:
    clock = [time.perf_counter()]

    def show(step: rp.Step) -> None:
        clock.append(time.perf_counter())
        seconds, first = clock[-1] - clock[-2], clock[1] - clock[0]
        force = f"largest force {step.largest_force:.1e}"
        print(f"Step {step.number}, {force}: {seconds:.0f} s, {seconds / first:.2f}", flush=True)

    with suppress(rp.ConvergenceError):
        rp.optimize(molecule, "dyall-v2z", functional="pbe0", max_steps=steps, on_step=show)


def frequencies(molecule: rp.Molecule) -> None:
    scf, result = timed(solved, molecule, "pbe0")
    with tempfile.TemporaryDirectory() as folder:
        seconds, found = timed(lambda: rp.vibrations(result, checkpoint=folder))
        count = len(list(Path(folder).glob("*.gradient.h5")))
    print((WAVENUMBER_PER_HARTREE * found.frequencies).round(1))
    print(f"{count} gradients in {seconds:.0f} s: {seconds / scf:.0f} SCFs of {scf:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the geometries of a path.")
    parser.add_argument("task", choices=["optimize", "frequencies"])
    parser.add_argument("molecule", choices=sorted(x.stem for x in GEOMETRIES.iterdir()))
    parser.add_argument("--steps", type=int, default=100)
    options = parser.parse_args()
    print(options.molecule, "on", machine(), flush=True)
    in_new_process(fill_caches, options.molecule, "pbe0")
    if options.task == "optimize":
        optimisation(molecule_of(options.molecule), options.steps)
    else:
        frequencies(molecule_of(options.molecule))


if __name__ == "__main__":
    main()
