"""Orbitals and normal modes as a Molden file, which most molecular viewers read."""

import os
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import (
    ANGULAR_LETTERS,
    KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT,
    WAVENUMBER_PER_HARTREE,
)
from relpauli.errors import InputError
from relpauli.io.files import checked_output, replacing
from relpauli.properties.real_orbitals import real_orbitals
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result, checked_result
from relpauli.system.basis import Basis

# The format has no functions beyond g.
_HIGHEST_MOMENTUM = 4
_HEADING = "[Molden Format]\n[Title]\nFrom relpauli"
_SIGNATURE = r"\[Molden Format\]\n\[Title\]\nFrom relpauli"
# In bohr.
_SAME_GEOMETRY = 1e-6


@runtime_checkable
class NormalModes(Protocol):
    """The attributes of `Vibrations` that a Molden file needs."""

    @property
    def positions(self) -> RealArray: ...
    @property
    def frequencies(self) -> RealArray: ...
    @property
    def modes(self) -> RealArray: ...
    @property
    def intensities(self) -> RealArray: ...


def write_molden(
    path: str | os.PathLike[str], result: Result, vibrations: NormalModes | None = None
) -> None:
    """Write real orbitals, and perhaps normal modes, for a viewer.

    A spinor is complex and has four components, which the format cannot hold. So these are the
    natural orbitals of the large component, ordered by energy where their occupations are equal.

    Args:
        path: The file.
        result: A converged result.
        vibrations: Its `Vibrations`.
    """
    basis = checked_result(result).uncontracted.basis
    path = checked_output(path, "Molden file", _SIGNATURE)
    sections = [_title(result), _atoms(basis), _shells(basis), _orbitals(result)]
    if vibrations is not None:
        if not isinstance(vibrations, NormalModes):
            raise InputError(f"Expected Vibrations, not {type(vibrations).__name__}.")
        here, there = result.molecule.positions, vibrations.positions
        if here.shape != there.shape or not np.allclose(here, there, 0, _SAME_GEOMETRY):
            raise InputError("The vibrations are those of another geometry than the result's.")
        sections.append(_vibrations(basis, vibrations))
    with replacing(path) as output:
        for section in sections:
            output.writelines(f"{line}\n".encode() for line in section)


def _title(result: Result) -> Iterator[str]:
    """The title is one line, since some readers take no more."""
    theory = f"{result.hamiltonian.name} {result.method.title}{accuracy_note(result.accuracy)}"
    cut = ", projected on functions up to g" * bool(result.basis.momenta.max() > _HIGHEST_MOMENTUM)
    yield f"{_HEADING}, {theory}: spin-summed natural orbitals of the large component{cut}"


def _atoms(basis: Basis) -> Iterator[str]:
    yield "[Atoms] AU"
    for number, atom in enumerate(basis.molecule.atoms, 1):
        yield f"{atom.symbol:2} {number:4} {atom.nuclear_charge:3}{_row(atom.position)}"


def _shells(basis: Basis) -> Iterator[str]:
    """Each shell is one normalised primitive."""
    yield "[GTO]"
    for number, shells in enumerate(basis.primitives, 1):
        yield f"{number} 0"
        for l, exponent in shells:
            if l <= _HIGHEST_MOMENTUM:
                yield f" {ANGULAR_LETTERS[l]} 1 1.00\n  {exponent:.15e} 1.0"
        yield ""
    yield "[5D]\n[7F]\n[9G]"


def _orbitals(result: Result) -> Iterator[str]:
    momenta = result.uncontracted.basis.momenta
    kept = momenta[momenta <= _HIGHEST_MOMENTUM]
    found = real_orbitals(result, np.repeat(momenta <= _HIGHEST_MOMENTUM, 2 * momenta + 1))
    starts = np.cumsum(2 * kept + 1) - (2 * kept + 1)
    order = np.concatenate(
        [start + _order_in_shell(l) for start, l in zip(starts, kept, strict=True)]
    )
    yield "[MO]"
    for column, energy, occupation in zip(found.coefficients[order].T, *found[1:], strict=True):
        yield f" Sym= A\n Ene= {energy:.8f}\n Spin= Alpha\n Occup= {occupation:z.8f}"
        yield "\n".join(f"{k:5} {x:.12e}" for k, x in enumerate(column.tolist(), 1))


def _order_in_shell(l: int) -> RealArray:
    """Molden has m = 0, +1, −1, +2, …, where we have −l to l. Both have x, y, z for p."""
    if l == 1:
        return np.arange(3)
    return l + np.array([0, *(sign * m for m in range(1, l + 1) for sign in (1, -1))])


def _vibrations(basis: Basis, vibrations: NormalModes) -> Iterator[str]:
    yield "[FREQ]"
    yield from (f"{WAVENUMBER_PER_HARTREE * x:12.4f}" for x in vibrations.frequencies)
    yield "[FR-COORD]"
    yield from (f"{atom.symbol:2}{_row(atom.position)}" for atom in basis.molecule.atoms)
    yield "[FR-NORM-COORD]"
    for number, mode in enumerate(vibrations.modes, 1):
        yield f"vibration {number}"
        yield from map(_row, mode)
    yield "[INT]"
    yield from (f"{KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT * x:12.4f}" for x in vibrations.intensities)


def _row(vector: object) -> str:
    return "".join(f" {x:z19.12f}" for x in np.asarray(vector))
