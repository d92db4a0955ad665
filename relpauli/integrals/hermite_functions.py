"""Single Hermite Gaussians as functions in their own right, and the repulsion between any two.

    (Λ_t(P)|Λ_u(Q)) = (−1)^|u| R_{t+u}

The operator is 1/r₁₂ or, if `longitudinal`, −r₁₂/2. That is positive too, between functions that
hold no charge: those with |t| > 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gamma

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.integrals.hermite_coulomb import (
    Recurrence,
    hermite_repulsion,
    new_workspace,
    recurrence,
)
from relpauli.integrals.pair_products import ProductGaussian
from relpauli.integrals.shells import monomials
from relpauli.runtime.kernels import inline, kernel
from relpauli.runtime.lane_arrays import gather
from relpauli.runtime.lanes import filled_like, join, lane, split, width

# A row of `gaussians` is p, the anchor, a spare number and the shift: two groups of four.
_GAUSSIAN_SIZE = 8


class _Group(NamedTuple):
    """The Gaussians whose functions go up to one degree, and those functions one after another."""

    degree: int
    gaussians: RealArray
    starts: IndexArray
    """Where each Gaussian's functions start, and where the last ones end."""
    powers: IndexArray
    factors: RealArray
    positions: IndexArray
    """The index of each function in the whole set."""


@dataclass(frozen=True, eq=False)
class HermiteFunctions:
    gaussians: RealArray
    """(Gaussians, 8)."""
    owners: IndexArray
    """The Gaussian of each function."""
    powers: IndexArray
    """(functions, 3): its t."""
    factors: RealArray
    """What each Λ_t is multiplied by."""
    longitudinal: bool

    @classmethod
    def up_to(cls, gaussian: ProductGaussian, degree: int, longitudinal: bool) -> Self:
        """Every Λ_t of each Gaussian in turn."""
        p, anchor, shift = gaussian
        owners = np.repeat(np.arange(len(p)), len(monomials(degree)))
        powers = np.tile(monomials(degree), (len(p), 1))
        gaussians = np.column_stack([p, anchor, np.zeros_like(p), shift])
        return cls(gaussians, owners, powers, np.ones(len(owners)), longitudinal)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        firsts = np.cumsum([0, *(len(x.gaussians) for x in parts)])
        return cls(
            np.concatenate([x.gaussians for x in parts]),
            np.concatenate([x.owners + first for x, first in zip(parts, firsts, strict=False)]),
            np.concatenate([x.powers for x in parts]),
            np.concatenate([x.factors for x in parts]),
            parts[0].longitudinal,
        )

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Array | slice) -> Self:
        used, owners = np.unique(self.owners[chosen], return_inverse=True)
        parts = self.powers[chosen], self.factors[chosen]
        return type(self)(self.gaussians[used], owners, *parts, self.longitudinal)

    @property
    def norms(self) -> RealArray:
        """√(Λ_t|Λ_t), from its Fourier transform. The two operators are 4π/k² and 4π/k⁴."""
        p = self.gaussians[self.owners, 0]
        degrees = self.powers.sum(axis=1)
        radial = degrees + (-0.5 if self.longitudinal else 0.5)
        angular = np.prod(gamma(self.powers + 0.5), axis=1) / gamma(degrees + 1.5)
        squares = np.pi / (2 * p**3) * angular * gamma(radial) * (2 * p) ** radial
        return self.factors * np.sqrt(np.where(radial > 0, squares, 0))

    def normalised(self) -> Self:
        factors = self.factors / self.norms
        return type(self)(self.gaussians, self.owners, self.powers, factors, self.longitudinal)

    def repulsions(self, others: Self) -> RealArray:
        """The matrix (self|others). `others` fills the SIMD lanes, so make it the larger set."""
        found = np.empty((len(self), len(others)))
        for rows in self._groups:
            signs = (-1.0) ** rows.powers.sum(axis=1) * (-1 if self.longitudinal else 1)
            signed = rows._replace(factors=signs * rows.factors)
            for columns in others._groups:
                plan = recurrence(
                    rows.degree + columns.degree, self.longitudinal, False, np.float64
                )
                _fill_repulsions(plan, signed, columns, found)
        return found

    @cached_property
    def _groups(self) -> list[_Group]:
        return list(self._by_degree())

    def _by_degree(self) -> Iterator[_Group]:
        degrees = np.zeros(len(self.gaussians), int)
        np.maximum.at(degrees, self.owners, self.powers.sum(axis=1))
        order = np.argsort(self.owners, kind="stable")
        for degree in np.unique(degrees[self.owners]).tolist():
            members = order[degrees[self.owners[order]] == degree]
            owners, starts = np.unique(self.owners[members], return_index=True)
            yield _Group(
                degree,
                self.gaussians[owners],
                np.append(starts, len(members)).astype(np.uint32),
                self.powers[members].astype(np.uint32),
                self.factors[members],
                members.astype(np.uint32),
            )


@kernel
def _fill_repulsions(plan: Recurrence, rows: _Group, columns: _Group, out: RealArray) -> None:
    """out[row, column] = their factors × R_{t+u}(column − row). Each lane has a column Gaussian."""
    work = new_workspace(plan)
    lanes = width(out)
    starts = np.empty(lanes, np.intp)
    indices = np.empty(len(columns.powers), np.uint32)
    for n in range(len(indices)):
        indices[n] = _in_cube(columns.powers, n, plan.degree)
    for first in range(0, len(columns.gaussians), lanes):
        count = min(lanes, len(columns.gaussians) - first)
        for k in range(lanes):
            starts[k] = _GAUSSIAN_SIZE * (first + min(k, count - 1))
        p, anchor_x, anchor_y, anchor_z = split(gather(columns.gaussians, starts, 0))
        _, shift_x, shift_y, shift_z = split(gather(columns.gaussians, starts, 4))
        for g in range(len(rows.gaussians)):
            q = rows.gaussians[g]
            distance = join(
                (anchor_x - q[1]) + (shift_x - q[5]),
                (anchor_y - q[2]) + (shift_y - q[6]),
                (anchor_z - q[3]) + (shift_z - q[7]),
            )
            hermite_repulsion(plan, p, filled_like(p, q[0]), distance, work)
            for row in range(rows.starts[g], rows.starts[g + 1]):
                offset = _in_cube(rows.powers, row, plan.degree)
                target = rows.positions[row]
                for k in range(count):
                    for n in range(columns.starts[first + k], columns.starts[first + k + 1]):
                        value = lane(work.cube[indices[n] + offset], k)
                        out[target, columns.positions[n]] = (
                            rows.factors[row] * columns.factors[n] * value
                        )


@inline
def _in_cube(powers: IndexArray, n: int, degree: int) -> np.uint32:
    return np.uint32((powers[n, 0] * (degree + 1) + powers[n, 1]) * (degree + 1) + powers[n, 2])
