"""Where the average of a complex starts, when its open shell is a metal's whole d or f shell.

In the guess, that shell lies among the ligands' levels, so filling from below would open the wrong
spinors. It is found by overlap with the free atom instead. The other levels are filled up to their
widest gap, and the shell takes the electrons that are left.
"""

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.energy.mean_field import MeanField
from relpauli.errors import InputError
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Frame
from relpauli.scf.orbitals import OpenShell, Orbitals
from relpauli.states.guess import AtomicShell, atomic_shell, open_inner_shells
from relpauli.states.molecule.open_shells import parse_open_shells
from relpauli.states.molecule.spaces import FERMI_WINDOW, MoleculeSpaces
from relpauli.states.request import Request
from relpauli.states.subshell_name import SubshellName, parse_subshell_name
from relpauli.system.molecule import Molecule

# The shell of an ion has at most so many electrons fewer, or more, than that of its neutral atom.
_MOST_LOST = 6
_MOST_GAINED = 2
_IMPURITY = 1e-6


def named_inner_shell(request: Request, molecule: Molecule) -> SubshellName | None:
    """From a configuration such as "Co 3d"."""
    if not (named := parse_subshell_name(request.configuration or "")):
        return None
    if not request.average or named.twice_j or named.subshell.l < 2:
        raise InputError(
            f'A configuration such as {request.configuration!r} needs open_shell="average" and a '
            "whole d or f shell."
        )
    if not named.atoms(molecule):
        raise InputError(f"The molecule has no atom that {request.configuration!r} names.")
    return named


def inner_shell_start(
    spaces: MoleculeSpaces, mean_field: MeanField, request: Request, frame: Frame
) -> Orbitals | None:
    """The start of an average over a partly filled d or f shell. None for any other average.

    With no configuration named, it is over the open f shells.
    """
    molecule = spaces.builder.basis.molecule
    levels = frame.all_levels()
    shells, electrons = _shells_asked(mean_field, request, len(levels))
    if not shells:
        return None
    highest = levels[molecule.electrons - 1] + FERMI_WINDOW
    energies, window = frame.spinors(lambda _, x: x < highest)
    overlaps = window.conj().T @ (spaces.builder.metric @ np.hstack([x.columns for x in shells]))
    size = overlaps.shape[1]
    inside, outside = np.hsplit(np.linalg.svd(overlaps)[0], [size])
    others, mixing = eigenpairs(outside.conj().T * energies @ outside)
    if electrons is None:
        electrons = _at_widest_gap(others, molecule.electrons, shells)
    if electrons in (0, size):
        return None
    closed: Array = outside @ mixing[:, : molecule.electrons - electrons]
    space = spaces.general if spaces.builder.hamiltonian.relativistic else spaces.restricted
    columns = [window @ closed, window @ inside]
    return Orbitals.projected(space, columns, (OpenShell(electrons, size),), _IMPURITY)


def _shells_asked(
    mean_field: MeanField, request: Request, spinors: int
) -> tuple[list[AtomicShell], int | None]:
    """The atomic shells to average over, and their electrons if the configuration gives them."""
    molecule = mean_field.builder.basis.molecule
    if named := named_inner_shell(request, molecule):
        return [atomic_shell(mean_field, x, named.subshell) for x in named.atoms(molecule)], None
    shells = open_inner_shells(mean_field)
    f_shells = [x for x in shells if x.subshell.l == 3]
    if request.configuration is None:
        return f_shells, None
    given = parse_open_shells(request.configuration, molecule.electrons, spinors)
    shells = f_shells or shells
    if len(given) == 1 and given[0].spinors == sum(x.subshell.capacity for x in shells):
        return shells, given[0].electrons
    return [], None


def _at_widest_gap(others: RealArray, total: int, shells: list[AtomicShell]) -> int:
    neutral, size = (
        sum(x) for x in zip(*((x.electrons, x.subshell.capacity) for x in shells), strict=True)
    )
    fewest, most = neutral - _MOST_LOST * len(shells), neutral + _MOST_GAINED * len(shells)
    counts = [n for n in range(total % 2, size + 1, 2) if fewest <= n <= most]
    gaps = np.diff(others, prepend=others[0], append=others[-1])
    return max(counts, key=lambda n: gaps[np.clip(total - n, 0, len(others))])
