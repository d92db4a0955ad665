"""Nuclei, their positions and the total charge."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import ANGSTROM_PER_BOHR, FERMI_PER_BOHR
from relpauli.errors import InputError, checked_choice, checked_integer, checked_number
from relpauli.system.constraints import Constraint
from relpauli.system.elements import ATOMIC_NUMBERS, MASS_NUMBERS, element_symbol
from relpauli.system.formats.geometry.files import read_geometry, reconcile
from relpauli.system.formats.geometry.labels import Label, parse_label
from relpauli.system.formats.geometry.records import MAX_ATOMS, Site
from relpauli.system.formats.geometry.xyz import parse_sites

NUCLEAR_MODELS = ("gaussian", "point")
_BOHR_PER_UNIT = {"angstrom": 1 / ANGSTROM_PER_BOHR, "bohr": 1.0}
# In bohr. Two nuclei closer than this count as being at the same position.
_CLOSEST_APPROACH = 1e-4
# In bohr. Further out, rounding in the coordinates spoils the distances between atoms.
_LARGEST_COORDINATE = 1e7
# Three times that of the heaviest known nucleus.
_LARGEST_MASS_NUMBER = 900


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
    isotope_is_named: bool = field(default=False, compare=False)
    """Whether the user chose the mass number. Otherwise NMR takes the element's usual nucleus."""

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
        atoms: "H 0 0 0; Br 0 0 1.4144", a lone symbol, a Z-matrix, or [("H", (x, y, z)), ...].
            "@Ne" and "ghost-Ne" are ghost atoms, "D" and "C(Iso=13)" isotopes, and "H1" a name.
        charge: The total charge.
        unit: "angstrom" or "bohr".
        nucleus: "gaussian" or "point".
        mass_numbers: Isotopes other than the default, by element or by name, such as
            {"Nd": 144, "H1": 2}. They set the size of a Gaussian nucleus, the masses in
            vibrations and the nuclear moments. An isotope in an atom's own label takes precedence.
    """

    atoms: tuple[Atom, ...]
    charge: int
    nucleus: str
    multiplicity: int | None = field(default=None, compare=False)
    """2S + 1, if the geometry's file states it."""
    constraints: tuple[Constraint | str, ...] = field(default=(), compare=False)
    """The constraints in the geometry's file. A string names one that `optimize` cannot apply."""

    def __init__(
        self,
        atoms: str | Iterable[tuple[str | int, Sequence[float]]],
        charge: int = 0,
        unit: str = "angstrom",
        nucleus: str = "gaussian",
        mass_numbers: Mapping[str, int] | None = None,
    ) -> None:
        if isinstance(atoms, str):
            sites = parse_sites(atoms)
        elif isinstance(atoms, Iterable):
            sites = [_checked_site(site) for site in atoms]
        else:
            raise InputError(f"atoms must be a string or a list of (element, xyz), not {atoms!r}.")
        self._fill(_atoms(sites, unit, mass_numbers), charge, nucleus, None, ())

    def _fill(
        self,
        atoms: Sequence[Atom],
        charge: int,
        nucleus: str,
        multiplicity: int | None,
        constraints: Sequence[Constraint | str],
    ) -> None:
        object.__setattr__(self, "atoms", tuple(map(_checked_atom, atoms)))
        object.__setattr__(self, "charge", checked_integer("The charge", charge))
        object.__setattr__(self, "nucleus", checked_choice("nucleus", nucleus, NUCLEAR_MODELS))
        object.__setattr__(self, "multiplicity", multiplicity)
        object.__setattr__(self, "constraints", tuple(constraints))
        self._check_atoms()

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        charge: int | None = None,
        unit: str | None = None,
        nucleus: str = "gaussian",
        mass_numbers: Mapping[str, int] | None = None,
    ) -> Self:
        """Read an XYZ, Gaussian, ORCA, Turbomole, DIRAC, SDF or PDB file, or a Z-matrix.

        The file's charge, multiplicity and unit are used. A `charge` that disagrees wins, with a
        warning. Where neither gives them, the molecule is neutral and in ångström.
        """
        molecule = read_molecule(path, charge, unit, nucleus, mass_numbers, state_given=False)
        copy = cls.__new__(cls)  # A subclass gets an instance of its own.
        vars(copy).update(vars(molecule))
        return copy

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
        return np.array([nuclear_exponent(atom) for atom in self.atoms])

    @property
    def electrons(self) -> int:
        return sum(atom.nuclear_charge for atom in self.atoms) - self.charge

    @property
    def nuclear_repulsion(self) -> float:
        """The energy of the nuclei, which repel each other as points."""
        charges = self.nuclear_charges
        real = charges > 0
        charges = charges[real]
        distances = _distances(self.positions[real])
        return float(sum(charges[i] * charges[:i] @ (1 / r) for i, r in enumerate(distances)))

    def _check_atoms(self) -> None:
        if not self.atoms:
            raise InputError("The molecule has no atoms.")
        if len(self.atoms) > MAX_ATOMS:
            raise InputError(f"The molecule has {len(self.atoms)} atoms; the limit is {MAX_ATOMS}.")
        # A ghost has no nucleus, so it may share a position.
        real = np.flatnonzero(self.nuclear_charges)
        for second, distances in zip(real, _distances(self.positions[real]), strict=True):
            for first in real[np.flatnonzero(distances < _CLOSEST_APPROACH)]:
                names = " and ".join(f"{i + 1} ({self.atoms[i].label})" for i in (first, second))
                raise InputError(f"Atoms {names} are at the same place.")
        if self.electrons < 0:
            raise InputError(f"A charge of {self.charge} leaves {self.electrons} electrons.")


def bohr_per(unit: str) -> float:
    return _BOHR_PER_UNIT[checked_choice("unit", unit, _BOHR_PER_UNIT)]


def read_molecule(
    path: str | os.PathLike[str],
    charge: int | None,
    unit: str | None,
    nucleus: str,
    mass_numbers: Mapping[str, int] | None,
    state_given: bool,
) -> Molecule:
    """`Molecule.from_file`, for a caller that knows whether the user has chosen the state."""
    geometry = read_geometry(path)
    try:
        if unit is not None:
            unit = checked_choice("unit", unit, _BOHR_PER_UNIT)
        if charge is not None:
            charge = checked_integer("The charge", charge)
        reconcile(geometry, charge, unit, state_given)
        atoms = _atoms(geometry.sites, geometry.unit or "angstrom", mass_numbers)
        molecule = molecule_from_atoms(
            atoms, geometry.charge or 0, nucleus, geometry.multiplicity, geometry.constraints
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for message in geometry.warnings:
        warnings.warn(f"{path} {message}", stacklevel=3)
    return molecule


def molecule_from_atoms(
    atoms: Sequence[Atom],
    charge: int,
    nucleus: str,
    multiplicity: int | None = None,
    constraints: Sequence[Constraint | str] = (),
) -> Molecule:
    """A molecule in which each atom keeps its own name and mass number."""
    molecule = Molecule.__new__(Molecule)
    molecule._fill(atoms, charge, nucleus, multiplicity, constraints)
    return molecule


def moved_to(molecule: Molecule, positions: RealArray) -> Molecule:
    pairs = zip(molecule.atoms, positions, strict=True)
    atoms = [replace(atom, position=(x, y, z)) for atom, (x, y, z) in pairs]
    return molecule_from_atoms(
        atoms, molecule.charge, molecule.nucleus, molecule.multiplicity, molecule.constraints
    )


def _distances(positions: RealArray) -> Iterator[RealArray]:
    """From each point to those before it."""
    return (np.linalg.norm(positions[:i] - x, axis=1) for i, x in enumerate(positions))


def _checked_site(site: Any) -> Site:
    try:
        text, (x, y, z) = site
    except (TypeError, ValueError):
        raise InputError(f"An atom must be (element, (x, y, z)), not {site!r}.") from None
    label = parse_label(text)
    x, y, z = (checked_number(f"A coordinate of {label.symbol}", value) for value in (x, y, z))
    return Site(label, (x, y, z))


def _atoms(sites: Sequence[Site], unit: str, mass_numbers: Mapping[str, int] | None) -> list[Atom]:
    scale = bohr_per(unit)
    masses = {}
    if mass_numbers is not None:
        masses = _checked_mass_numbers(mass_numbers, [site.label for site in sites])

    atoms = []
    for label, (x, y, z) in sites:
        named = label.mass_number
        if named is None:
            named = masses.get(label.name.lower(), masses.get(label.symbol.lower()))
        mass_number = MASS_NUMBERS[label.symbol] if named is None else named
        position = (scale * x, scale * y, scale * z)
        atoms.append(
            Atom(label.symbol, position, mass_number, label.ghost, label.name, named is not None)
        )
    return atoms


def _checked_mass_numbers(given: Mapping[str, int], labels: Sequence[Label]) -> dict[str, int]:
    """By symbol or name, in lower case."""
    if not isinstance(given, Mapping):
        raise InputError(f'mass_numbers must be a mapping such as {{"Nd": 144}}, not {given!r}.')
    masses = {}
    for text, value in given.items():
        wanted = parse_label(text)
        if wanted.ghost or wanted.mass_number is not None:
            raise InputError(f"mass_numbers takes elements and names such as H1, not {text!r}.")
        key = wanted.name or wanted.symbol
        mass = checked_integer(f"The mass number of {key}", value, ATOMIC_NUMBERS[wanted.symbol])
        named = [x for x in labels if key.lower() in (x.symbol.lower(), x.name.lower())]
        if not named:
            raise InputError(f"mass_numbers names {key}, which is not in the molecule.")
        if all(label.mass_number not in (None, mass) for label in named):
            raise InputError(f"mass_numbers names {key}, but its label gives another isotope.")
        masses[key.lower()] = mass
    return masses


def _checked_atom(atom: Atom) -> Atom:
    """The atom with plain Python numbers, if they are in range."""
    symbol = element_symbol(atom.symbol)
    x, y, z = (checked_number(f"A coordinate of {symbol}", value) for value in atom.position)
    if max(abs(x), abs(y), abs(z)) > _LARGEST_COORDINATE:
        raise InputError(f"{symbol} is more than {_LARGEST_COORDINATE:g} bohr from the origin.")
    mass = checked_integer(f"The mass number of {symbol}", atom.mass_number, ATOMIC_NUMBERS[symbol])
    if mass > _LARGEST_MASS_NUMBER:
        raise InputError(f"The mass number of {symbol} is too large: {mass}.")
    return replace(
        atom, symbol=symbol, position=(x, y, z), mass_number=mass, ghost=bool(atom.ghost)
    )


def nuclear_exponent(atom: Atom) -> float:
    """ζ of a Gaussian nucleus, with the root-mean-square radius of Visscher and Dyall."""
    radius = (0.836 * np.cbrt(atom.mass_number) + 0.570) / FERMI_PER_BOHR
    return float(1.5 / radius**2)
