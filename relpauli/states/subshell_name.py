"""A subshell by its name: "O 1s", or "Au3 2p1/2" for the third atom of the molecule."""

from typing import NamedTuple

from relpauli.arrays import Array
from relpauli.energy.mean_field import MeanField
from relpauli.errors import InputError
from relpauli.states.guess import atomic_shell
from relpauli.system.configurations import SUBSHELL_NAME, Subshell, parse_configuration
from relpauli.system.molecule import Molecule


class SubshellName(NamedTuple):
    symbol: str
    number: str
    """The atom's place in the molecule, from 1. If it is empty, every atom of the element."""
    subshell: Subshell
    twice_j: int | None

    def atoms(self, molecule: Molecule) -> list[int]:
        """The indices of the atoms that it names. A ghost does not count."""
        real = [k for k, x in enumerate(molecule.atoms) if x.symbol == self.symbol and not x.ghost]
        return [k for k in real if not self.number or int(self.number) == k + 1]

    def spinors(self, mean_field: MeanField, atom: int) -> Array:
        """The free atom's spinors of this subshell, as columns over the molecule's functions."""
        columns = atomic_shell(mean_field, atom, self.subshell).columns
        if self.twice_j is None:
            return columns
        if not mean_field.builder.hamiltonian.relativistic:
            raise InputError(f"Without relativity a spinor has no j: name {self.subshell} alone.")
        lower = 2 * self.subshell.l
        return columns[:, :lower] if self.twice_j < lower else columns[:, lower:]


def parse_subshell_name(text: str) -> SubshellName | None:
    """None if the text does not have the form of one."""
    if not (match := SUBSHELL_NAME.fullmatch(text)):
        return None
    symbol, number, n_and_l, j = match.groups()
    (subshell,) = parse_configuration(n_and_l)
    twice_j = int(j) if j else None
    if twice_j is not None and abs(twice_j - 2 * subshell.l) != 1:
        raise InputError(f"{subshell} has no level with j = {twice_j}/2.")
    return SubshellName(symbol.capitalize(), number, subshell, twice_j)
