"""What both rival schemes start from."""

from collections.abc import Sequence

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.errors import InputError
from relpauli.fock.term import Term
from relpauli.integrals.tensors import derivative_tensor
from relpauli.spin.matrices import Blocks
from relpauli.spin.pauli import SIGMA, pauli_components, spin_block
from relpauli.spin.quaternions import from_pauli, to_pauli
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
    return derivative_tensor(basis, tuple(int(name == "S") for name in components))


def to_spin_blocks(density: Blocks) -> SpinBlocks:
    blocks = {name: spin_block(to_pauli(x)) for name, x in density.items()}
    return blocks | {"SL": blocks["LS"].conj().T}


def from_spin_blocks(parts: Sequence[tuple[str, ComplexArray]]) -> Blocks:
    return {
        name: from_pauli(pauli_components(np.sum([x for own, x in parts if own == name], axis=0)))
        for name in dict(parts)
    }


def components_of(term: Term) -> str:
    """Such as "LLSS" for (LL|SS)."""
    if term.longitudinal or term.spin_averaged or term.ket.part != "whole":
        raise InputError(
            f'The rival schemes do not have the term "{term.name}". Use algorithm="in-core".'
        )
    return term.bra.block + term.ket.block
