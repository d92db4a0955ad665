"""Which functions a contracted basis has. Each is a sum over the primitives of one l."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relpauli.errors import InputError
from relpauli.system.configurations import fitted_to, ground_configuration
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.formats.basis_files.entries import ContractedShell
from relpauli.system.formats.basis_sets import Primitive, coefficient_rows, primitive_overlap

# Bonding changes the outer part of an atom's spinors. So each l leaves uncontracted its primitives
# with an exponent below the first number, and at least as many as the second.
_FREE_BELOW = 2.0
_FEWEST_FREE = 2


class Functions(NamedTuple):
    """The radial functions of one l on one atom."""

    l: int
    subshells: int
    """How many of them are occupied spinors of the free atom. These come first."""
    fixed: tuple[tuple[float, ...], ...]
    """The rest, as [function][primitive]. They serve both components."""

    @property
    def size(self) -> int:
        return self.subshells + len(self.fixed)


def library_functions(
    primitives: Sequence[Primitive], shells: Sequence[ContractedShell], symbol: str
) -> tuple[Functions, ...]:
    """The published shells, normalised."""
    found = []
    for l, exponents in _by_momentum(primitives).items():
        a = np.array(exponents)
        rows = coefficient_rows([pairs for k, pairs in shells if k == l], a)
        squares = np.einsum("fa,ab,fb->f", rows, primitive_overlap(a, l), rows)
        if not np.all(np.isfinite(squares)) or np.linalg.matrix_rank(rows) < len(rows):
            raise InputError(f"The published l = {l} functions of {symbol} are not independent.")
        rows = rows / np.sqrt(squares)[:, None]
        found.append(Functions(l, 0, tuple(map(tuple, rows.tolist()))))
    return tuple(found)


def free_functions(primitives: Sequence[Primitive]) -> tuple[Functions, ...]:
    """Each primitive alone, for an uncontracted atom in a contracted basis."""
    return tuple(
        Functions(l, 0, tuple(map(tuple, np.eye(len(exponents)).tolist())))
        for l, exponents in _by_momentum(primitives).items()
    )


def atomic_functions(primitives: Sequence[Primitive], symbol: str) -> tuple[Functions, ...]:
    """One function for each subshell of the neutral atom, and then the outer primitives."""
    by_l = _by_momentum(primitives)
    found = []
    counts = {l: len(exponents) for l, exponents in by_l.items()}
    occupied = Counter(x.l for x in fitted_to(ground_configuration(ATOMIC_NUMBERS[symbol]), counts))
    for l, exponents in by_l.items():
        free = max(sum(a < _FREE_BELOW for a in exponents), _FEWEST_FREE)
        subshells = occupied[l] if occupied[l] + free < counts[l] else 0
        rows = np.eye(counts[l])[-free if subshells else 0 :]
        found.append(Functions(l, subshells, tuple(map(tuple, rows.tolist()))))
    return tuple(found)


def _by_momentum(primitives: Sequence[Primitive]) -> dict[int, list[float]]:
    return {l: [a for k, a in primitives if k == l] for l, _ in primitives}
