"""The energy in spin-free and spin-dependent pieces, as in Appendix A of Sun et al.

docs/references.md has the full reference.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from relpauli.energy.one_electron import OneElectron
from relpauli.fock.term import Weighted
from relpauli.fock.terms import TERMS, with_exchange
from relpauli.reference.reference import Reference
from relpauli.scf.orbitals import OpenShell
from relpauli.scf.result import Result
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, includes, spin_pieces_of

_FAMILIES = {"llll": "coulomb", "llss": "coulomb", "ssss": "coulomb"}


def spin_energies(reference: Reference) -> dict[str, float]:
    """Every piece is computed anew, and an omitted one is zero."""
    result, hamiltonian, builder = reference.result, reference.hamiltonian, reference.builder
    averaged = () if result.functional else result.open_shells
    shells = [(1.0, result._density), *(_open_shell(result, x) for x in averaged)]
    weights, densities = zip(*shells, strict=True)

    @cache
    def energy(name: str) -> float:
        if name not in TERMS:
            return 0.0
        terms = with_exchange([Weighted(TERMS[name])], reference.method.exchange_operator)
        found = builder.potentials(terms, densities, builder.threshold)
        energies = map(QuaternionMatrix.trace_with, densities, found)
        return float(np.dot(weights, list(energies))) / 2

    divided = ("one_electron", *hamiltonian.terms)
    pieces = defaultdict(float, {x: e for x, e in result.energy_terms.items() if x not in divided})
    pieces |= _one_electron(result, OneElectron(builder, reference.contraction).matrix)
    for term in hamiltonian.terms:
        with_one, with_two = spin_pieces_of(term)
        spin_free = energy(f"{term} spin-free" if with_one else term)
        pieces[f"{_FAMILIES.get(term, term)}_spin_free"] += spin_free
        for name in with_one:
            if includes(hamiltonian, name):
                rest = energy(term) - spin_free - energy(f"{term} spin-spin")
                pieces[name] += rest / len(with_one)
            pieces.setdefault(name, 0.0)
        for name in with_two:
            if hamiltonian.spin_free:
                pieces[name] += energy(f"{term} averaged") - spin_free
            else:
                pieces[name] += energy(f"{term} spin-spin") if includes(hamiltonian, name) else 0
    return dict(pieces)


def _one_electron(result: Result, core: QuaternionMatrix) -> dict[str, float]:
    """The σ part of h is spin–orbit coupling in the SS block, and spin Zeeman in LL and LS."""
    density = result._density
    vectors = core.mapped(lambda block: block * np.array([0, 1, 1, 1])[:, None, None])
    spin_orbit = density.trace_with(vectors.only({"SS"} & {*vectors}))
    pieces = {"one_electron_spin_free": density.trace_with(core) - spin_orbit}
    if result.hamiltonian.magnetic_field is not None:
        pieces["spin_zeeman"] = density.trace_with(vectors.only(["LL", "LS"]))
        pieces["one_electron_spin_free"] -= pieces["spin_zeeman"]
    if result.hamiltonian.relativistic:
        pieces[ONE_ELECTRON_SPIN_ORBIT] = spin_orbit
    return pieces


def _open_shell(result: Result, members: tuple[int, ...]) -> tuple[float, QuaternionMatrix]:
    """The weight a − 1 and the density of an averaged shell, as in `scf.incremental_fock`."""
    occupations = result.occupations * np.isin(np.arange(len(result.occupations)), members)
    coupling = OpenShell(round(occupations.sum()), len(members)).coupling
    return coupling - 1, replace(result, occupations=occupations)._density
