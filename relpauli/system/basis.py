"""The scalar basis: spherical Gaussians."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from relpauli.arrays import IndexArray, RealArray
from relpauli.constants import ANGULAR_LETTERS, MAX_ANGULAR_MOMENTUM
from relpauli.errors import (
    InputError,
    checked_choice,
    checked_flag,
    checked_integer,
    checked_number,
)
from relpauli.system.contraction_rules import (
    Functions,
    atomic_functions,
    free_functions,
    library_functions,
)
from relpauli.system.formats.basis_files.entries import ContractedShell
from relpauli.system.formats.basis_sets import (
    Primitive,
    asks_for_uncontracted,
    check_exponent,
    load_shells,
)
from relpauli.system.molecule import Atom, Molecule
from relpauli.system.tight_functions import TIGHT_SUFFIX, tight_primitives

BasisSource: TypeAlias = str | os.PathLike[str]
BasisSpec: TypeAlias = BasisSource | Mapping[str, BasisSource | Iterable[tuple[int, float]]]

_AtomShells: TypeAlias = tuple[tuple[Primitive, ...], tuple[Functions, ...]]


class _Selector(NamedTuple):
    """The atoms that a key of a basis mapping names. An empty field is no restriction.

    Of two selectors that match one atom, the greater is the more specific, and wins.
    """

    label: str = ""
    ghost: bool = False
    mass_number: int = 0
    symbol: str = ""

    def matches(self, atom: Atom) -> bool:
        return (
            self.label in ("", atom.name.lower())
            and (atom.ghost or not self.ghost)
            and self.mass_number in (0, atom.mass_number)
            and self.symbol in ("", atom.symbol)
        )


@dataclass(frozen=True, init=False)
class Basis:
    """The shells of a molecule, ordered by atom, then l, then falling exponent.

    Args:
        molecule: Where the functions stand.
        spec: A Basis Set Exchange name, a file's path, or a mapping to names, paths or
            [(l, exponent), ...]. Its keys are labels ("H1"), ghosts ("@Ne"), elements and
            "default", and an atom takes the first of these that matches it.
        contraction: "none" makes each distinct exponent a shell of its own. "atomic" takes the
            atom's own spinors, with outer primitives left free. "library" takes the published
            coefficients for both components, which is unsafe for heavy elements.
        tight: Add s and p functions that reach into each nucleus, for hyperfine tensors and
            parity-odd operators.
    """

    molecule: Molecule
    name: str = field(compare=False)
    primitives: tuple[tuple[Primitive, ...], ...] = field(repr=False)
    """(l, exponent) of the primitive shells on each atom."""
    contraction: str
    _functions: tuple[tuple[Functions, ...], ...] = field(repr=False)
    """The contracted functions on each atom."""

    def __init__(
        self, molecule: Molecule, spec: BasisSpec, contraction: str = "none", *, tight: bool = False
    ) -> None:
        if not isinstance(molecule, Molecule):
            raise InputError(f"molecule must be a Molecule, not {type(molecule).__name__}.")
        contraction = checked_choice("contraction", contraction, ("none", "atomic", "library"))
        checked_flag("tight", tight)
        keys, sources = _assignments(spec, molecule.atoms)
        _check_contraction_matters(contraction, sources.values())
        shells: dict[int, _AtomShells] = {}
        # Each name or file is read once, for all the atoms that take it.
        for source, members in _grouped(keys, sources):
            atoms = [molecule.atoms[k] for k in members]
            shells.update(zip(members, _shells_of(atoms, source, contraction, tight), strict=True))
        primitives, functions = zip(*(shells[k] for k in range(len(keys))), strict=True)
        name = _describe(sources) + TIGHT_SUFFIX * tight
        _fill(self, molecule, name, primitives, contraction, functions)

    @property
    def size(self) -> int:
        """N, the number of scalar functions."""
        if self.contraction == "none":
            return int(np.sum(2 * self.momenta + 1))
        return sum((2 * x.l + 1) * x.size for on_atom in self._functions for x in on_atom)

    @property
    def uncontracted(self) -> "Basis":
        """The basis of its primitives. The four arrays below always describe the primitives."""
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


def function_atoms(basis: Basis) -> IndexArray:
    """The atom on which each primitive function stands."""
    return np.repeat(basis.shell_atoms, 2 * basis.momenta + 1)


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
        *(np.kron(x.fixed, np.eye(2 * x.l + 1)) for on_atom in basis._functions for x in on_atom)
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
        _primitives(x, atom.symbol) for atom, x in zip(molecule.atoms, shells, strict=True)
    )
    functions = tuple(map(tuple, functions or [()] * len(shells)))
    return _fill(object.__new__(Basis), molecule, name, primitives, contraction, functions)


def basis_on(molecule: Molecule, basis: Basis, members: Sequence[int] | None = None) -> Basis:
    """The functions of `basis`, or of some of its atoms, on the atoms of another molecule."""
    members = range(len(molecule.atoms)) if members is None else members
    shells = [basis.primitives[k] for k in members]
    functions = [basis._functions[k] for k in members]
    return basis_from_shells(molecule, shells, basis.name, basis.contraction, functions)


def _fill(basis: Basis, *values: object) -> Basis:
    for attribute, value in zip(fields(Basis), values, strict=True):
        object.__setattr__(basis, attribute.name, value)
    return basis


def _is_named(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _assignments(spec: Any, atoms: Sequence[Atom]) -> tuple[list[str], dict[str, Any]]:
    """The key that each atom takes, and the name, path or shells under each of those keys."""
    if _is_named(spec):
        spec = {"default": spec}
    if not isinstance(spec, Mapping):
        raise InputError(f"A basis is a name, a path or a mapping by element, not {spec!r}.")
    given: dict[_Selector, Any] = {}
    for key in spec:
        selector = _selector(key)
        if selector in given:
            kind = "an element" if selector.symbol else "the default"
            raise InputError(
                f"The basis mapping names {kind} twice: {given[selector]!r} and {key!r}."
            )
        # One mapping by element may serve many molecules, but a stray label is a mistake.
        is_specific = selector != _Selector(symbol=selector.symbol)
        if is_specific and not any(map(selector.matches, atoms)):
            raise InputError(f"The basis mapping names {key!r}, which matches no atom.")
        given[selector] = key
    keys = []
    sources = {}
    missing = {}
    for atom in atoms:
        selector = max((x for x in given if x.matches(atom)), default=None)
        if selector is None:
            missing[atom.name or atom.symbol] = None
            continue
        is_element = selector == _Selector(symbol=atom.symbol)
        key = atom.symbol if is_element else str(given[selector])
        keys.append(key)
        sources[key] = spec[given[selector]]
    if missing:
        raise InputError(
            f'The basis mapping has no entry for {", ".join(missing)}, and no "default".'
        )
    return keys, sources


def _selector(key: Any) -> _Selector:
    if str(key).strip().lower() == "default":
        return _Selector()
    try:
        (atom,) = Molecule([(key, (0, 0, 0))]).atoms
    except InputError as error:
        raise InputError(
            f'A key of the basis mapping is no element, label or "default". {error}'
        ) from None
    isotope = atom.mass_number if atom.isotope_is_named else 0
    return _Selector(atom.name.lower(), atom.ghost, isotope, atom.symbol)


def _grouped(keys: Sequence[str], sources: Mapping[str, Any]) -> list[tuple[Any, list[int]]]:
    """Each distinct source, with the indices of the atoms that take it."""
    groups: dict[object, tuple[Any, list[int]]] = {}
    for index, key in enumerate(keys):
        source = sources[key]
        identity = source if _is_named(source) else id(source)
        groups.setdefault(identity, (source, []))[1].append(index)
    return list(groups.values())


def _check_contraction_matters(contraction: str, sources: Collection[Any]) -> None:
    named = [source for source in sources if _is_named(source)]
    if contraction == "library" and not named:
        raise InputError('contraction="library" has no effect on explicit shells.')
    affected = named if contraction == "library" else sources
    if contraction != "none" and all(map(_stays_uncontracted, affected)):
        raise InputError(
            f'{named[0]} asks for no contraction, which contradicts contraction="{contraction}". '
            "Leave out the prefix or the option."
        )


def _stays_uncontracted(source: Any) -> bool:
    return _is_named(source) and asks_for_uncontracted(source)


def _shells_of(
    atoms: Sequence[Atom], source: Any, contraction: str, tight: bool
) -> list[_AtomShells]:
    """The primitives and the contracted functions of atoms that take one name, file or list."""
    kinds = list({(atom.symbol, atom.name, atom.ghost): atom for atom in atoms}.values())
    published: list[list[ContractedShell]]
    if _is_named(source):
        published = load_shells(source, kinds)
    else:
        explicit = _primitives(source, atoms[0].symbol)
        published = [[(l, [(exponent, 1.0)]) for l, exponent in explicit]] * len(kinds)
    found = {}
    for atom, shells in zip(kinds, published, strict=True):
        primitives = _primitives([(l, a) for l, pairs in shells for a, _ in pairs], atom.symbol)
        if tight:
            more = tight_primitives(atom, primitives)
            shells = [*shells, *((l, [(exponent, 1.0)]) for l, exponent in more)]
            primitives = _primitives([*primitives, *more], atom.symbol)
        if contraction == "none":
            functions: tuple[Functions, ...] = ()
        elif _stays_uncontracted(source):
            functions = free_functions(primitives)
        elif contraction == "library":
            functions = library_functions(primitives, shells, atom.symbol)
        else:
            functions = atomic_functions(primitives, atom.symbol)
        found[atom.symbol, atom.name, atom.ghost] = (primitives, functions)
    return [found[atom.symbol, atom.name, atom.ghost] for atom in atoms]


def _primitives(shells: Any, symbol: str) -> tuple[Primitive, ...]:
    """The distinct primitives, checked and sorted. Contracted shells often share exponents."""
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
    if l > MAX_ANGULAR_MOMENTUM:
        raise InputError(
            f"The basis for {symbol} has l = {l}; the limit is {MAX_ANGULAR_MOMENTUM} "
            f"({ANGULAR_LETTERS[-1]} functions)."
        )
    check_exponent("The exponent", exponent, symbol)
    return l, exponent


def _describe(sources: Mapping[str, Any]) -> str:
    names = {
        key: str(source) if _is_named(source) else "explicit shells"
        for key, source in sources.items()
    }
    if len(set(names.values())) == 1:
        return next(iter(names.values()))
    return ", ".join(f"{key}: {name}" for key, name in names.items())
