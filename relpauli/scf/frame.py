"""The canonical basis (`Frame`) in which the SCF takes its steps.

It holds all eigenvectors of a Fock matrix: occupied, virtual and of negative energy. Their energies
precondition the steps. It need not be exact, so it is diagonalised again only when it is out of
date, and then within the positive-energy space.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.orbitals import CLOSED, UNOCCUPIED, OpenShell, Orbitals, ScfState, occupations_of
from relpauli.scf.space import Space, SymmetryBlock
from relpauli.spin.matrices import BlockMatrix

Aufbau: TypeAlias = Callable[[Sequence[RealArray]], Sequence[IndexArray]]
"""From each block's positive-energy levels, in rising order, to the shells of the lowest ones."""

# A first-order rotation of this size errs by its square,
_SMALL_ROTATION = 1e-6
# and one of this size, once it is normalised, by its cube. Both are near rounding.
_LARGEST_ROTATION = 1e-4
# Levels closer than this, in Eh, are degenerate, so `fill` moves no electron between them.
_TIE = 1e-7
# Enough rows for a matrix product to run at full speed.
_STRIP = 384


class Spinors(NamedTuple):
    """In order of rising energy."""

    energies: RealArray
    columns: Array


@dataclass
class BlockFrame:
    """The canonical basis of one symmetry block."""

    block: SymmetryBlock
    vectors: Array
    """A unitary matrix, with the negative-energy states first."""
    energies: RealArray
    shells: IndexArray
    """The shell of each column, or UNOCCUPIED."""

    @classmethod
    def diagonalised(cls, block: SymmetryBlock, fock: BlockMatrix) -> Self:
        energies, vectors = eigenpairs(block.operator(fock), block.paired)
        return cls(block, vectors, energies, np.full(block.size, UNOCCUPIED))

    @property
    def occupied(self) -> IndexArray:
        """The indices of the occupied columns, shell by shell."""
        indices = np.flatnonzero(self.shells != UNOCCUPIED)
        return indices[np.argsort(self.shells[indices], kind="stable")]

    @property
    def allowed(self) -> Array:
        """[p, occupied q]: which rotations change the state, each counted once."""
        shells = self.shells[:, None]
        return (shells == UNOCCUPIED) | (shells > self.shells[self.occupied])

    def coordinates(self, columns: Array) -> Array:
        """V† C, without a copy of V."""
        return self.block.product(self.vectors.T, columns.conj()).conj()

    def occupied_coordinates(self, columns: Array) -> Array:
        """The rows of V† C that belong to the occupied columns of V."""
        return self.block.product(self.vectors[:, self.occupied].conj().T, columns)

    def fill(self, shells: IndexArray) -> bool:
        """Give these shells to the lowest levels. Returns whether that changes the state."""
        order = self.block.negative + np.argsort(
            self.energies[self.block.negative :], kind="stable"
        )
        new = np.full(self.block.size, UNOCCUPIED)
        new[order[: len(shells)]] = shells
        moved = new != self.shells
        same_counts = np.array_equal(np.sort(new), np.sort(self.shells))
        if not moved.any() or (same_counts and np.ptp(self.energies[moved]) < _TIE):
            return False
        self.shells = new
        return True

    def set_occupied(self, c: Array, energies: RealArray, shells: IndexArray) -> None:
        """Put these spinors in the place of the columns that they overlap most.

        The other columns are rotated as little as keeps them orthogonal.
        """
        overlaps = self.coordinates(c)
        weights = np.linalg.norm(overlaps[self.block.negative :], axis=1)
        if self.block.paired:
            weights[1::2] = weights[::2]  # Rounding must not split a Kramers pair.
        chosen = self.block.negative + np.sort(np.argsort(-weights, kind="stable")[: len(shells)])
        left, cosines, right = np.linalg.svd(overlaps[chosen])
        bisectors = self.vectors[:, chosen] @ left + c @ right.conj().T
        self.vectors = self.vectors.astype(np.result_type(self.vectors, c), copy=False)
        bisectors = bisectors / (1 + cosines) @ right
        for rows, part in zip(_strips(self.vectors), _strips(bisectors), strict=True):
            rows -= self.block.product(part, overlaps.conj().T)
        self.vectors[:, chosen] = c
        self.energies[chosen] = energies
        self.shells = np.full(self.block.size, UNOCCUPIED)
        self.shells[chosen] = shells

    def diagonalise_positive(self, fock: BlockMatrix) -> bool:
        """Diagonalise F among the virtual spinors, and decouple them from the negative-energy ones.

        The gap of 2c² between the two makes first-order perturbation theory enough, as a rule. If
        they mix too much for that, it changes nothing and returns False.
        """
        product = self.block.product
        negative = slice(self.block.negative)
        virtual = self.block.negative + np.flatnonzero(
            self.shells[self.block.negative :] == UNOCCUPIED
        )
        among_virtual, couplings = self._fock_columns(fock, virtual)
        # The mixing changes F among the positive-energy spinors in second order.
        gaps = among_virtual.diagonal().real - self.energies[negative, None]
        half = product(couplings.conj().T, couplings / (2 * gaps))
        among_virtual += half + half.conj().T
        del half
        energies, rotation = eigenpairs(among_virtual, self.block.paired)
        couplings = product(couplings, rotation)
        mixing = couplings / (energies - self.energies[negative, None])
        if (largest := np.abs(mixing).max(initial=0)) > _LARGEST_ROTATION:
            return False
        self.vectors = self.vectors.astype(np.result_type(self.vectors, mixing), copy=False)
        reverse = mixing.conj().T
        for rows in _strips(self.vectors):
            positive = product(rows[:, virtual], rotation)
            admixed = product(rows[:, negative], mixing)
            rows[:, negative] -= product(positive + admixed / 2, reverse)
            if largest > _SMALL_ROTATION:
                positive -= product(product(positive, reverse), mixing) / 2
            rows[:, virtual] = positive + admixed
        self.energies[virtual] = energies
        return True

    def _fock_columns(self, fock: BlockMatrix, virtual: IndexArray) -> tuple[Array, Array]:
        """⟨p|F|q⟩ for these q: among themselves, and with the negative-energy p."""
        among_virtual = [np.zeros((len(virtual), 0))]
        couplings = [np.zeros((self.block.negative, 0))]
        for strip in _strips(virtual):
            images = self.coordinates(self.block.applied(fock, self.vectors[:, strip]))
            among_virtual.append(images[virtual])
            couplings.append(images[: self.block.negative].copy())
        return np.hstack(among_virtual), np.hstack(couplings)

    def diagonalise_unoccupied(self, fock: BlockMatrix, c: Array) -> None:
        """Diagonalise F in the complement of the spinors C, by shifting C above the spectrum."""
        self.vectors = np.zeros(0)
        dense = self.block.operator(fock)
        dense = dense.astype(np.result_type(dense, c), copy=False)
        shift = 2 * np.abs(dense.diagonal()).max() + 1
        # (1 − P) F (1 − P) + shift · P = F − Y C† − C Y†, with P = C C†.
        y = dense @ c
        y -= c @ (c.conj().T @ y + shift * np.eye(c.shape[1])) / 2
        dense -= np.hstack([y, c]) @ np.hstack([c, y]).conj().T
        self.energies, self.vectors = eigenpairs(dense, self.block.paired)


def _strips(array: Array) -> Iterator[Array]:
    """Views of a few rows at a time, so that temporary arrays stay small."""
    return (array[first : first + _STRIP] for first in range(0, len(array), _STRIP))


class Frame:
    """A `BlockFrame` for each symmetry block. It is large, so it changes in place."""

    def __init__(self, space: Space, fock: BlockMatrix | None = None) -> None:
        """The eigenvectors of `fock`, all unoccupied. Without it, `renew` must come first."""
        self.space = space
        self.blocks = (
            [] if fock is None else [BlockFrame.diagonalised(x, fock) for x in space.blocks]
        )
        self.open_shells: tuple[OpenShell, ...] = ()
        self.state: ScfState | None = None
        """The state whose canonical spinors it holds, if any."""

    def clear(self) -> None:
        self.blocks.clear()
        self.state = None

    def levels(self) -> list[RealArray]:
        """The positive energies of each block, in rising order."""
        return [np.sort(x.energies[x.block.negative :]) for x in self.blocks]

    def all_levels(self) -> RealArray:
        """Those of all blocks and their copies together."""
        pairs = zip(self.levels(), self.space.blocks, strict=True)
        return np.sort(np.concatenate([np.tile(x, block.copies) for x, block in pairs]))

    def spinors(self, wanted: Callable[[IndexArray, RealArray], Array]) -> Spinors:
        """Positive-energy spinors, chosen by shell and energy, over the builder's functions."""
        vectors = []
        energies = []
        for part in self.blocks:
            chosen = wanted(part.shells, part.energies)
            chosen[: part.block.negative] = False
            vectors.append(part.vectors[:, chosen])
            energies += [part.energies[chosen]] * part.block.copies
        order = np.argsort(np.concatenate(energies), kind="stable")
        return Spinors(np.concatenate(energies)[order], self.space.columns(vectors)[:, order])

    def orbitals(self) -> Orbitals:
        vectors = tuple(x.vectors[:, x.occupied] for x in self.blocks)
        shells = tuple(x.shells[x.occupied] for x in self.blocks)
        return Orbitals(self.space, vectors, shells, self.open_shells)

    def occupation_differences(self, part: BlockFrame) -> RealArray:
        """[p, occupied q]: n_q − n_p."""
        n = occupations_of(part.shells, self.open_shells)
        return n[part.occupied] - n[:, None]

    def fill(self, aufbau: Aufbau, open_shells: tuple[OpenShell, ...]) -> bool:
        """Occupy it by the aufbau principle. Returns whether that changes the state."""
        self.open_shells = open_shells
        changes = list(map(BlockFrame.fill, self.blocks, aufbau(self.levels())))
        if any(changes):
            self.state = None
        return any(changes)

    def renew(self, state: ScfState, fock: BlockMatrix) -> None:
        """Take the canonical spinors of a state, and diagonalise F among the virtual ones."""
        orbitals, energies = state.canonical()
        is_new = not self.blocks
        if is_new:
            self.blocks = [BlockFrame(x, *np.zeros((3, 0))) for x in self.space.blocks]
        for part, *occupied in zip(
            self.blocks, orbitals.vectors, energies, orbitals.shells, strict=True
        ):
            if not is_new:
                part.set_occupied(*occupied)
            if is_new or not part.diagonalise_positive(fock):
                part.diagonalise_unoccupied(fock, occupied[0])
                part.set_occupied(*occupied)
        self.open_shells = orbitals.open_shells
        self.state = state


def lowest_levels(space: Space, counts: Sequence[int]) -> Aufbau:
    """The aufbau rule for a determinant with `counts` spinors in its symmetry blocks.

    In a Kramers-restricted space, the electrons may change blocks, so only the sum counts.
    """

    def aufbau(levels: Sequence[RealArray]) -> list[IndexArray]:
        if not space.kramers_restricted:
            return [np.full(count, CLOSED) for count in counts]
        owners = np.repeat(np.arange(len(levels)), list(map(len, levels)))
        lowest = owners[np.argsort(np.concatenate(levels))[: sum(counts)]]
        return [np.full(count, CLOSED) for count in np.bincount(lowest, minlength=len(levels))]

    return aufbau
