"""What the two-spinor and the unrestricted-balance scheme share."""

from collections.abc import Sequence

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.errors import InputError
from relpauli.fock.distributions import DERIVATIVE_ORDER
from relpauli.fock.term import Term
from relpauli.integrals.tensors import derivative_tensor
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.pauli import SIGMA
from relpauli.spin.quaternions import from_spin_block, to_spin_block
from relpauli.system.basis import Basis

SpinBlocks = dict[str, ComplexArray]
"""Blocks named "LL", "LS", "SL" and "SS", each over α and then β."""


def balance(component: str, speed_of_light: float) -> ComplexArray:
    """B[i, spin, spin], such that the component's functions are Σ_i B_i ∂_i χ. L has no ∂."""
    return np.eye(2)[None] + 0j if component == "L" else -1j * SIGMA / (2 * speed_of_light)


def scalar_integrals(basis: Basis, components: str) -> RealArray:
    """(∂_iμ ∂_jν|∂_kκ ∂_lλ) as [i, j, k, l, μ, ν, κ, λ], with a ∂ on each S of `components`.

    An even number of derivatives of the centres equals as many of the electrons.
    """
    return derivative_tensor(basis, tuple(DERIVATIVE_ORDER[name] for name in components))


def to_spin_blocks(density: QuaternionMatrix) -> SpinBlocks:
    blocks = {name: to_spin_block(x) for name, x in density.items()}
    return blocks | {"SL": blocks["LS"].conj().T} if "LS" in blocks else blocks


def from_spin_blocks(parts: Sequence[tuple[str, ComplexArray]]) -> QuaternionMatrix:
    """The sum of contributions to named blocks."""
    matrices = (QuaternionMatrix({name: from_spin_block(block)}) for name, block in parts)
    return sum(matrices, QuaternionMatrix())


def components_of(term: Term) -> str:
    """Such as "LLSS" for (LL|SS)."""
    if term.longitudinal or term.spin_averaged or term.ket.part != "whole":
        raise InputError(
            f'The reference schemes do not have the term "{term.name}". Use algorithm="in-core".'
        )
    return term.bra.block + term.ket.block
