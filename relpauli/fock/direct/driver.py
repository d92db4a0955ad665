"""V = J − K from the two engines."""

from collections.abc import Sequence

from relpauli.basis import Basis
from relpauli.fock.blocks import Blocks, summed
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.term import Term
from relpauli.jit.threads import using


class DirectDriver:
    """Recomputes the integrals in every build, and skips those that the density makes small."""

    def __init__(
        self, basis: Basis, terms: Sequence[Term], speed_of_light: float, threads: int
    ) -> None:
        distributions = dict.fromkeys(x for term in terms for x in (term.bra, term.ket))
        classes = {x: pair_classes(basis, x, speed_of_light) for x in distributions}
        self._coulomb = CoulombEngine(basis, classes, speed_of_light, threads)
        self._exchange = ExchangeEngine(basis, classes, speed_of_light, threads)
        self._threads = threads

    def potential(self, term: Term, density: Blocks, threshold: float) -> Blocks:
        with using(self._threads):
            coulomb = self._coulomb.matrix(term, density, threshold)
            exchange = self._exchange.matrix(term, density, threshold)
        return summed(coulomb, {name: -block for name, block in exchange.items()})
