"""One file for each physical term. Each lists the whole term, and then its parts by spin."""

from statistics import fmean

from relpauli.fock.term import Term
from relpauli.fock.terms.gauge import GAUGE
from relpauli.fock.terms.gaunt import GAUNT
from relpauli.fock.terms.llll import LLLL
from relpauli.fock.terms.llss import LLSS
from relpauli.fock.terms.ssss import SSSS
from relpauli.system.hamiltonian import SPIN_PIECES, Hamiltonian, includes

TERMS = {term.name: term for parts in (LLLL, LLSS, SSSS, GAUNT, GAUGE) for term in parts}


def weighted_terms(hamiltonian: Hamiltonian, *names: str) -> list[tuple[float, Term]]:
    """The sum that a Hamiltonian takes for some of its terms, or by default for all.

    The part with one σ is what the spin-free and spin–spin parts leave of the whole.
    """
    found = []
    for name in names or hamiltonian.terms:
        if hamiltonian.spin_free and f"{name} averaged" in TERMS:
            found.append((1.0, TERMS[f"{name} averaged"]))
            continue
        one, two = ([includes(hamiltonian, x) for x in part] for part in SPIN_PIECES[name])
        whole = fmean(one or [1])
        weights = {"": whole, " spin-free": 1 - whole, " spin-spin": fmean(two or [whole]) - whole}
        found += [(weight, TERMS[name + part]) for part, weight in weights.items() if weight]
    return found
