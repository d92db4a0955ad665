"""Converge every neutral atom and some awkward molecules in dyall-v2z, with default settings.

python benchmarks/convergence.py [CASE ...]
"""

import argparse
from functools import partial
from statistics import median
from typing import Any

from result_cache import remembered, solved, table

import relpauli as rp
from relpauli.system.elements import SYMBOLS

MOLECULES = {
    "OH": rp.Molecule("O 0 0 0; H 0 0 0.97"),
    "O2": rp.Molecule("O 0 0 0; O 0 0 1.2075"),
    "YbF": rp.Molecule("Yb 0 0 0; F 0 0 2.016"),
    "UO2++": rp.Molecule("U 0 0 0; O 0 0 1.65; O 0 0 -1.65", charge=2),
    "SnH2I2": rp.Molecule(
        "Sn 0 0 0; H 1.47 0 0.85; H -1.47 0 0.85; I 0 2.19 -1.57; I 0 -2.19 -1.57"
    ),
}


def converge(case: str, threads: int | None) -> dict[str, Any]:
    molecule = MOLECULES.get(case) or rp.Molecule(case)
    treatments = ["unrestricted"] + ["average"] * (case not in MOLECULES)
    return {x: solved(molecule, "dyall-v2z", open_shell=x, threads=threads)[1] for x in treatments}


def main() -> None:
    parser = argparse.ArgumentParser(description="Converge atoms and awkward molecules.")
    parser.add_argument("cases", nargs="*", default=[*SYMBOLS, *MOLECULES])
    parser.add_argument("--threads", type=int)
    options, groups = parser.parse_args(), {}
    for case in options.cases:
        runs = remembered("convergence", case, partial(converge, case, options.threads))
        for treatment, run in runs.items():
            print(
                f"{case:7}{treatment:13}{run['energy']:18.7f}{run['iterations']:5} iterations"
                f"{run['seconds']:8.1f} s  {run['configuration']}"
                + "  NOT CONVERGED"
                * (not run["converged"]),
                flush=True,
            )
            groups.setdefault(case if case in MOLECULES else f"Atoms, {treatment}", []).append(run)
    rows = [
        [name, f"{sum(run['converged'] for run in runs)} of {len(runs)}"]
        + [
            f"{f(run[key] for run in runs):.0f}"
            for key in ("iterations", "seconds")
            for f in (median, max)
        ]
        for name, runs in groups.items()
    ]
    print(table("Case | Converged | Median iterations | Most | Median seconds | Most", rows))
    raise SystemExit(not all(run["converged"] for runs in groups.values() for run in runs))


if __name__ == "__main__":
    main()
