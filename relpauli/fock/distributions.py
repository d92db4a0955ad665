"""The products of two basis functions that interact through 1/r₁₂.

With ∇ν = Σ e_j ∂_j χ_ν, and leaving out 1/2c for each S:

    large charge   Ω_μν = χ_μ χ_ν
    small charge   Ω_μν = bar(∇μ) ∇ν = ∇μ·∇ν − (∇μ×∇ν)·e
    current        A_μν = χ_μ e_t ∇ν for t = x, y, z; the SL block is B_νμ = −bar(A_μν)
"""

from dataclasses import dataclass

import numpy as np

from relpauli.arrays import RealArray
from relpauli.quaternions import PRODUCT


@dataclass(frozen=True, eq=False)
class Distribution:
    """Ω^t_μν = Σ coupling[t, i, j, a] ∂_i χ_μ ∂_j χ_ν e_a. A large function has no ∂."""

    block: str
    coupling: RealArray
    time_parity: int
    """+1 for a charge, which comes from the time-even density; −1 for a current."""

    @property
    def orders(self) -> tuple[int, int]:
        """The number of derivatives on μ and on ν."""
        return int(self.block[0] == "S"), int(self.block[1] == "S")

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
