"""Roothaan's iteration, with Pulay's DIIS: build a Fock matrix, extrapolate, diagonalise."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.scf.orbitals import EMPTY, FULL, Orbitals, closed_membership
from relpauli.scf.state import Point

_HISTORY = 12


class Diis:
    """The combination of recent Fock matrices whose combined error is least."""

    def __init__(self) -> None:
        self._focks: deque[Sequence[Array]] = deque(maxlen=_HISTORY)
        self._errors: deque[Array] = deque(maxlen=_HISTORY)

    def shift(self, focks: Sequence[Array], errors: Array) -> None:
        """Correct the history for a change in the lagging terms."""
        for k in range(len(self._errors)):
            self._focks[k] = list(map(np.add, self._focks[k], focks))
            self._errors[k] = self._errors[k] + errors

    def extrapolate(self, focks: Sequence[Array], errors: Array) -> list[Array]:
        self._focks.append(focks)
        self._errors.append(errors)
        weights = self._weights()
        return [
            reduce(np.add, map(np.multiply, weights, history))
            for history in zip(*self._focks, strict=True)
        ]

    def _weights(self) -> RealArray:
        overlaps = np.array([[np.vdot(a, b).real for a in self._errors] for b in self._errors])
        # Errors span many orders of magnitude, so solve on a unit diagonal.
        scale = 1 / np.sqrt(overlaps.diagonal() + 1e-200)
        scaled = overlaps * scale * scale[:, None] + 1e-12 * np.eye(len(scale))
        weights = scale * np.linalg.solve(scaled, scale / scale.max())
        return weights / weights.sum()


class Roothaan:
    """Each step fills the lowest orbitals or, with `follow`, those most like the first ones."""

    def __init__(self, start: Orbitals, follow: bool) -> None:
        self._diis, self._start, self._follow = Diis(), start, follow

    def step(self, point: Point, before_refresh: Point) -> Orbitals:
        focks, errors = effective_focks(before_refresh), _errors(before_refresh)
        extrapolated = self._diis.extrapolate(focks, errors)
        if before_refresh is not point:
            # The whole history lacks this change, so no mixture of it can make up for it.
            changes = list(map(np.subtract, effective_focks(point), focks))
            self._diis.shift(changes, _errors(point) - errors)
            extrapolated = list(map(np.add, extrapolated, changes))
        energies, vectors = zip(*map(np.linalg.eigh, extrapolated), strict=True)
        orbitals = replace(self._start, vectors=vectors)
        return _following(orbitals, self._start) if self._follow else _lowest(orbitals, energies)


def eigenvectors(hermitian: Array) -> Array:
    return np.linalg.eigh(hermitian)[1]


def _lowest(orbitals: Orbitals, energies: Sequence[RealArray]) -> Orbitals:
    space, counts = orbitals.space, [int(np.sum(x == FULL)) for x in orbitals.membership]
    if (shared := space.shared_out(counts, energies)) == counts:
        return orbitals
    return replace(orbitals, membership=closed_membership(space, shared))


def _following(orbitals: Orbitals, reference: Orbitals) -> Orbitals:
    """Give each group the orbitals that overlap it most in the reference."""
    membership = []
    for block, new, old, members in zip(
        orbitals.space.blocks,
        orbitals.vectors,
        reference.vectors,
        reference.membership,
        strict=True,
    ):
        chosen = np.full(block.size, EMPTY)
        for g in np.unique(members[members != EMPTY]):
            free = block.negative + np.flatnonzero(chosen[block.negative :] == EMPTY)
            overlaps = np.linalg.norm(old[:, members == g].conj().T @ new[:, free], axis=0)
            chosen[free[np.argsort(-overlaps)[: np.sum(members == g)]]] = g
        membership.append(chosen)
    return replace(orbitals, membership=tuple(membership))


def effective_focks(point: Point) -> list[Array]:
    """For each block, one operator whose eigenvectors are the orbitals once the gradient is zero.

    For a determinant it is F. With open shells it has F_g within group g, and the gradient,
    divided by the difference in occupation, between groups.
    """
    orbitals, focks = point.orbitals, []
    for k, block in enumerate(orbitals.space.blocks):
        vectors, members, n = orbitals.vectors[k], orbitals.membership[k], orbitals.occupations[k]
        fock = block.project(point.focks[FULL])
        if members.max() > FULL:
            among = vectors.conj().T @ fock @ vectors
            for g in np.unique(members[members > FULL]):
                own = vectors[:, members == g]
                among[np.ix_(members == g, members == g)] = (
                    own.conj().T @ block.project(point.focks[g]) @ own
                )
            step = n - n[:, None]
            order = np.sign(np.arange(len(n))[:, None] - np.arange(len(n)))
            step = np.where(np.abs(step) > 0.01, step, np.where(order, order, 1) / 2)
            gradient = np.zeros_like(among)
            gradient[:, members != EMPTY] = point.gradients[k]
            among = np.where(
                members[:, None] == members, among, (gradient - gradient.conj().T) / step
            )
            fock = vectors @ among @ vectors.conj().T
        focks.append(fock)
    return focks


def canonical(point: Point) -> tuple[Orbitals, list[RealArray]]:
    """The same state, with F_g diagonal within each group, and the orbital energies."""
    orbitals, all_vectors, all_energies = point.orbitals, [], []
    for block, old, members in zip(
        orbitals.space.blocks, orbitals.vectors, orbitals.membership, strict=True
    ):
        vectors, energies = old.astype(np.result_type(old, *point.focks)), np.empty(len(members))
        common = block.project(point.focks[FULL])
        for g in np.unique(members):
            own, fock = old[:, members == g], block.project(point.focks[g]) if g > FULL else common
            energies[members == g], rotation = np.linalg.eigh(own.conj().T @ fock @ own)
            vectors[:, members == g] = own @ rotation
        all_vectors.append(vectors)
        all_energies.append(energies)
    return replace(orbitals, vectors=tuple(all_vectors)), all_energies


def _errors(point: Point) -> Array:
    """The gradient in each block's fixed vectors, which is FD − DF for a determinant."""
    errors = []
    for k, block in enumerate(point.orbitals.space.blocks):
        vectors, filled = point.orbitals.vectors[k], point.orbitals.membership[k] != EMPTY
        half = (vectors @ point.gradients[k]) @ vectors[:, filled].conj().T
        errors.append(np.sqrt(block.copies) * (half - half.conj().T).ravel())
    return np.concatenate(errors)
