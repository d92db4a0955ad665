"""The interface that every two-electron term has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from numba import from_dtype, types

from relpauli.arrays import RealArray
from relpauli.fock.distributions import Distribution
from relpauli.integrals.range_separation import COULOMB, ExchangeOperator
from relpauli.runtime.kernels import Kernel, address_of
from relpauli.runtime.lane_arrays import LanesArray, lanes_array_type
from relpauli.runtime.lanes import LanesType
from relpauli.spin.matrices import BLOCK_NAMES, QuaternionMatrix

Tensors = Mapping[str, RealArray]
CoulombAndExchange = tuple[QuaternionMatrix, QuaternionMatrix]


class Corners(NamedTuple):
    """The four blocks of a quaternion matrix that the exchange of a quartet (ab|cd) touches."""

    ac: LanesArray
    ad: LanesArray
    bc: LanesArray
    bd: LanesArray


@dataclass(frozen=True)
class Term:
    """V = J − K for the interaction of two distributions:

    J_μν = Σ Ω_μν 2[Ω_κλ D_λκ]₀        K_μν = Σ Ω_μλ D_λκ Ω_κν
    """

    name: str
    bra: Distribution
    ket: Distribution
    exchange: Kernel
    """exchange(integrals, density, result) is the fused contraction. In each lane it adds

        K_ac += Ω_ab D_bd Ω_dc      K_ad += Ω_ab D_bc Ω_cd
        K_bc += Ω_ba D_ad Ω_dc      K_bd += Ω_ba D_ac Ω_cd

    and it returns 0. `integrals[a, b, c, d]` is over Hermite Gaussians, one degree higher on each
    small function. In a longitudinal term, each d has the operator's six components side by side.
    """
    tensor_group: str
    in_core: Callable[["Term", Tensors, QuaternionMatrix], CoulombAndExchange]
    """The readable twin: J and K from the tensors of `tensor_group`, without the factors 1/2c."""
    longitudinal: bool = False
    """Whether currents interact through −½ ∂_s∂_t r₁₂, and not through δ_st/r₁₂."""
    spin_averaged: bool = False
    """Whether the term is averaged over rotations of spin. Its `exchange` includes the average."""
    exchange_operator: ExchangeOperator = COULOMB
    """The operator in K, which may be range-separated. J always has 1/r₁₂."""

    def exchange_address(self, precision: type) -> int:
        """Of `exchange`, compiled for np.float32 or np.float64."""
        return _contraction_address(self.exchange, precision)

    def averaged(self, exchange: Kernel) -> "Term":
        """Its part with no σ or with σ₁·σ₂, given that part's contraction."""
        return replace(self, name=f"{self.name} averaged", exchange=exchange, spin_averaged=True)

    def spin_free(self, exchange: Kernel) -> "Term":
        """Its part with no σ."""
        bra = self.bra if self.bra.block == "LL" else self.bra.scalar
        name = f"{self.name} spin-free"
        return replace(self, name=name, bra=bra, ket=self.ket.scalar, exchange=exchange)

    def spin_spin(self, exchange: Kernel) -> "Term":
        """Its part with a σ on each electron."""
        name = f"{self.name} spin-spin"
        return replace(self, name=name, bra=self.bra.vector, ket=self.ket.vector, exchange=exchange)

    @property
    def directions(self) -> list[tuple[Distribution, Distribution]]:
        """(target, source) for each way in which J acts."""
        return list(dict.fromkeys([(self.bra, self.ket), (self.ket, self.bra)]))

    @property
    def blocks(self) -> tuple[str, ...]:
        """The blocks of the density that it reads, which are also those that it writes."""
        return tuple(
            name for name in BLOCK_NAMES if set(name) <= set(self.bra.block + self.ket.block)
        )


class Weighted(NamedTuple):
    """A term with its weights: coulomb · J − exchange · K. A part of weight zero is not built."""

    term: Term
    coulomb: float = 1.0
    exchange: float = 1.0


@cache
def _contraction_address(exchange: Kernel, precision: type) -> int:
    number = from_dtype(precision)
    corners = types.NamedUniTuple(lanes_array_type(LanesType(4, number), 2), 4, Corners)
    integrals = lanes_array_type(LanesType(1, number), 4)
    return address_of(exchange, (integrals, corners, corners))
