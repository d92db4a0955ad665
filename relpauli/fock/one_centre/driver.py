"""The one-centre engine behind the interface of the other drivers."""

from collections.abc import Sequence
from functools import partial

from relpauli.fock.one_centre.engine import OneCentreEngine
from relpauli.fock.spin_average import as_term_needs
from relpauli.fock.term import Term
from relpauli.runtime.threads import using
from relpauli.spin.matrices import Blocks, summed
from relpauli.spin.pauli import pauli_components, spin_block
from relpauli.spin.quaternions import from_pauli, to_pauli
from relpauli.symmetry.spinor_basis import SpinorBasis
from relpauli.system.formats.basis_sets import Primitive


class OneCentreDriver:
    def __init__(
        self, primitives: Sequence[Primitive], speed_of_light: float, threads: int
    ) -> None:
        self._basis, self._threads = SpinorBasis(primitives, speed_of_light), threads
        self._engine = OneCentreEngine(self._basis, threads)

    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks:
        plain = [x for x in terms if not x.spin_averaged]
        averaged = (
            as_term_needs(x, partial(self._build, [x], threshold), density, threshold)
            for x in terms
            if x.spin_averaged
        )
        return summed(self._build(plain, threshold, density), *averaged)

    def _build(self, terms: Sequence[Term], threshold: float, density: Blocks) -> Blocks:
        names = dict.fromkeys(name for term in terms for name in term.blocks)
        in_spinors = {x: self._basis.to_spinors(spin_block(to_pauli(density[x]))) for x in names}
        with using(self._threads):
            blocks = summed(*(self._engine.potential(x, in_spinors, threshold) for x in terms))
        return {
            name: from_pauli(pauli_components(self._basis.from_spinors(x)))
            for name, x in blocks.items()
        }
