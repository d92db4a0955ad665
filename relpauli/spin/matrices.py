"""Matrices as the Fock build sees them: quaternion blocks named "LL", "LS" and "SS"."""

from typing import TypeAlias

import numpy as np

from relpauli.arrays import ComplexArray
from relpauli.spin.pauli import PauliMatrix
from relpauli.spin.quaternions import adjoint, from_pauli, to_pauli

Blocks: TypeAlias = dict[str, ComplexArray]
"""Each is (4, N, N). A block that is absent is zero."""

BLOCK_NAMES = ("LL", "LS", "SS")


def to_blocks(matrix: PauliMatrix) -> Blocks:
    return dict(zip(BLOCK_NAMES, map(from_pauli, matrix.blocks), strict=True))


def to_matrix(blocks: Blocks, size: int) -> PauliMatrix:
    shape = (4, size, size)
    return PauliMatrix(
        *(to_pauli(blocks[n]) if n in blocks else np.zeros(shape, complex) for n in BLOCK_NAMES)
    )


def block_of(blocks: Blocks, name: str) -> ComplexArray:
    """One block of a Hermitian matrix, "SL" included."""
    return adjoint(blocks["LS"]) if name == "SL" else blocks[name]


def summed(*parts: Blocks) -> Blocks:
    result: Blocks = {}
    for name, block in (item for part in parts for item in part.items()):
        result[name] = result[name] + block if name in result else block
    return result


def largest_difference(first: Blocks, second: Blocks) -> float:
    return max(np.abs(x - second[name]).max() for name, x in first.items())


def small_scale(name: str, speed_of_light: float) -> float:
    """1/2c for each S in `name`: the small-component basis is σ·p χ / 2c."""
    return (2 * speed_of_light) ** -name.count("S")
