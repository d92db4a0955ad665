"""The state that the user asks for."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relpauli.errors import InputError, checked_choice, checked_flag, checked_integer
from relpauli.system.basis import Basis
from relpauli.system.configurations import (
    CLOSED_SHELL,
    Configuration,
    ground_configuration,
    is_molecular,
    open_subshells,
    parse_configuration,
)
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule

OPEN_SHELL_TREATMENTS = ("unrestricted", "average")
ROUGH_TOLERANCE = 1e-3
"""An orbital gradient that is small enough to rank fillings, or for a guess."""
LOWEST = "lowest"

_EXCLUSIVE = [
    *((f'multiplicity="{LOWEST}"', x) for x in ("configuration", "filling", "core_hole")),
    *(("core_hole", x) for x in ("configuration", "filling", "check_stability")),
    *(('open_shell="average"', x) for x in ("core_hole", "check_stability")),
]


@dataclass(frozen=True)
class Request:
    average: bool
    configuration: str | None
    filling: str | None
    unpaired: int | None
    """2S, which is the multiplicity minus one."""
    lowest: bool = False
    """Whether every plausible multiplicity is to be tried."""
    core_hole: str | None = None
    check_stability: bool = False

    @classmethod
    def checked(
        cls,
        basis: Basis,
        hamiltonian: Hamiltonian,
        open_shell: str,
        check_stability: bool,
        configuration: str | None,
        filling: str | None,
        multiplicity: int | str | None,
        core_hole: str | None,
    ) -> "Request":
        electrons = basis.molecule.electrons
        spinors = 2 * basis.size
        if electrons > spinors:
            raise InputError(
                f"{electrons} electrons do not fit in the {spinors} spinors of the basis."
            )
        average = checked_choice("open_shell", open_shell, OPEN_SHELL_TREATMENTS) == "average"
        named = {"configuration": configuration, "filling": filling, "core_hole": core_hole}
        for name, text in named.items():
            if text is not None and not (isinstance(text, str) and text.strip()):
                raise InputError(f"{name} must be a string that is not blank, not {text!r}.")
        filling = filling and filling.strip().lower()
        if average and filling not in (None, "jj"):
            raise InputError('With open_shell="average" the only filling is "jj".')
        if not hamiltonian.relativistic and filling not in (None, "hund"):
            raise InputError('With the nonrelativistic Hamiltonian the only filling is "hund".')
        if average and multiplicity is not None:
            raise InputError(
                'open_shell="average" takes in every multiplicity, so none can be given.'
            )
        lowest = isinstance(multiplicity, str) and multiplicity.strip().lower() == LOWEST
        unpaired = None if lowest else _unpaired(basis, multiplicity)
        checked = checked_flag("check_stability", check_stability)
        request = cls(average, configuration, filling, unpaired, lowest, core_hole, checked)
        request._check_is_consistent()
        return request

    def _check_is_consistent(self) -> None:
        given = {
            'open_shell="average"': self.average,
            "configuration": self.configuration,
            "filling": self.filling,
            "core_hole": self.core_hole,
            f'multiplicity="{LOWEST}"': self.lowest,
            "check_stability": self.check_stability,
        }
        for first, second in _EXCLUSIVE:
            if given[first] and given[second]:
                raise InputError(f"{first} and {second} cannot be given together.")
        if self.unpaired is not None and self.filling not in (None, "hund"):
            raise InputError('With a multiplicity the only filling is "hund".')

    @property
    def leaves_spin_open(self) -> bool:
        """Whether the search is free to choose the multiplicity."""
        return not self.average and not self.names_one_state

    @property
    def names_a_state(self) -> bool:
        """Whether it overrides the state of a guess."""
        return self.lowest or self.names_one_state

    @property
    def names_one_state(self) -> bool:
        named = self.configuration, self.filling, self.unpaired, self.core_hole
        return any(x is not None for x in named)

    @property
    def named_spinors(self) -> str | None:
        """The filling if it lists spinors, and None if it is a rule."""
        return None if self.filling in ("hund", "jj") else self.filling

    def expects_closed_shell(self, molecule: Molecule) -> bool:
        """A forecast: the guess may still show an open shell in an even-electron molecule."""
        if molecule.electrons % 2 or self.filling or self.unpaired or self.lowest or self.core_hole:
            return False
        if np.count_nonzero(molecule.nuclear_charges) > 1 or is_molecular(self.configuration or ""):
            return (self.configuration or CLOSED_SHELL).strip().lower() == CLOSED_SHELL
        if self.configuration is not None:
            return not open_subshells(parse_configuration(self.configuration))
        return unpaired_in_ground_state(molecule) == 0

    def flips_in(self, shells: Sequence[tuple[int, int]]) -> int:
        """How many spins must flip, from the shells' highest multiplicity to the one asked for."""
        return 0 if self.unpaired is None else (most_unpaired(shells) - self.unpaired) // 2

    def check_open_shells(self, shells: Sequence[tuple[int, int]]) -> None:
        """Raise if the filling or the multiplicity cannot apply to these (electrons, spinors)."""
        if self.filling is not None and not shells:
            raise InputError(f"filling={self.filling!r} has no effect: there is no open shell.")
        if self.unpaired is not None and self.unpaired > (most := most_unpaired(shells)):
            raise InputError(
                f"This configuration has at most multiplicity {most + 1}, not {self.unpaired + 1}. "
                "Choose another with configuration=."
            )


def shells_of(configuration: Configuration) -> list[tuple[int, int]]:
    """The (electrons, spinors) of each subshell, as a molecule's open shells are given."""
    return [(n, shell.capacity) for shell, n in configuration.items()]


def most_unpaired(shells: Iterable[tuple[int, int]]) -> int:
    return sum(min(electrons, spinors - electrons) for electrons, spinors in shells)


def unpaired_in_ground_state(atom: Molecule) -> int:
    """By Hund's rule, for one nucleus and any ghosts."""
    ground = ground_configuration(int(atom.nuclear_charges.sum()), atom.charge)
    return most_unpaired(shells_of(ground))


def open_f_shells(molecule: Molecule) -> list[int]:
    """The electrons in each open f shell of its neutral atoms."""
    shells = (open_subshells(ground_configuration(int(z))) for z in molecule.nuclear_charges if z)
    return [n for each in shells for subshell, n in each.items() if subshell.l == 3]


def _unpaired(basis: Basis, multiplicity: int | str | None) -> int | None:
    if multiplicity is None:
        return None
    if isinstance(multiplicity, str):
        raise InputError(f'multiplicity is a whole number or "{LOWEST}", not {multiplicity!r}.')
    electrons = basis.molecule.electrons
    unpaired = checked_integer("multiplicity", multiplicity, 1) - 1
    pairs, odd = divmod(electrons - unpaired, 2)
    if odd or pairs < 0 or pairs + unpaired > basis.size:
        raise InputError(
            f"{electrons} electrons in this basis cannot have multiplicity {multiplicity}."
        )
    return unpaired


def spin_keywords(
    molecule: Molecule, hamiltonian: Hamiltonian, multiplicity: int, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords for a multiplicity that comes with a geometry: from a file, ASE or QCSchema.

    An average or a relativistic filling takes no `multiplicity`. There the multiplicity is turned
    into a `configuration`, unless one is given.
    """
    unpaired = multiplicity - 1
    if (molecule.electrons - unpaired) % 2:
        raise InputError(f"{molecule.electrons} electrons cannot have multiplicity {multiplicity}.")
    is_average = keywords.get("open_shell") == "average"
    is_named = "configuration" in keywords or keywords.get("filling", "hund") != "hund"
    if not is_average and not (is_named and hamiltonian.relativistic):
        return {"multiplicity": multiplicity}
    if "configuration" in keywords:
        return {}
    if len(molecule.atoms) > 1 and unpaired < 2:
        return {} if unpaired else {"configuration": CLOSED_SHELL}
    if len(molecule.atoms) > 1:
        if is_average and len(f_shells := open_f_shells(molecule)) == 1 and unpaired <= 7:
            return {"configuration": f"{unpaired if f_shells[0] <= 7 else 14 - unpaired}/14"}
        return {"configuration": f"{unpaired}/{2 * unpaired}"}
    if unpaired != (most := unpaired_in_ground_state(molecule)):
        raise InputError(
            f"This atom's ground state has multiplicity {most + 1}. Give that, or a configuration."
        )
    return {}


def keywords_from_file(
    molecule: Molecule, hamiltonian: Hamiltonian, open_shell: str, state: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords for a multiplicity in the geometry's file. The user's choice of state wins."""
    stated = molecule.multiplicity
    given = {name: value for name, value in state.items() if value is not None}
    if stated is None or given.get("multiplicity") == stated:
        return {}
    # A file's multiplicity is that of the ground state, and not of one with a core hole.
    choices = ("multiplicity", "configuration", "core_hole")
    if winner := next((name for name in choices if name in given), None):
        warnings.warn(
            f"The geometry's file has multiplicity {stated}; using {winner}={given[winner]!r}.",
            stacklevel=8,
        )
        return {}
    return spin_keywords(molecule, hamiltonian, stated, given | {"open_shell": open_shell})
