"""Nuclei, their positions and the total charge."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import ANGSTROM_PER_BOHR, FERMI_PER_BOHR
from relpauli.elements import ATOMIC_NUMBERS, MASS_NUMBERS, element_symbol
from relpauli.errors import InputError, checked_choice, checked_integer, checked_number
from relpauli.formats.text import read_text
from relpauli.formats.xyz import parse_label, parse_sites, parse_xyz

NUCLEAR_MODELS = ("gaussian", "point")
_BOHR_PER_UNIT = {"angstrom": 1 / ANGSTROM_PER_BOHR, "bohr": 1.0}
MAX_ATOMS = 5000
_CLOSEST_APPROACH = 1e-4
_LARGEST_COORDINATE = 1e7


@dataclass(frozen=True)
class Atom:
    """One centre. A ghost carries its element's functions, but no charge."""

    symbol: str
    position: tuple[float, float, float]
    """In bohr."""
    mass_number: int
    ghost: bool = False
    name: str = field(default="", compare=False)
    """The user's label, such as "H1" or "H_b", without ghost marks or isotope. It may be empty."""

    @property
    def nuclear_charge(self) -> int:
        return 0 if self.ghost else ATOMIC_NUMBERS[self.symbol]

    @property
    def label(self) -> str:
        return f"@{self.symbol}" if self.ghost else self.symbol


@dataclass(frozen=True, init=False)
class Molecule:
    """An immutable molecule.

    Args:
        atoms: "H 0 0 0; Br 0 0 1.4144", a lone symbol, or [("H", (x, y, z)), ...].
            "@Ne" and "ghost-Ne" are ghost atoms.
        charge: The total charge.
        unit: "angstrom" or "bohr".
        nucleus: "gaussian" or "point".
        mass_numbers: Isotopes other than the default, such as {"Nd": 144}. They set the size
            of a Gaussian nucleus.
    """

    atoms: tuple[Atom, ...]
    charge: int
    nucleus: str
    multiplicity: int | None = field(default=None, compare=False)
    """2S + 1, if the geometry's file states it."""

    def __init__(
        self,
        atoms: str | Iterable[tuple[str | int, Sequence[float]]],
        charge: int = 0,
        unit: str = "angstrom",
        nucleus: str = "gaussian",
        mass_numbers: Mapping[str, int] | None = None,
    ) -> None:
        scale = bohr_per(unit)
        sites = parse_sites(atoms) if isinstance(atoms, str) else atoms
        masses = _checked_mass_numbers({} if mass_numbers is None else mass_numbers)
        if not isinstance(sites, Iterable):
            raise InputError(f"atoms must be a string or a list of (element, xyz), not {atoms!r}.")
        self._fill([_atom(site, scale, masses) for site in sites], charge, nucleus, None)
        self._check_isotopes_matter(masses)

    def _fill(
        self, atoms: Sequence[Atom], charge: int, nucleus: str, multiplicity: int | None
    ) -> None:
        object.__setattr__(self, "atoms", tuple(map(_checked_atom, atoms)))
        object.__setattr__(self, "charge", checked_integer("The charge", charge))
        object.__setattr__(self, "nucleus", checked_choice("nucleus", nucleus, NUCLEAR_MODELS))
        object.__setattr__(self, "multiplicity", multiplicity)
        self._check_atoms()

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        charge: int = 0,
        unit: str | None = None,
        nucleus: str = "gaussian",
        mass_numbers: Mapping[str, int] | None = None,
    ) -> Self:
        """Read an XYZ file. It is in ångström unless `unit` or its first line says otherwise."""
        sites, stated = parse_xyz(read_text(path), str(path))
        if unit is not None and stated not in (None, checked_choice("unit", unit, _BOHR_PER_UNIT)):
            raise InputError(f"{path} says that it is in {stated}, but the unit given is {unit}.")
        try:
            return cls(sites, charge, unit or stated or "angstrom", nucleus, mass_numbers)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def positions(self) -> RealArray:
        """(atoms, 3), in bohr."""
        return np.array([atom.position for atom in self.atoms])

    @property
    def nuclear_charges(self) -> RealArray:
        return np.array([atom.nuclear_charge for atom in self.atoms], dtype=float)

    @property
    def nuclear_exponents(self) -> RealArray:
        """ζ of each nuclear charge distribution exp(−ζr²). It is infinite for a point."""
        if self.nucleus == "point":
            return np.full(len(self.atoms), math.inf)
        masses = np.array([atom.mass_number for atom in self.atoms])
        radii = (0.836 * np.cbrt(masses) + 0.570) / FERMI_PER_BOHR
        return 1.5 / radii**2

    @property
    def electrons(self) -> int:
        return sum(atom.nuclear_charge for atom in self.atoms) - self.charge

    @property
    def nuclear_repulsion(self) -> float:
        """The energy of the nuclei, which repel each other as points."""
        charges = self.nuclear_charges
        return float(
            sum(charges[i] * charges[:i] @ (1 / r) for i, r in enumerate(self._distances()))
        )

    def _distances(self) -> Iterator[RealArray]:
        """From each atom to those before it."""
        positions = self.positions
        return (np.linalg.norm(positions[:i] - x, axis=1) for i, x in enumerate(positions))

    def _check_atoms(self) -> None:
        if not self.atoms:
            raise InputError("The molecule has no atoms.")
        if len(self.atoms) > MAX_ATOMS:
            raise InputError(f"The molecule has {len(self.atoms)} atoms; the limit is {MAX_ATOMS}.")
        for second, distances in enumerate(self._distances()):
            for first in np.flatnonzero(distances < _CLOSEST_APPROACH):
                names = " and ".join(f"{i + 1} ({self.atoms[i].label})" for i in (first, second))
                raise InputError(f"Atoms {names} are at the same place.")
        if self.electrons < 0:
            raise InputError(f"A charge of {self.charge} leaves {self.electrons} electrons.")

    def _check_isotopes_matter(self, masses: Mapping[str, int]) -> None:
        if masses and self.nucleus == "point":
            raise InputError("mass_numbers has no effect on point nuclei.")
        if absent := set(masses) - {atom.symbol for atom in self.atoms}:
            raise InputError(f"mass_numbers names {min(absent)}, which is not in the molecule.")


def bohr_per(unit: str) -> float:
    return _BOHR_PER_UNIT[checked_choice("unit", unit, _BOHR_PER_UNIT)]


def molecule_from_atoms(
    atoms: Sequence[Atom], charge: int, nucleus: str, multiplicity: int | None = None
) -> Molecule:
    """A molecule in which each atom keeps its own name and mass number."""
    molecule = Molecule.__new__(Molecule)
    molecule._fill(atoms, charge, nucleus, multiplicity)
    return molecule


def moved_to(molecule: Molecule, positions: RealArray) -> Molecule:
    pairs = zip(molecule.atoms, positions, strict=True)
    atoms = [replace(atom, position=(x, y, z)) for atom, (x, y, z) in pairs]
    return molecule_from_atoms(atoms, molecule.charge, molecule.nucleus, molecule.multiplicity)


def _checked_mass_numbers(given: Mapping[str, int]) -> dict[str, int]:
    if not isinstance(given, Mapping):
        raise InputError(f'mass_numbers must be a mapping such as {{"Nd": 144}}, not {given!r}.')
    return {
        symbol: checked_integer(f"The mass number of {symbol}", mass, ATOMIC_NUMBERS[symbol])
        for symbol, mass in zip(map(element_symbol, given), given.values(), strict=True)
    }


def _atom(site: Any, scale: float, masses: Mapping[str, int]) -> Atom:
    try:
        label, (x, y, z) = site
    except (TypeError, ValueError):
        raise InputError(f"An atom must be (element, (x, y, z)), not {site!r}.") from None
    symbol, ghost, name = parse_label(label)
    x, y, z = (scale * checked_number(f"A coordinate of {symbol}", value) for value in (x, y, z))
    return Atom(symbol, (x, y, z), masses.get(symbol, MASS_NUMBERS[symbol]), ghost, name)


def _checked_atom(atom: Atom) -> Atom:
    """The atom with plain Python numbers, if they are in range."""
    symbol = element_symbol(atom.symbol)
    x, y, z = (checked_number(f"A coordinate of {symbol}", value) for value in atom.position)
    if max(abs(x), abs(y), abs(z)) > _LARGEST_COORDINATE:
        raise InputError(f"{symbol} is more than {_LARGEST_COORDINATE:g} bohr from the origin.")
    mass = checked_integer(f"The mass number of {symbol}", atom.mass_number, ATOMIC_NUMBERS[symbol])
    return Atom(symbol, (x, y, z), mass, bool(atom.ghost), atom.name)
