"""A molecule's open shells as electrons/spinors: their names, and the ways to fill them."""

import re
from collections.abc import Sequence

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Spinors
from relpauli.scf.orbitals import OpenShell, Orbitals
from relpauli.spin.unpaired import spin_matrix
from relpauli.states.molecule.spaces import MoleculeSpaces
from relpauli.states.molecule.spin_start import fill_by_spin
from relpauli.states.request import Request, most_unpaired
from relpauli.states.search import degeneracy_warning
from relpauli.system.configurations import CLOSED_SHELL

_OPEN_SHELL = "([0-9]{1,4})/([0-9]{1,4})"
# Levels of the guess closer than this, in Eh, are taken as one open shell.
_DEGENERATE = 0.01
# In Eh. It splits a Kramers pair along the axis, and is far below any spin–orbit splitting.
_WEAK_FIELD = 1e-5


def parse_open_shells(text: str, electrons: int, spinors: int) -> list[OpenShell]:
    """From "3/4", which is three electrons in the four spinors above the closed shells."""
    shells = []
    for word in [] if text.strip().lower() == CLOSED_SHELL else text.replace(",", " ").split():
        match = re.fullmatch(_OPEN_SHELL, word)
        if not match or not 0 < int(match[1]) < int(match[2]) or int(match[2]) % 2:
            raise InputError(
                f'Cannot use {word[:40]!r} in a molecule\'s configuration: expected "closed", or '
                'open shells such as "3/4", with fewer electrons than spinors, and these in pairs.'
            )
        shells.append(OpenShell(int(match[1]), int(match[2])))
    closed = electrons - sum(shell.electrons for shell in shells)
    if closed < 0 or closed % 2:
        raise InputError(f"The configuration {text!r} leaves {closed} electrons for closed shells.")
    if closed + sum(shell.spinors for shell in shells) > spinors:
        raise InputError(f"The configuration {text!r} needs more spinors than the basis has.")
    return shells


def format_open_shells(shells: Sequence[OpenShell]) -> str:
    return " ".join(f"{n}/{m}" for n, m in shells) or CLOSED_SHELL


def name_for(unpaired: int, guessed: str) -> str:
    """The name of the guess's open shells if they have so many unpaired electrons, or a new one."""
    if guessed != CLOSED_SHELL and most_unpaired(_shells_in(guessed)) == unpaired:
        return guessed
    # A determinant whose pairs are spin-polarised but not broken is still no closed shell.
    return f"{unpaired}/{2 * unpaired}" if unpaired else guessed.replace(CLOSED_SHELL, "2/4")


def degeneracy_warnings(configuration: str) -> tuple[str, ...]:
    """For a determinant. A half-filled shell gets no warning: its spins are parallel."""
    shells = [(n, m) for n, m in _shells_in(configuration) if m != 2 * n]
    return tuple(degeneracy_warning("open shell", *shell) for shell in shells[-1:])


def open_shells_of(request: Request, levels: RealArray, electrons: int) -> list[OpenShell]:
    """The open shells that are named, or else the guess's degenerate levels at the Fermi level."""
    if request.configuration is not None:
        return parse_open_shells(request.configuration, electrons, len(levels))
    # Pairs are kept whole, even where the guess is not even under time reversal.
    edges = np.array(
        [0, *(2 + 2 * np.flatnonzero(np.diff(levels[::2]) > _DEGENERATE)), len(levels)]
    )
    unpaired = request.unpaired or 0
    first = edges[edges <= electrons - unpaired].max()
    last = edges[edges >= min(electrons + unpaired, len(levels))].min()
    closed = first == last or request.unpaired == 0
    return [] if closed else [OpenShell(int(electrons - first), int(last - first))]


def fillings(
    spaces: MoleculeSpaces, request: Request, shells: Sequence[OpenShell], parts: Sequence[Spinors]
) -> dict[str, Orbitals]:
    """The starts to try. `parts` are the closed spinors of the guess, and each open shell's."""
    names = [request.filling] if request.filling else ["hund", "jj"]
    if request.unpaired is not None or not spaces.builder.hamiltonian.relativistic:
        names = ["hund"]
    elif request.filling is None and all(1 in (n, m - n) for n, m in shells):
        names = ["jj"]  # One electron or one hole has no spins to align.
    found = {}
    for name in names:
        flips = request.flips_in(shells)
        columns = [parts[0].columns]
        for (n, m), (energies, spinors) in zip(shells, parts[1:], strict=True):
            if name == "hund":
                flipped = min(flips, n, m - n)
                flips -= flipped
                up = min(n, m // 2) - flipped
                filled = fill_by_spin(spaces, spinors, np.diag(energies), up, n - up)
            else:
                spin = spin_matrix(spaces.spin_axis, spinors, spaces.builder.metric)
                filled = eigenpairs(np.diag(energies) - _WEAK_FIELD * spin)[1][:, :n]
            columns.append(spinors @ filled)
        found[name] = spaces.determinant(np.hstack(columns))
    return found


def _shells_in(configuration: str) -> list[OpenShell]:
    return [OpenShell(int(n), int(m)) for n, m in re.findall(_OPEN_SHELL, configuration)]
