"""Which terms a calculation includes."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import SPEED_OF_LIGHT
from relpauli.errors import InputError, checked_choice, checked_flag, checked_number
from relpauli.system.molecule import Molecule

Vector: TypeAlias = tuple[float, float, float]

_TWO_ELECTRON_TERMS = {
    "nonrelativistic": ("llll",),
    "bare-coulomb": ("llll",),
    "dirac-coulomb": ("llll", "llss", "ssss"),
    "dirac-coulomb-no-ssss": ("llll", "llss"),
    "dirac-coulomb-gaunt": ("llll", "llss", "ssss", "gaunt"),
    "dirac-coulomb-gaunt-no-ssss": ("llll", "llss", "gaunt"),
    "dirac-coulomb-breit": ("llll", "llss", "ssss", "gaunt", "gauge"),
    "dirac-coulomb-breit-no-ssss": ("llll", "llss", "gaunt", "gauge"),
}
HAMILTONIAN_NAMES = tuple(_TWO_ELECTRON_TERMS)
TERM_NAMES = tuple(dict.fromkeys(x for terms in _TWO_ELECTRON_TERMS.values() for x in terms))
"""Each is a file in `fock/terms`."""
DEFAULT_HAMILTONIAN = "dirac-coulomb-gaunt"

ONE_ELECTRON_SPIN_ORBIT = "one_electron_spin_orbit"
_SPIN_PIECES = {
    "llss": (("coulomb_spin_own_orbit",), ()),
    "ssss": (("coulomb_spin_own_orbit",), ("coulomb_spin_spin",)),
    "gaunt": (("gaunt_spin_own_orbit", "gaunt_spin_other_orbit"), ("gaunt_spin_spin",)),
    "gauge": (("gauge_spin_own_orbit", "gauge_spin_other_orbit"), ("gauge_spin_spin",)),
}

# Beyond this, rounding in the rest energy 2c² is larger than the relativistic effect.
_LARGEST_SPEED_OF_LIGHT = 1e5
# For a neutral molecule. A stronger electric field leaves no valence electron bound, and a stronger
# magnetic one squeezes the orbitals into needles that atomic basis sets cannot describe.
_STRONGEST_ELECTRIC_FIELD = 1.0
_STRONGEST_MAGNETIC_FIELD = 10.0
# In bohr. The basis error of a common gauge origin grows as the square of its distance.
_FARTHEST_GAUGE_ORIGIN = 100.0
# In bohr. Nuclei this near to one line along the field count as lying on it.
_ON_AXIS = 1e-5


@dataclass(frozen=True)
class Hamiltonian:
    """An immutable choice of Hamiltonian. Everything is in atomic units.

    Args:
        name: "nonrelativistic", "bare-coulomb", "dirac-coulomb", "dirac-coulomb-gaunt" or
            "dirac-coulomb-breit". The last three take the suffix "-no-ssss", which drops (SS|SS).
        speed_of_light: c.
        spin_free: Keep only the terms that are invariant under spin rotations. That includes the
            σ₁·σ₂ part of the spin–spin interaction.
        electric_field: A uniform field, (x, y, z).
        magnetic_field: A uniform field, (x, y, z), in units of 2.35e5 T.
        gauge_origin: Where that field's vector potential is zero, in bohr. By default it is the
            centre of nuclear charge. It must be given for a molecule, unless that is linear and
            lies along the field.
        omit: Single pieces to leave out, such as ["gaunt_spin_spin"]; see `spin_pieces`.
        qed: Add model potentials for vacuum polarisation (Uehling's) and the electron's
            self-energy (Flambaum and Ginges's).
    """

    name: str
    speed_of_light: float = SPEED_OF_LIGHT
    spin_free: bool = False
    electric_field: Vector | None = None
    magnetic_field: Vector | None = None
    _: KW_ONLY
    gauge_origin: Vector | None = None
    omit: tuple[str, ...] = ()
    qed: bool = False

    def __post_init__(self) -> None:
        def keep(field: str, value: object) -> None:
            object.__setattr__(self, field, value)

        keep("name", checked_choice("Hamiltonian", self.name, HAMILTONIAN_NAMES))
        keep("speed_of_light", self._checked_speed_of_light())
        checked_flag("spin_free", self.spin_free)
        keep("omit", self._checked_omissions())
        for field in ("electric_field", "magnetic_field", "gauge_origin"):
            keep(field, _checked_vector(field, getattr(self, field)))
        if self.gauge_origin is not None and self.magnetic_field is None:
            raise InputError("gauge_origin has no effect without a magnetic field.")
        if self.magnetic_field is not None and not self.relativistic:
            raise InputError("A magnetic field needs a relativistic Hamiltonian.")
        if checked_flag("qed", self.qed) and not self.relativistic:
            raise InputError("QED needs a relativistic Hamiltonian.")

    @property
    def relativistic(self) -> bool:
        return self.name != "nonrelativistic"

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of its two-electron terms."""
        return _TWO_ELECTRON_TERMS[self.name]

    @property
    def spin_pieces(self) -> tuple[str, ...]:
        """The names of the spin-dependent pieces that `omit` takes."""
        names = (name for term in self.terms for part in spin_pieces_of(term) for name in part)
        return (ONE_ELECTRON_SPIN_ORBIT, *dict.fromkeys(names)) if self.relativistic else ()

    def _checked_speed_of_light(self) -> float:
        c = checked_number("The speed of light", self.speed_of_light)
        if not 1 <= c <= _LARGEST_SPEED_OF_LIGHT:
            raise InputError(
                f"The speed of light must be from 1 to {_LARGEST_SPEED_OF_LIGHT:g}, not {c:g}."
            )
        if not self.relativistic and c != SPEED_OF_LIGHT:
            raise InputError("The speed of light has no effect on the nonrelativistic Hamiltonian.")
        return c

    def _checked_omissions(self) -> tuple[str, ...]:
        given: Any = self.omit
        if not isinstance(given, Iterable):
            raise InputError(f"omit must be a list of names, not {given!r}.")
        names = [given] if isinstance(given, str) else list(given)
        if names and (self.spin_free or not self.relativistic):
            raise InputError("omit cannot be used with a Hamiltonian that is spin-free already.")
        chosen = {checked_choice(f"piece of {self.name}", x, self.spin_pieces) for x in names}
        return tuple(x for x in self.spin_pieces if x in chosen)


def spin_pieces_of(term: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of a term's spin–orbit pieces (one σ), and of its spin–spin pieces (two σ).

    The pieces within each of the two parts are equal.
    """
    return _SPIN_PIECES.get(term, ((), ()))


def includes(hamiltonian: Hamiltonian, piece: str) -> bool:
    return not hamiltonian.spin_free and piece not in hamiltonian.omit


def without_fields(hamiltonian: Hamiltonian) -> Hamiltonian:
    return replace(hamiltonian, electric_field=None, magnetic_field=None, gauge_origin=None)


def field_direction(field: Vector | None) -> RealArray | None:
    length = 0 if field is None else np.linalg.norm(field)
    return np.array(field) / length if length else None


def gauge_origin(hamiltonian: Hamiltonian, molecule: Molecule) -> RealArray:
    if hamiltonian.gauge_origin is not None:
        return np.array(hamiltonian.gauge_origin)
    charges = molecule.nuclear_charges
    return np.average(molecule.positions, axis=0, weights=charges if charges.any() else None)


def _checked_vector(name: str, value: Any) -> Vector | None:
    if value is None:
        return None
    try:
        x, y, z = (checked_number(name, component) for component in value)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be three finite numbers of a physical size, not {value!r:.80}."
        ) from None
    return x, y, z


def checked_hamiltonian(hamiltonian: Hamiltonian | str, molecule: Molecule) -> Hamiltonian:
    """A `Hamiltonian` that has bound states for `molecule`, and fields that suit it."""
    if not isinstance(hamiltonian, Hamiltonian):
        hamiltonian = Hamiltonian(hamiltonian)
    heaviest = max(molecule.atoms, key=lambda atom: atom.nuclear_charge)
    charge = heaviest.nuclear_charge
    c = hamiltonian.speed_of_light
    if hamiltonian.relativistic and molecule.nucleus == "point" and charge >= c:
        raise InputError(
            f"A point nucleus with Z ≥ c has no ground state: {heaviest.symbol} has Z = {charge}, "
            f"and c = {c:g}."
        )
    if hamiltonian.qed and charge >= c:
        raise InputError(
            f"The model of the self-energy needs Z < c: {heaviest.symbol} has Z = {charge}, and "
            f"c = {c:g}."
        )
    _check_field_strengths(hamiltonian, molecule)
    _check_gauge_origin(hamiltonian, molecule)
    return hamiltonian


def _check_field_strengths(hamiltonian: Hamiltonian, molecule: Molecule) -> None:
    """A cation's outer electron sees a charge Z, which scales the two limits by Z³ and Z²."""
    z = max(molecule.charge, 0) + 1
    for kind, field, limit, unit in (
        ("electric", hamiltonian.electric_field, _STRONGEST_ELECTRIC_FIELD * z**3, "5.14e11 V/m"),
        ("magnetic", hamiltonian.magnetic_field, _STRONGEST_MAGNETIC_FIELD * z**2, "2.35e5 T"),
    ):
        if field is not None and (strength := np.linalg.norm(field)) > limit:
            raise InputError(
                f"The {kind} field of {strength:g} is too strong: at this charge the limit is "
                f"{limit:g}. It is in atomic units, of {unit}."
            )


def _check_gauge_origin(hamiltonian: Hamiltonian, molecule: Molecule) -> None:
    """The default must leave the vector potential zero at every nucleus, as London orbitals do."""
    offsets = molecule.positions - gauge_origin(hamiltonian, molecule)
    if hamiltonian.gauge_origin is not None:
        if (distance := np.linalg.norm(offsets, axis=1).min()) > _FARTHEST_GAUGE_ORIGIN:
            raise InputError(
                f"The gauge origin is {distance:g} bohr from the nearest atom, and the limit is "
                f"{_FARTHEST_GAUGE_ORIGIN:g}. Put it inside the molecule."
            )
    elif (axis := field_direction(hamiltonian.magnetic_field)) is not None:
        across = np.cross(offsets[molecule.nuclear_charges > 0], axis)
        if np.any(np.linalg.norm(across, axis=1) > _ON_AXIS):
            centre = " ".join(f"{x:z.6f}" for x in gauge_origin(hamiltonian, molecule))
            raise InputError(
                "A molecule's energy in a magnetic field depends on the gauge origin, so name one "
                f"with gauge_origin or --gauge-origin. The centre of nuclear charge is at {centre} "
                "bohr."
            )
