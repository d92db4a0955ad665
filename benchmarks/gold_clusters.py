"""Time and peak memory of one Fock build for the paper's gold chains, and for tetrahedral Au₂₀.

    python benchmarks/gold_clusters.py [ATOMS ...] [--pyscf]

Dirac–Coulomb without (SS|SS), jorge-DZP-DKH, 2.6 Å between neighbours, one thread. The density is
`overlapping_atoms`. Each build has a process of its own, and the benchmark resumes if stopped.
"""

import argparse
import pickle
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from ledger import RESULTS, remembered, table
from matplotlib.figure import Figure
from systems import in_new_process, machine, overlapping_atoms, peak_gibibytes, timed
from threadpoolctl import threadpool_limits

import relpauli as rp

HAMILTONIAN, SPACING, TETRAHEDRON = rp.Hamiltonian("dirac-coulomb-no-ssss"), 2.6, 20


def gold(count: int) -> rp.Basis:
    positions = np.outer(np.arange(count), [0, 0, SPACING])
    if count == TETRAHEDRON:
        steps = np.array([x for x in np.ndindex(4, 4, 4) if sum(x) < 4])
        positions = steps @ (1 - np.eye(3)) * SPACING / np.sqrt(2)
    return rp.Basis(rp.Molecule([("Au", x) for x in positions]), "jorge-DZP-DKH")


def write_density(count: int, path: Path) -> None:
    path.write_bytes(pickle.dumps(overlapping_atoms(gold(count))))


def build(program: str, count: int, path: Path) -> dict[str, float]:
    basis, density = gold(count), pickle.loads(path.read_bytes())
    with threadpool_limits(1):
        if program == "pyscf":
            from pyscf_peer import PyscfBuilder

            seconds, dense = timed(
                PyscfBuilder(basis, HAMILTONIAN, 1e-12).two_electron, density.to_dense()
            )
            energy = np.vdot(density.to_dense(), dense).real / 2
        else:
            builder = rp.FockBuilder(basis, HAMILTONIAN, threads=1)
            builder.two_electron(rp.PauliMatrix(*np.zeros((3, *density.ll.shape), complex)))
            seconds, potential = timed(builder.two_electron, density)
            energy = density.trace_with(potential) / 2
    return {"size": basis.size, "seconds": seconds, "memory": peak_gibibytes(), "energy": energy}


def measured(program: str, count: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_density, count, Path(folder, "density"))
        return in_new_process(build, program, count, Path(folder, "density"))


def draw(chains: dict[int, dict[str, float]], path: Path) -> None:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    fitted = [x for n, x in chains.items() if n >= 6]
    titles = {"seconds": "Time of one build / s", "memory": "Peak memory / GiB"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        axes.loglog(*zip(*((x["size"], x[key]) for x in chains.values()), strict=True), "o-")
        axes.set(xlabel="N", ylabel=title)
        if len(fitted) > 1:
            power = np.polyfit(*np.log([(x["size"], x[key]) for x in fitted]).T, 1)[0]
            axes.set_title(f"From six atoms on: $N^{{{power:.2f}}}$")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time one Fock build for gold clusters.")
    parser.add_argument("atoms", type=int, nargs="*", default=[2, 4, 6, 8, 10, 12, TETRAHEDRON])
    parser.add_argument("--pyscf", action="store_true", help="run PySCF too")
    options, rows, chains = parser.parse_args(), [], {}
    for count in options.atoms:
        ours = remembered("gold", f"relpauli-{count}", partial(measured, "relpauli", count))
        rows.append(
            [
                str(count),
                str(ours["size"]),
                f"{ours['seconds']:.1f}",
                f"{ours['memory']:.2f}",
                "",
                "",
            ]
        )
        if options.pyscf:
            theirs = remembered("gold", f"pyscf-{count}", partial(measured, "pyscf", count))
            rows[-1][-2:] = f"{theirs['seconds']:.0f}", f"{ours['energy'] - theirs['energy']:.0e}"
        if count != TETRAHEDRON:
            chains[count] = ours
    print(machine(), table("Atoms | N | Seconds | GiB | PySCF / s | ΔE", rows), sep="\n\n")
    if chains:
        draw(chains, RESULTS / "gold-chains.png")


if __name__ == "__main__":
    main()
