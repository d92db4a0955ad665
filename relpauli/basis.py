"""The scalar basis: spherical Gaussians."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from relpauli.arrays import IndexArray, RealArray
from relpauli.constants import ANGULAR_LETTERS, MAX_ANGULAR_MOMENTUM
from relpauli.contraction_rules import Functions, atomic_functions, library_functions
from relpauli.elements import element_symbol
from relpauli.errors import InputError, checked_choice, checked_integer, checked_number
from relpauli.formats.basis_sets import Primitive, load_shells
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
        contraction: "none" makes each distinct exponent a shell of its own. "atomic" takes the
            atom's own spinors, with outer primitives left free. "library" takes the published
            coefficients for both components, which is unsafe for heavy elements.
    """

    molecule: Molecule
    name: str = field(compare=False)
    primitives: tuple[tuple[Primitive, ...], ...] = field(repr=False)
    """(l, exponent) of the primitive shells on each atom."""
    contraction: str
    _functions: tuple[tuple[Functions, ...], ...] = field(repr=False)
    """The contracted functions on each atom."""

    def __init__(self, molecule: Molecule, spec: BasisSpec, contraction: str = "none") -> None:
        if not isinstance(molecule, Molecule):
            raise InputError(f"molecule must be a Molecule, not {type(molecule).__name__}.")
        contraction = checked_choice("contraction", contraction, ("none", "atomic", "library"))
        sources = _sources(spec, dict.fromkeys(atom.symbol for atom in molecule.atoms))
        if contraction == "library" and not any(map(_is_named, sources.values())):
            raise InputError('contraction="library" has no effect on explicit shells.')
        elements = {x: _element(source, x, contraction) for x, source in sources.items()}
        primitives, functions = zip(*(elements[x.symbol] for x in molecule.atoms), strict=True)
        _fill(self, molecule, _describe(sources), primitives, contraction, functions)

    @property
    def size(self) -> int:
        """N, the number of scalar functions."""
        if self.contraction == "none":
            return int(np.sum(2 * self.momenta + 1))
        return sum((2 * x.l + 1) * x.size for own in self._functions for x in own)

    @property
    def uncontracted(self) -> "Basis":
        """The basis of its primitives, which the four arrays below describe."""
        if self.contraction == "none":
            return self
        return basis_from_shells(self.molecule, self.primitives, self.name)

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


def over_functions(basis: Basis, values: RealArray, axes: Iterable[int]) -> RealArray:
    """Contract these axes of integrals over the primitives."""
    if basis.contraction == "none":
        return values
    if basis.contraction == "atomic":
        raise InputError(
            "An atomic contraction has spinors for functions, and so no scalar integrals. "
            "Use basis.uncontracted."
        )
    matrix = block_diag(
        *(np.kron(x.fixed, np.eye(2 * x.l + 1)) for own in basis._functions for x in own)
    )
    for axis in axes:
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


def checked_basis(molecule: Molecule, basis: Basis | BasisSpec) -> Basis:
    if not isinstance(basis, Basis):
        return Basis(molecule, basis)
    if basis.molecule != molecule:
        raise InputError("The basis was made for another molecule.")
    return basis


def basis_from_shells(
    molecule: Molecule,
    shells: Sequence[Iterable[Primitive]],
    name: str,
    contraction: str = "none",
    functions: Sequence[Sequence[Functions]] | None = None,
) -> Basis:
    """From the shells of each atom, as in `Basis.primitives`."""
    primitives = tuple(
        _primitives(own, atom.symbol) for atom, own in zip(molecule.atoms, shells, strict=True)
    )
    functions = tuple(map(tuple, functions or [()] * len(shells)))
    return _fill(object.__new__(Basis), molecule, name, primitives, contraction, functions)


def basis_on(molecule: Molecule, basis: Basis, members: Sequence[int] | None = None) -> Basis:
    """The functions of `basis`, or of some of its atoms, on the atoms of another molecule."""
    members = range(len(molecule.atoms)) if members is None else members
    shells, functions = zip(
        *((basis.primitives[k], basis._functions[k]) for k in members), strict=True
    )
    return basis_from_shells(molecule, shells, basis.name, basis.contraction, functions)


def _fill(basis: Basis, *values: object) -> Basis:
    for own, value in zip(fields(Basis), values, strict=True):
        object.__setattr__(basis, own.name, value)
    return basis


def _is_named(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _element(
    source: Any, symbol: str, contraction: str
) -> tuple[tuple[Primitive, ...], tuple[Functions, ...]]:
    if _is_named(source):
        shells = load_shells(source, symbol)
        primitives = _primitives([(l, a) for l, pairs in shells for a, _ in pairs], symbol)
    else:
        primitives = _primitives(source, symbol)
        shells = [(l, [(exponent, 1.0)]) for l, exponent in primitives]
    if contraction == "library":
        return primitives, library_functions(primitives, shells, symbol)
    return primitives, atomic_functions(primitives, symbol) if contraction == "atomic" else ()


def _sources(spec: Any, symbols: Iterable[str]) -> dict[str, Any]:
    if _is_named(spec):
        return dict.fromkeys(symbols, spec)
    if not isinstance(spec, Mapping):
        raise InputError(f"A basis is a name, a path or a mapping by element, not {spec!r}.")
    given = {element_symbol(element): source for element, source in spec.items()}
    if len(given) < len(spec):
        raise InputError("The basis mapping names an element twice.")
    if missing := [symbol for symbol in symbols if symbol not in given]:
        raise InputError(f"The basis mapping has no entry for {', '.join(missing)}.")
    return {symbol: given[symbol] for symbol in symbols}


def _primitives(shells: Any, symbol: str) -> tuple[Primitive, ...]:
    """Sorted, with the exponents that uncontracting repeats merged."""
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
        symbol: str(source) if _is_named(source) else "explicit shells"
        for symbol, source in sources.items()
    }
    if len(set(names.values())) == 1:
        return next(iter(names.values()))
    return ", ".join(f"{symbol}: {name}" for symbol, name in names.items())
