"""What threads and an open shell do to the time of one Fock build, term by term.

    python benchmarks/build_costs.py HSeOCl
    python benchmarks/build_costs.py La2 --density atoms --repeats 1

The unrestricted density is the cation's, or with "--density atoms" that of unrestricted atoms.
The cases take turns, and the median counts.
"""

import argparse
from statistics import median

import numpy as np
from result_cache import table
from systems import SYSTEMS, machine, overlapping_atoms, system_basis, term_potential, timed

import relpauli as rp
from relpauli.fock.builder import DEFAULT_THRESHOLD, PrimitiveBuilder
from relpauli.spin.matrices import QuaternionMatrix

HAMILTONIAN = "dirac-coulomb-gaunt"


def densities(system: str, kind: str) -> list[rp.PauliMatrix]:
    """Kramers-restricted, then unrestricted."""
    basis = system_basis(system)
    if kind == "atoms":
        return [overlapping_atoms(basis, how).to_pauli() for how in ("average", "unrestricted")]
    atoms, name = SYSTEMS[system]
    molecules = (rp.Molecule(atoms, charge) for charge in (0, 1))
    return [
        rp.hartree_fock(x, name, filling="jj" if x.charge else None, tolerance=1e-4).density
        for x in molecules
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a build on threads and open shells.")
    parser.add_argument("system", choices=SYSTEMS)
    parser.add_argument("--density", choices=("converged", "atoms"), default="converged")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    basis = system_basis(options.system)
    closed, open_ = map(QuaternionMatrix.from_pauli, densities(options.system, options.density))
    one, two = (PrimitiveBuilder(basis, HAMILTONIAN, threads=n) for n in (1, 2))
    cases, times = [(one, closed), (two, closed), (one, open_), (two, open_)], {}
    for term in one.hamiltonian.terms:
        for builder in (one, two):
            term_potential(builder, term, closed, 0.5)  # Its tables are not part of a build.
        rounds = [
            [timed(term_potential, builder, term, d, DEFAULT_THRESHOLD)[0] for builder, d in cases]
            for _ in range(options.repeats)
        ]
        times[term] = [median(column) for column in zip(*rounds, strict=True)]
    for name in ("dirac-coulomb", HAMILTONIAN):
        times[name] = list(np.sum([times[term] for term in rp.Hamiltonian(name).terms], axis=0))
    print(f"{options.system}, {basis.name}, N = {basis.size}, {machine()}; times in seconds\n")
    rows = [
        [term, *(f"{x:.2f}" for x in (*t, t[0] / t[1], t[2] / t[0]))] for term, t in times.items()
    ]
    header = (
        "Term | Restricted | Two threads | Unrestricted | Two threads | Gain of two | Cost of open"
    )
    print(table(header, rows))


if __name__ == "__main__":
    main()
