"""The scalar basis: uncontracted, spherical Gaussians."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.constants import ANGULAR_LETTERS, MAX_ANGULAR_MOMENTUM
from relpauli.elements import element_symbol
from relpauli.errors import InputError, checked_choice, checked_integer, checked_number
from relpauli.formats.basis_sets import Primitive, load_primitives
from relpauli.molecule import Molecule

BasisSource: TypeAlias = str | os.PathLike[str]
BasisSpec: TypeAlias = BasisSource | Mapping[str, BasisSource | Iterable[tuple[int, float]]]

_EXPONENT_RANGE = (1e-8, 1e14)


@dataclass(frozen=True, init=False)
class Basis:
    """The shells of a molecule, ordered by atom, then l, then falling exponent.

    Args:
        molecule: Where the functions stand.
        spec: A Basis Set Exchange name, a file's path, or a mapping from each element to a
            name, a path or [(l, exponent), ...].
        contraction: "none": each distinct exponent is a shell of its own.
    """

    molecule: Molecule
    name: str = field(compare=False)
    primitives: tuple[tuple[Primitive, ...], ...] = field(repr=False)
    """(l, exponent) of the shells on each atom."""

    def __init__(self, molecule: Molecule, spec: BasisSpec, contraction: str = "none") -> None:
        if not isinstance(molecule, Molecule):
            raise InputError(f"molecule must be a Molecule, not {type(molecule).__name__}.")
        checked_choice("contraction", contraction, ("none",))
        sources = _sources(spec, dict.fromkeys(atom.symbol for atom in molecule.atoms))
        shells = {symbol: _primitives(source, symbol) for symbol, source in sources.items()}
        object.__setattr__(self, "molecule", molecule)
        object.__setattr__(self, "name", _describe(sources))
        object.__setattr__(self, "primitives", tuple(shells[a.symbol] for a in molecule.atoms))

    @property
    def size(self) -> int:
        """N, the number of scalar functions."""
        return int(np.sum(2 * self.momenta + 1))

    @property
    def momenta(self) -> IndexArray:
        """l of each shell."""
        return np.array([l for shells in self.primitives for l, _ in shells])

    @property
    def exponents(self) -> RealArray:
        return np.array([exponent for shells in self.primitives for _, exponent in shells])

    @property
    def shell_atoms(self) -> IndexArray:
        """The atom on which each shell stands."""
        return np.repeat(np.arange(len(self.primitives)), [len(s) for s in self.primitives])

    @property
    def offsets(self) -> IndexArray:
        """The first function of each shell."""
        widths = 2 * self.momenta + 1
        return np.cumsum(widths) - widths


def checked_basis(molecule: Molecule, basis: Basis | BasisSpec) -> Basis:
    if not isinstance(basis, Basis):
        return Basis(molecule, basis)
    if basis.molecule != molecule:
        raise InputError("The basis was made for another molecule.")
    return basis


def basis_from_shells(
    molecule: Molecule, shells: Sequence[Iterable[Primitive]], name: str
) -> Basis:
    """From the shells of each atom, as in `Basis.primitives`."""
    basis = Basis(
        molecule, {atom.symbol: x for atom, x in zip(molecule.atoms, shells, strict=True)}
    )
    object.__setattr__(basis, "name", name)
    return basis


def _sources(spec: BasisSpec, symbols: Iterable[str]) -> dict[str, Any]:
    if isinstance(spec, str | os.PathLike):
        return dict.fromkeys(symbols, spec)
    if not isinstance(spec, Mapping):
        raise InputError(f"A basis is a name, a path or a mapping by element, not {spec!r}.")
    given = {element_symbol(element): source for element, source in spec.items()}
    if len(given) < len(spec):
        raise InputError("The basis mapping names an element twice.")
    if missing := [symbol for symbol in symbols if symbol not in given]:
        raise InputError(f"The basis mapping has no entry for {', '.join(missing)}.")
    return {symbol: given[symbol] for symbol in symbols}


def _primitives(source: Any, symbol: str) -> tuple[Primitive, ...]:
    """Sorted, with the exponents that uncontracting repeats merged."""
    shells = load_primitives(source, symbol) if isinstance(source, str | os.PathLike) else source
    try:
        pairs = [(l, exponent) for l, exponent in shells]
    except (TypeError, ValueError):
        raise InputError(f"The shells of {symbol} must be [(l, exponent), ...].") from None
    if not pairs:
        raise InputError(f"The basis has no shells for {symbol}.")
    distinct = {_checked_primitive(l, exponent, symbol) for l, exponent in pairs}
    return tuple(sorted(distinct, key=lambda shell: (shell[0], -shell[1])))


def _checked_primitive(l: int, exponent: float, symbol: str) -> Primitive:
    l = checked_integer(f"An angular momentum of {symbol}", l, minimum=0)
    exponent = checked_number(f"An exponent of {symbol}", exponent)
    lowest, highest = _EXPONENT_RANGE
    if l > MAX_ANGULAR_MOMENTUM:
        raise InputError(
            f"The basis for {symbol} has l = {l}; the limit is {MAX_ANGULAR_MOMENTUM} "
            f"({ANGULAR_LETTERS[-1]} functions)."
        )
    if not lowest <= exponent <= highest:
        raise InputError(
            f"The exponent {exponent:g} of {symbol} is outside {lowest:g}…{highest:g}."
        )
    return l, exponent


def _describe(sources: Mapping[str, Any]) -> str:
    names = {
        symbol: str(source) if isinstance(source, str | os.PathLike) else "explicit shells"
        for symbol, source in sources.items()
    }
    if len(set(names.values())) == 1:
        return next(iter(names.values()))
    return ", ".join(f"{symbol}: {name}" for symbol, name in names.items())
