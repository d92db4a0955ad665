"""The Fock build over stored tensors: the readable twin of the direct one."""

from collections.abc import Sequence
from functools import partial

from relpauli.fock.spin_average import as_term_needs
from relpauli.fock.term import Term
from relpauli.integrals.tensors import tensor_count, tensor_groups
from relpauli.spin.matrices import Blocks, small_scale, summed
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

    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks:
        scaled = self._scaled(density)
        parts = (as_term_needs(x, partial(x.in_core, x, self.tensors), scaled, 0) for x in terms)
        return self._scaled(summed(*parts))

    def _scaled(self, blocks: Blocks) -> Blocks:
        return {name: x * small_scale(name, self._speed_of_light) for name, x in blocks.items()}
