"""The Fock build over stored tensors: the readable twin of the direct one."""

from collections.abc import Sequence
from functools import partial

from relpauli.fock.spin_average import averaged_over_spin
from relpauli.fock.term import Term, Weighted
from relpauli.integrals.tensors import tensor_count, tensor_groups
from relpauli.spin.matrices import QuaternionMatrix, small_scale
from relpauli.system.basis import Basis


class InCoreDriver:
    """Holds every integral, from Obara–Saika, and screens nothing."""

    def __init__(self, basis: Basis, terms: Sequence[Term], speed_of_light: float) -> None:
        groups = tuple(dict.fromkeys(term.tensor_group for term in terms))
        self.tensors = tensor_groups(basis, groups, "obara-saika")
        self._speed_of_light = speed_of_light

    @staticmethod
    def tensors_needed(terms: Sequence[Term]) -> int:
        """In real tensors of N⁴ numbers, with room to rearrange one."""
        return tensor_count({term.tensor_group for term in terms}) + 1

    def potentials(
        self, terms: Sequence[Weighted], densities: Sequence[QuaternionMatrix], threshold: float
    ) -> list[QuaternionMatrix]:
        return [self._scaled(self._sum(terms, self._scaled(density))) for density in densities]

    def _sum(self, terms: Sequence[Weighted], density: QuaternionMatrix) -> QuaternionMatrix:
        potential = QuaternionMatrix()
        for weighted in terms:
            if weighted.term.spin_averaged:
                potential += averaged_over_spin(partial(self._build, weighted), density, 0)
            else:
                potential += self._build(weighted, density)
        return potential

    def _build(self, weighted: Weighted, density: QuaternionMatrix) -> QuaternionMatrix:
        coulomb, exchange = weighted.term.in_core(weighted.term, self.tensors, density)
        return weighted.coulomb * coulomb - weighted.exchange * exchange

    def _scaled(self, matrix: QuaternionMatrix) -> QuaternionMatrix:
        c = self._speed_of_light
        return QuaternionMatrix({name: x * small_scale(name, c) for name, x in matrix.items()})
