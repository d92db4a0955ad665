"""Roothaan's iteration, with Pulay's DIIS: build a Fock matrix, extrapolate, diagonalise."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import linalg

from relpauli.arrays import Array, RealArray
from relpauli.scf.energy import Point
from relpauli.scf.orbitals import EMPTY, FULL, Orbitals

_HISTORY = 12


class Diis:
    """The combination of recent Fock matrices whose combined error is least."""

    def __init__(self) -> None:
        self._focks: deque[Sequence[Array]] = deque(maxlen=_HISTORY)
        self._errors: deque[Array] = deque(maxlen=_HISTORY)

    def extrapolate(self, focks: Sequence[Array], errors: Sequence[Array]) -> list[Array]:
        self._focks.append(focks)
        self._errors.append(np.concatenate([error.ravel() for error in errors]))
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


def roothaan_steps(evaluate: Callable[[Orbitals], Point], orbitals: Orbitals) -> Iterator[Point]:
    diis = Diis()
    while True:
        point = evaluate(orbitals)
        yield point
        focks = diis.extrapolate(effective_focks(point), _errors(point))
        orbitals = replace(
            orbitals, vectors=tuple(linalg.eigh(fock, driver="evd")[1] for fock in focks)
        )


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
            among = np.where(members[:, None] == members, among, point.gradients[k] / step)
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
            energies[members == g], rotation = linalg.eigh(own.conj().T @ fock @ own, driver="evd")
            vectors[:, members == g] = own @ rotation
        all_vectors.append(vectors)
        all_energies.append(energies)
    return replace(orbitals, vectors=tuple(all_vectors)), all_energies


def _errors(point: Point) -> list[Array]:
    """The gradient in each block's fixed vectors, which is FD − DF for a determinant."""
    errors = []
    for k, block in enumerate(point.orbitals.space.blocks):
        vectors, filled = point.orbitals.vectors[k], point.orbitals.membership[k] != EMPTY
        columns = point.gradients[k][:, filled] * np.where(filled, 0.5, 1)[:, None]
        half = (vectors @ columns) @ vectors[:, filled].conj().T
        errors.append(np.sqrt(block.copies) * (half - half.conj().T))
    return errors
