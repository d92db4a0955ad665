"""What the two-spinor and the unrestricted-balance scheme share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.errors import InputError
from relpauli.fock.distributions import DERIVATIVE_ORDER
from relpauli.fock.term import Term, Weighted
from relpauli.integrals.tensors import derivative_tensor
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.pauli import SIGMA
from relpauli.spin.quaternions import from_spin_block, to_spin_block
from relpauli.system.basis import Basis

SpinBlocks = dict[str, ComplexArray]
"""Blocks named "LL", "LS", "SL" and "SS", each over α and then β."""
Parts = Iterator[tuple[str, ComplexArray]]
"""Contributions to named blocks."""


class SpinBlockDriver(ABC):
    """A build that takes the density, and gives the potential, as blocks over α and β."""

    def potentials(
        self, terms: Sequence[Weighted], densities: Sequence[QuaternionMatrix], threshold: float
    ) -> list[QuaternionMatrix]:
        found = []
        for density in densities:
            blocks = {name: to_spin_block(x) for name, x in density.items()}
            if "LS" in blocks:
                blocks["SL"] = blocks["LS"].conj().T
            potential = QuaternionMatrix()
            for name, part in self._parts(terms, blocks):
                potential += QuaternionMatrix({name: from_spin_block(part)})
            found.append(potential)
        return found

    @abstractmethod
    def _parts(self, terms: Sequence[Weighted], density: SpinBlocks) -> Parts: ...


def balance(component: str, speed_of_light: float) -> ComplexArray:
    """B[i, spin, spin], such that the component's functions are Σ_i B_i ∂_i χ. L has no ∂."""
    return np.eye(2)[None] + 0j if component == "L" else -1j * SIGMA / (2 * speed_of_light)


def scalar_integrals(basis: Basis, components: str) -> RealArray:
    """(∂_iμ ∂_jν|∂_kκ ∂_lλ) as [i, j, k, l, μ, ν, κ, λ], with a ∂ on each S of `components`.

    An even number of derivatives of the centres equals as many of the electrons.
    """
    return derivative_tensor(basis, tuple(DERIVATIVE_ORDER[name] for name in components))


def components_of(term: Term) -> str:
    """Such as "LLSS" for (LL|SS)."""
    if term.longitudinal or term.spin_averaged or term.ket.part != "whole":
        raise InputError(
            f'The reference schemes do not have the term "{term.name}". Use algorithm="in-core".'
        )
    return term.bra.block + term.ket.block
