"""Hermitian four-component matrices, held as Pauli components."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from relpauli.arrays import Array, ComplexArray, frozen
from relpauli.errors import InputError

SIGMA = frozen(np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]))
"""The Pauli matrices."""

# Relative to the largest element. It allows for rounding in a density that a user has built.
_HERMITICITY_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class PauliMatrix:
    """A Hermitian 4N × 4N matrix in the order Lα, Lβ, Sα, Sβ.

    `ll`, `ls` and `ss` are its blocks, each (4, N, N) complex in the order s, x, y, z, and stand
    for ½ (Q_s ⊗ 1 + Σ Q_J ⊗ σ_J). The SL block is the adjoint of LS.
    """

    ll: ComplexArray
    ls: ComplexArray
    ss: ComplexArray

    def __post_init__(self) -> None:
        for name in ("ll", "ls", "ss"):
            object.__setattr__(self, name, _complex_array(getattr(self, name)))
        shapes = [block.shape for block in self.blocks]
        if len(shapes[0]) != 3 or shapes != [(4, self.size, self.size)] * 3:
            raise InputError(f"ll, ls and ss must each have the shape (4, N, N), not {shapes}.")

    @classmethod
    def from_dense(cls, matrix: ArrayLike) -> Self:
        """The components of a dense Hermitian matrix."""
        dense = _complex_array(matrix)
        if dense.ndim != 2 or dense.shape[0] != dense.shape[1] or len(dense) % 4:
            raise InputError(f"A dense matrix must be 4N × 4N, not {dense.shape}.")
        large = slice(len(dense) // 2)
        small = slice(len(dense) // 2, None)
        _check_adjoint(dense[large, small], dense[small, large], np.abs(dense).max(initial=0))
        return cls(
            pauli_components(dense[large, large]),
            pauli_components(dense[large, small]),
            pauli_components(dense[small, small]),
        )

    def to_dense(self) -> ComplexArray:
        """The (4N, 4N) matrix."""
        ll, ls, ss = map(spin_block, self.blocks)
        return np.block([[ll, ls], [ls.conj().T, ss]])

    @property
    def size(self) -> int:
        """N."""
        return self.ll.shape[-1]

    @property
    def blocks(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        return self.ll, self.ls, self.ss

    def trace_with(self, other: "PauliMatrix") -> float:
        """tr(self · other)."""
        ll, ls, ss = (np.vdot(a, b).real for a, b in zip(self.blocks, other.blocks, strict=True))
        return float(ll / 2 + ls + ss / 2)

    def time_even(self) -> "PauliMatrix":
        """The part that time reversal leaves unchanged: real in s, and imaginary in x, y and z."""
        return PauliMatrix(*(np.concatenate([x[:1].real, 1j * x[1:].imag]) for x in self.blocks))

    def __add__(self, other: "PauliMatrix") -> "PauliMatrix":
        return PauliMatrix(self.ll + other.ll, self.ls + other.ls, self.ss + other.ss)

    def __sub__(self, other: "PauliMatrix") -> "PauliMatrix":
        return PauliMatrix(self.ll - other.ll, self.ls - other.ls, self.ss - other.ss)


def pauli_components(block: Array) -> ComplexArray:
    """(2N, 2N) in the order α, β → (4, N, N)."""
    (up, up_down), (down_up, down) = (np.hsplit(rows, 2) for rows in np.vsplit(block, 2))
    return np.array([up + down, up_down + down_up, 1j * (up_down - down_up), up - down])


def spin_block(components: ComplexArray) -> ComplexArray:
    """(4, N, N) → (2N, 2N) in the order α, β."""
    s, x, y, z = components / 2
    return np.block([[s + z, x - 1j * y], [x + 1j * y, s - z]])


def check_density(density: object, size: int) -> None:
    """Raise unless `density` is a finite, Hermitian `PauliMatrix` over `size` functions."""
    if not isinstance(density, PauliMatrix):
        raise InputError(
            f"The density must be a PauliMatrix, not {type(density).__name__}; "
            "PauliMatrix.from_dense makes one."
        )
    if density.size != size:
        raise InputError(f"The density has N = {density.size}, but the basis has N = {size}.")
    largest = np.max([np.abs(block).max() for block in density.blocks])
    for block in (density.ll, density.ss):
        _check_adjoint(block, block, largest)


def _check_adjoint(block: Array, mirror: Array, largest: float) -> None:
    if not np.isfinite(largest):
        raise InputError("The matrix holds a value that is not finite.")
    mismatch = np.abs(block - mirror.conj().swapaxes(-1, -2)).max(initial=0)
    if mismatch > _HERMITICITY_TOLERANCE * largest:
        raise InputError(
            f"The matrix is not Hermitian: it and its adjoint differ by {mismatch:.1e}."
        )


def _complex_array(values: ArrayLike) -> ComplexArray:
    try:
        return np.asarray(values, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"Expected an array of numbers, not {type(values).__name__}.") from None
