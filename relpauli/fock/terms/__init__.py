"""One file for each two-electron term. Its `PARTS` are the whole term, and its parts by spin.

A term is found by its name in the table of Hamiltonians, in `system/hamiltonian.py`.
"""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from statistics import fmean

from relpauli.fock.term import Term, Weighted
from relpauli.integrals.range_separation import ExchangeOperator
from relpauli.system.hamiltonian import TERM_NAMES, Hamiltonian, includes, spin_pieces_of

TERMS: dict[str, Term] = {
    part.name: part for name in TERM_NAMES for part in import_module(f"{__name__}.{name}").PARTS
}


def weighted_terms(hamiltonian: Hamiltonian, *names: str) -> list[Weighted]:
    """The sum that a Hamiltonian takes for some of its terms, or by default for all.

    The spin–orbit part, with one σ, has no `Term` of its own. It is the whole term minus the
    spin-free and spin–spin parts.
    """
    found = []
    for name in names or hamiltonian.terms:
        if hamiltonian.spin_free and f"{name} averaged" in TERMS:
            found.append(Weighted(TERMS[f"{name} averaged"]))
            continue
        with_one, with_two = spin_pieces_of(name)
        whole = _share_included(hamiltonian, with_one, 1)
        weights = {
            name: whole,
            f"{name} spin-free": 1 - whole,
            f"{name} spin-spin": _share_included(hamiltonian, with_two, whole) - whole,
        }
        found += [Weighted(TERMS[part], x, x) for part, x in weights.items() if x]
    return found


def with_exchange(terms: Sequence[Weighted], operator: ExchangeOperator) -> list[Weighted]:
    """The terms, with a functional's `operator` in the exact exchange of the Coulomb terms.

    Gaunt and Breit exchange is always 100% exact, since the functionals have no magnetic exchange.
    """

    def changed(x: Weighted) -> Weighted:
        if operator.long_range:
            return x._replace(term=replace(x.term, exchange_operator=operator))
        return x._replace(exchange=operator.full_range * x.exchange)

    return [changed(x) if x.term.bra.time_parity > 0 else x for x in terms]


def _share_included(hamiltonian: Hamiltonian, pieces: tuple[str, ...], default: float) -> float:
    return fmean(1 if includes(hamiltonian, x) else 0 for x in pieces) if pieces else default
