"""Which terms a calculation includes."""

from dataclasses import dataclass

from relpauli.constants import SPEED_OF_LIGHT
from relpauli.errors import InputError, checked_choice, checked_number
from relpauli.molecule import Molecule

_TWO_ELECTRON_TERMS = {
    "nonrelativistic": ("llll",),
    "bare-coulomb": ("llll",),
    "dirac-coulomb": ("llll", "llss", "ssss"),
    "dirac-coulomb-no-ssss": ("llll", "llss"),
    "dirac-coulomb-gaunt": ("llll", "llss", "ssss", "gaunt"),
    "dirac-coulomb-gaunt-no-ssss": ("llll", "llss", "gaunt"),
}
HAMILTONIAN_NAMES = tuple(_TWO_ELECTRON_TERMS)
DEFAULT_HAMILTONIAN = "dirac-coulomb-gaunt"

# Beyond this, rounding in the rest energy 2c² is larger than the relativistic effect.
_LARGEST_SPEED_OF_LIGHT = 1e5


@dataclass(frozen=True)
class Hamiltonian:
    """An immutable choice of Hamiltonian.

    Args:
        name: "nonrelativistic", "bare-coulomb", "dirac-coulomb" or "dirac-coulomb-gaunt". The
            last two take the suffix "-no-ssss", which drops (SS|SS).
        speed_of_light: In atomic units.
    """

    name: str
    speed_of_light: float = SPEED_OF_LIGHT

    def __post_init__(self) -> None:
        c = checked_number("The speed of light", self.speed_of_light)
        object.__setattr__(
            self, "name", checked_choice("Hamiltonian", self.name, HAMILTONIAN_NAMES)
        )
        object.__setattr__(self, "speed_of_light", c)
        if not 1 <= c <= _LARGEST_SPEED_OF_LIGHT:
            raise InputError(
                f"The speed of light must be from 1 to {_LARGEST_SPEED_OF_LIGHT:g}, not {c:g}."
            )
        if not self.relativistic and c != SPEED_OF_LIGHT:
            raise InputError("The speed of light has no effect on the nonrelativistic Hamiltonian.")

    @property
    def relativistic(self) -> bool:
        return self.name != "nonrelativistic"

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of its two-electron terms."""
        return _TWO_ELECTRON_TERMS[self.name]


def checked_hamiltonian(hamiltonian: Hamiltonian | str, molecule: Molecule) -> Hamiltonian:
    """A `Hamiltonian` that has bound states for the nuclei of `molecule`."""
    if not isinstance(hamiltonian, Hamiltonian):
        hamiltonian = Hamiltonian(hamiltonian)
    heaviest = max(molecule.atoms, key=lambda atom: atom.nuclear_charge)
    charge, c = heaviest.nuclear_charge, hamiltonian.speed_of_light
    if hamiltonian.relativistic and molecule.nucleus == "point" and charge >= c:
        raise InputError(
            f"A point nucleus with Z ≥ c has no ground state: {heaviest.symbol} has Z = {charge}, "
            f"and c = {c:g}."
        )
    return hamiltonian
