"""The paper's atoms in uncontracted ANO-RCC, their trends, and its hydrogen-like ions.

    python benchmarks/paper_atoms.py [SYMBOL ...]

It resumes if stopped. The tables go to standard output, and the figure beside the results.
"""

import argparse
import sys
from functools import partial
from typing import Any

import numpy as np
from result_cache import PAPER, RESULTS, remembered, solved, table
from trends import draw_trends

import relpauli as rp
from relpauli.constants import SPEED_OF_LIGHT
from relpauli.system.configurations import Subshell, format_configuration, ground_configuration
from relpauli.system.elements import ATOMIC_NUMBERS

BARE, COULOMB, GAUNT = COLUMNS = ("bare-coulomb", "dirac-coulomb", "dirac-coulomb-gaunt")
NO_HIGHER = 1e-5

# The paper does not name its states. These are the ones that have its energies.
FILLINGS = {
    "F": "2p1/2 2p3/2(3/2,1/2,-1/2)",
    "Br": "4p1/2 4p3/2(3/2,1/2,-3/2)",
    "I": "5p1/2 5p3/2(3/2,1/2,-1/2)",
    "Lu": "5d3/2(3/2)",
}


def states(symbol: str, threads: int | None) -> list[dict[str, Any]]:
    """The default state and, if the paper has another, that too. The last has all columns."""
    run = partial(solved, rp.Molecule(symbol), "ANO-RCC", threads=threads)
    result, summary = run(COULOMB)
    rows = [{"filling": "lowest", COULOMB: summary}]
    if symbol in FILLINGS:
        result, summary = run(COULOMB, filling=FILLINGS[symbol])
        rows.append({"filling": FILLINGS[symbol], COULOMB: summary})
    elif (
        result.energy > PAPER["atoms"][symbol][COULOMB] + NO_HIGHER and "4f" in result.configuration
    ):
        result, summary = run(COULOMB, configuration=with_4f_moved_to_5d(symbol))
        rows.append({"filling": "lowest", COULOMB: summary})
    rows[-1] |= {name: run(name, guess=result)[1] for name in (BARE, GAUNT)}
    return rows


def with_4f_moved_to_5d(symbol: str) -> str:
    shells = ground_configuration(ATOMIC_NUMBERS[symbol])
    shells[Subshell(4, 3)] -= 1
    shells[Subshell(5, 2)] = shells.get(Subshell(5, 2), 0) + 1
    return format_configuration(shells)


def atom_row(symbol: str, state: dict[str, Any]) -> list[str]:
    own = state[COULOMB]
    row = [symbol, own["configuration"], state["filling"], f"{own['j_z']:z.2f}"]
    for name in COLUMNS:
        if name not in state:
            row += ["", "", ""]
            continue
        ours, theirs = state[name]["energy"], PAPER["atoms"][symbol][name]
        flag = "" if state[name]["converged"] else " (not converged)"
        row += [f"{ours:.6f}{flag}", f"{theirs:.6f}", f"{1e6 * (ours - theirs):+z.1f}"]
    return row


def hydrogenic_row(symbol: str, threads: int | None) -> list[str]:
    z, paper = ATOMIC_NUMBERS[symbol], PAPER["hydrogenic"][symbol]
    ion = rp.Molecule(symbol, z - 1, nucleus="point")
    (shells,) = rp.Basis(ion, paper["basis"]).primitives
    tighter = [(0, shells[0][1] * 3**k) for k in range(1, 8)]
    run = partial(solved, ion, {symbol: [*shells, *tighter]}, COULOMB, threads=threads)
    ours = remembered("hydrogenic", symbol, lambda: run()[1])["energy"]
    exact = SPEED_OF_LIGHT**2 * (np.sqrt(1 - (z / SPEED_OF_LIGHT) ** 2) - 1)
    energies = [f"{x:.7f}" for x in (ours, paper["energy"], exact)]
    return [symbol, paper["basis"], *energies, f"{ours / paper['energy'] - 1:+.1e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Recompute the paper's atomic tables.")
    parser.add_argument("symbols", nargs="*", help="compute only these atoms")
    parser.add_argument("--threads", type=int)
    options, atoms = parser.parse_args(), {}
    for symbol in options.symbols or sorted(PAPER["atoms"], key=ATOMIC_NUMBERS.get):
        print(f"{symbol} …", file=sys.stderr, flush=True)
        atoms[symbol] = remembered("atoms", symbol, partial(states, symbol, options.threads))
    header = " | ".join(f"{name} | Paper | Δ / µEh" for name in COLUMNS)
    rows = [atom_row(symbol, state) for symbol, found in atoms.items() for state in found]
    print(table(f"Atom | Configuration | Filling | ⟨J_z⟩ | {header}", rows), end="\n\n")
    if not options.symbols:
        rows = [hydrogenic_row(symbol, options.threads) for symbol in PAPER["hydrogenic"]]
        print(table("Nucleus | Basis | relpauli | Paper | Exact | Relative to the paper", rows))
        energies = {
            ATOMIC_NUMBERS[s]: [x[-1][name]["energy"] for name in COLUMNS] for s, x in atoms.items()
        }
        print(draw_trends(energies, RESULTS / "atomic-trends.png"))


if __name__ == "__main__":
    main()
