"""The products of two basis functions that interact through 1/r₁₂.

With ∇ν = Σ e_j ∂_j χ_ν, and leaving out 1/2c for each S:

    large charge   Ω_μν = χ_μ χ_ν
    small charge   Ω_μν = bar(∇μ) ∇ν = ∇μ·∇ν − (∇μ×∇ν)·e
    current        A_μν = χ_μ e_t ∇ν for t = x, y, z; the SL block is B_νμ = −bar(A_μν)

The scalar part of each is free of spin, and the vector part holds one σ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import PRODUCT
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, Hamiltonian, includes

# By kinetic balance, a small function is a first derivative of a large one.
DERIVATIVE_ORDER = {"L": 0, "S": 1}


@dataclass(frozen=True, eq=False)
class Distribution:
    """Ω^t_μν = Σ coupling[t, i, j, a] ∂_i χ_μ ∂_j χ_ν e_a. A large function has no ∂."""

    block: str
    coupling: RealArray
    time_parity: int
    """+1 for a charge, which comes from the time-even density; −1 for a current."""
    part: str = "whole"
    """Or "scalar", or "vector"."""

    @cached_property
    def scalar(self) -> "Distribution":
        return replace(self, coupling=self.coupling * [1, 0, 0, 0], part="scalar")

    @cached_property
    def vector(self) -> "Distribution":
        return replace(self, coupling=self.coupling * [0, 1, 1, 1], part="vector")

    def __reduce__(self) -> tuple:
        """Unpickle as the receiving process's own object, since caches compare by identity."""
        return _named, (self.block, self.part)

    def carrier(self, block: ComplexArray) -> RealArray:
        """The part of a block of D that makes this distribution: time-even, or time-odd."""
        return block.real if self.time_parity > 0 else block.imag

    def occurs_in(self, density: QuaternionMatrix) -> bool:
        block = density[self.block]
        return (self.time_parity > 0 or np.iscomplexobj(block)) and bool(self.carrier(block).any())

    @property
    def units(self) -> list[int]:
        """The indices a of the quaternion units e_a that occur in it."""
        return np.flatnonzero(self.coupling.any(axis=(0, 1, 2))).tolist()

    @property
    def orders(self) -> tuple[int, int]:
        """The number of derivatives on μ and on ν."""
        return DERIVATIVE_ORDER[self.block[0]], DERIVATIVE_ORDER[self.block[1]]

    @property
    def components(self) -> str:
        """Which of L and S occur in it."""
        return "".join(dict.fromkeys(self.block))

    @property
    def symmetric(self) -> bool:
        return len(self.components) == 1


LARGE_CHARGE = Distribution("LL", np.eye(4)[0].reshape(1, 1, 1, 4), time_parity=1)
SMALL_CHARGE = Distribution("SS", -PRODUCT[None, 1:, 1:], time_parity=1)
CURRENT = Distribution("LS", PRODUCT[1:, None, 1:], time_parity=-1)

WHOLE = {x.block: x for x in (LARGE_CHARGE, SMALL_CHARGE, CURRENT)}


def _named(block: str, part: str) -> Distribution:
    return WHOLE[block] if part == "whole" else getattr(WHOLE[block], part)


def charges_of(hamiltonian: Hamiltonian) -> list[Distribution]:
    """What a scalar potential in the one-electron operator acts on."""
    small = SMALL_CHARGE if includes(hamiltonian, ONE_ELECTRON_SPIN_ORBIT) else SMALL_CHARGE.scalar
    return [LARGE_CHARGE, small] if hamiltonian.relativistic else [LARGE_CHARGE]
