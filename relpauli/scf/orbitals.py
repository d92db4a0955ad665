"""The occupied spinors, and their energy and orbital gradient in a mean field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.incremental_fock import IncrementalFock
from relpauli.scf.space import Space
from relpauli.spin.kramers import time_reversed, with_partners
from relpauli.spin.matrices import BlockMatrix

UNOCCUPIED = -1
"""The shell of a virtual or negative-energy spinor."""
CLOSED = 0
"""The shell of a spinor with one electron. The averaged open shells are 1, 2, and so on."""

# A state with more unpaired electrons than this is an open shell. The rounding errors that L-BFGS
# magnifies in a closed shell stay below it.
_UNPAIRED = 0.1
_ROUNDING = 1e-9
# Two states closer than this, in Eh, count as degenerate.
_SAME_ENERGY = 1e-7


class OpenShell(NamedTuple):
    """Spinors that share some electrons equally, in the average of a configuration."""

    electrons: int
    spinors: int

    @property
    def coupling(self) -> float:
        """⟨n_p n_q⟩ for two of its m spinors, relative to the (n/m)² of independent electrons."""
        n, m = self
        return 1.0 if n in (0, m) else m * (n - 1) / (n * (m - 1))


def occupations_of(shells: IndexArray, open_shells: Sequence[OpenShell]) -> RealArray:
    # UNOCCUPIED is the last index.
    return np.array([1, *(x.electrons / x.spinors for x in open_shells), 0.0])[shells]


@dataclass(frozen=True, eq=False)
class Orbitals:
    space: Space
    vectors: tuple[Array, ...]
    """For each symmetry block, orthonormal columns in its coordinates."""
    shells: tuple[IndexArray, ...]
    """The shell of each of those columns, in rising order."""
    open_shells: tuple[OpenShell, ...] = ()

    @classmethod
    def determinant(cls, space: Space, vectors: Sequence[Array]) -> Self:
        return cls(space, tuple(vectors), tuple(np.full(x.shape[1], CLOSED) for x in vectors))

    @classmethod
    def projected(
        cls,
        space: Space,
        columns: Sequence[Array],
        open_shells: tuple[OpenShell, ...] = (),
        impurity: float = _ROUNDING,
    ) -> Self | None:
        """The orbitals that span these orthonormal columns, which are given shell by shell.

        Returns None if more than `impurity` of any of them breaks the symmetry of the space.
        """
        vectors = []
        shells = []
        found = np.zeros(len(columns), int)
        for block, *parts in zip(space.blocks, *map(space.coordinates, columns), strict=True):
            spans = [np.linalg.svd(x, full_matrices=False)[:2] for x in parts]
            if any(np.any(np.abs(weights**2 - 0.5) < 0.5 - impurity) for _, weights in spans):
                return None
            kept = [span[:, weights > 0.5] for span, weights in spans]
            counts = np.array([x.shape[1] for x in kept])
            span = orthonormalised(np.hstack(kept))
            vectors.append(_nearest_pairs(span) if block.paired else span)
            shells.append(np.repeat(np.arange(len(counts)), counts))
            found += block.copies * counts
        if found.tolist() != [x.shape[1] for x in columns]:
            return None
        return cls(space, tuple(vectors), tuple(shells), open_shells)

    def of_shell(self, shell: int) -> list[Array]:
        return [x[:, shells == shell] for x, shells in zip(self.vectors, self.shells, strict=True)]

    def columns(self, shell: int = CLOSED) -> Array:
        """The spinors of one shell, over the builder's functions."""
        return self.space.columns(self.of_shell(shell))

    def distance_from(self, other: Self) -> float:
        """√Σ sin²θ over the angles between the two occupied spaces, for one copy of each block."""
        squares = 0.0
        for block, new, old in zip(self.space.blocks, self.vectors, other.vectors, strict=True):
            overlaps = block.product(old.conj().T, new)
            squares += new.shape[1] - np.vdot(overlaps, overlaps).real
        return float(np.sqrt(max(squares, 0)))

    def weighted_columns(self) -> list[Array]:
        """√n C for each shell."""
        occupations = occupations_of(np.arange(1 + len(self.open_shells)), self.open_shells)
        return [np.sqrt(n) * self.columns(shell) for shell, n in enumerate(occupations)]

    def densities(self) -> list[BlockMatrix]:
        """D = Σ n C C†, then the part of it in each open shell.

        A closed shell's D is made time-even, so that an instability cannot split its Kramers pairs.
        """
        if self.space.blocks[0].paired:
            firsts = self.space.columns([np.sqrt(2) * self.vectors[0][:, ::2]])
            return [self.space.builder.density(firsts, time_even=True)]
        columns = self.weighted_columns()
        time_even = self._paired_columns(columns[CLOSED]) is not None
        whole = self.space.builder.density(np.hstack(columns), time_even)
        return [whole, *map(self.space.builder.density, columns[1:])]

    def in_kramers_pairs(self) -> Self | None:
        """A closed shell's orbitals in exact Kramers pairs, or None for any other state."""
        if self.space.blocks[0].paired:
            return self
        columns = self.columns()
        if (paired := self._paired_columns(columns)) is None:
            return None
        if np.abs(paired - columns).max(initial=0) < _ROUNDING:
            return self
        return self.projected(self.space, [(columns + paired) / 2])

    def _paired_columns(self, columns: Array) -> Array | None:
        """The columns projected on the span of their Kramers partners. None for an open shell."""
        if not self.space.kramers_restricted:
            return None
        partners = time_reversed(columns, self.space.builder.basis.size)
        overlaps = partners.conj().T @ (self.space.builder.metric @ columns)
        unpaired = columns.shape[1] - np.vdot(overlaps, overlaps).real
        return None if unpaired > _UNPAIRED else partners @ overlaps


def orthonormalised(columns: Array) -> Array:
    """By Gram–Schmidt, so that the first k columns keep their span, for every k."""
    if not columns.size:
        return columns
    upper = np.linalg.cholesky(columns.conj().T @ columns).conj().T
    return columns @ np.linalg.inv(upper)


def _nearest_pairs(columns: Array) -> Array:
    """Kramers pairs whose span lies midway between these columns and their time reverses."""
    both = with_partners(columns)
    weights, mixing = eigenpairs(both.conj().T @ both, paired=True)
    kept = slice(columns.shape[1], None)
    return both @ (mixing[:, kept] / np.sqrt(weights[kept]))


@dataclass(frozen=True, eq=False)
class ScfState:
    """Orbitals, with their energy and orbital gradient from one Fock build."""

    orbitals: Orbitals
    terms: dict[str, float]
    gradients: tuple[Array, ...]
    """For each block, the column Σ_p |p⟩⟨p|n_q F_q − n_p F_p|q⟩ for each occupied q. The sum is
    over the unoccupied spinors and later shells, so that each pair counts once."""
    occupied_focks: tuple[Array, ...]
    """⟨p|F_q|q⟩ among the occupied spinors."""
    is_final: bool
    """As `IncrementalFock.is_final`."""

    @classmethod
    def of(cls, orbitals: Orbitals, fock: IncrementalFock) -> Self:
        couplings = [shell.coupling for shell in orbitals.open_shells]
        by_shell = [
            orbitals.space.applied(matrix, orbitals.of_shell(shell))
            for shell, matrix in enumerate(fock.matrices(couplings))
        ]
        gradients = []
        occupied_focks = []
        for block, c, shells, *parts in zip(
            orbitals.space.blocks, orbitals.vectors, orbitals.shells, *by_shell, strict=True
        ):
            n = occupations_of(shells, orbitals.open_shells)
            image = np.hstack(parts)
            among = block.product(c.conj().T, image)
            between_shells = (among * n - (among * n).conj().T) * (shells[:, None] > shells)
            gradients.append(image * n - block.product(c, among * n - between_shells))
            occupied_focks.append(among)
        terms = fock.energies(couplings)
        return cls(orbitals, terms, tuple(gradients), tuple(occupied_focks), fock.is_final)

    @property
    def energy(self) -> float:
        return sum(self.terms.values())

    @cached_property
    def gradient_norm(self) -> float:
        pairs = zip(self.orbitals.space.blocks, self.gradients, strict=True)
        return float(np.sqrt(sum(block.copies * np.vdot(g, g).real for block, g in pairs)))

    def converged(self, tolerance: float) -> bool:
        return self.is_final and self.gradient_norm < tolerance

    def lies_below(self, other: Self) -> bool:
        return self.energy < other.energy - _SAME_ENERGY

    def canonical(self) -> tuple[Orbitals, list[RealArray]]:
        """The same state with F_s diagonal within each shell, and the orbital energies."""
        old = self.orbitals
        all_vectors = []
        all_energies = []
        for block, c, shells, among in zip(
            old.space.blocks, old.vectors, old.shells, self.occupied_focks, strict=True
        ):
            energies = np.empty(len(shells))
            rotation = np.zeros_like(among)
            for shell in np.unique(shells):
                within = np.ix_(shells == shell, shells == shell)
                energies[shells == shell], rotation[within] = eigenpairs(
                    among[within], block.paired
                )
            all_vectors.append(block.product(c, rotation))
            all_energies.append(energies)
        return replace(old, vectors=tuple(all_vectors)), all_energies
