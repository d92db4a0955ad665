"""The state that the user asks for."""

from collections.abc import Iterable
from dataclasses import dataclass

from relpauli.errors import InputError, checked_choice, checked_integer
from relpauli.system.basis import Basis
from relpauli.system.configurations import ground_configuration, open_subshells, parse_configuration
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule

OPEN_SHELL_TREATMENTS = ("unrestricted", "average")
ROUGH_TOLERANCE = 1e-3
"""Enough to rank fillings, or to start from."""


@dataclass(frozen=True)
class Request:
    average: bool
    configuration: str | None
    filling: str | None
    unpaired: int | None

    @classmethod
    def checked(
        cls,
        basis: Basis,
        hamiltonian: Hamiltonian,
        open_shell: str,
        configuration: str | None,
        filling: str | None,
        multiplicity: int | None,
    ) -> "Request":
        electrons = basis.molecule.electrons
        spinors = 2 * basis.size
        if electrons > spinors:
            raise InputError(
                f"{electrons} electrons do not fit in the {spinors} spinors of the basis."
            )
        average = checked_choice("open_shell", open_shell, OPEN_SHELL_TREATMENTS) == "average"
        for name, text in (("configuration", configuration), ("filling", filling)):
            if text is not None and not (isinstance(text, str) and text.strip()):
                raise InputError(f"{name} must be a string that is not blank, not {text!r}.")
        filling = filling and filling.strip().lower()
        if average and filling not in (None, "jj"):
            raise InputError('With open_shell="average" the only filling is "jj".')
        if not hamiltonian.relativistic and filling not in (None, "hund"):
            raise InputError('With the nonrelativistic Hamiltonian the only filling is "hund".')
        return cls(
            average, configuration, filling, _unpaired(basis, hamiltonian, multiplicity, average)
        )

    @property
    def names_a_state(self) -> bool:
        return (self.configuration, self.filling, self.unpaired) != (None, None, None)

    def expects_closed_shell(self, molecule: Molecule) -> bool:
        """As far as is known before the guess. A molecule with even electrons may yet be open."""
        if molecule.electrons % 2 or self.filling or self.unpaired:
            return False
        if len(molecule.atoms) > 1:
            return (self.configuration or "closed").strip().lower() == "closed"
        if self.configuration is not None:
            return not open_subshells(parse_configuration(self.configuration))
        charge = molecule.atoms[0].nuclear_charge
        return not open_subshells(ground_configuration(charge, molecule.charge))

    def unpaired_in(self, shells: Iterable[tuple[int, int]]) -> int:
        """For open shells of (electrons, spinors): as asked for, or else the most."""
        most = most_unpaired(shells)
        if self.unpaired is not None and self.unpaired > most:
            raise InputError(
                f"This configuration has at most multiplicity {most + 1}, not {self.unpaired + 1}. "
                "Choose another with configuration=."
            )
        return most if self.unpaired is None else self.unpaired

    def check_filling_applies(self, has_open_shell: bool) -> None:
        if self.filling is not None and not has_open_shell:
            raise InputError(f"filling={self.filling!r} has no effect: there is no open shell.")


def most_unpaired(shells: Iterable[tuple[int, int]]) -> int:
    return sum(min(electrons, spinors - electrons) for electrons, spinors in shells)


def _unpaired(
    basis: Basis, hamiltonian: Hamiltonian, multiplicity: int | None, average: bool
) -> int | None:
    if multiplicity is None:
        return None
    if hamiltonian.relativistic:
        raise InputError("multiplicity is for the nonrelativistic Hamiltonian alone.")
    if average:
        raise InputError('open_shell="average" takes in every multiplicity, so none can be given.')
    electrons = basis.molecule.electrons
    unpaired = checked_integer("multiplicity", multiplicity, 1) - 1
    pairs, odd = divmod(electrons - unpaired, 2)
    if odd or pairs < 0 or pairs + unpaired > basis.size:
        raise InputError(
            f"{electrons} electrons in this basis cannot have multiplicity {multiplicity}."
        )
    return unpaired
