"""Ways to put the electrons of an atom's open subshells into one determinant.

A filling gives each subshell a matrix with one column per electron, over its `shell_states`.
"""

import re
from typing import TypeAlias

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.spin.harmonics import shell_states, spin_orbit_coupling
from relpauli.system.configurations import Configuration, Subshell, parse_configuration

Filling: TypeAlias = dict[Subshell, RealArray]

_LEVEL = r"([0-9]{1,2}[a-z])([0-9]{1,2})/2(?:\(((?:[+-]?[0-9]{1,2}/2,?)+)\))?"


def hund_filling(open_shells: Configuration, flips: int) -> Filling:
    """Hund's rules: the highest spin, less `flips` flipped electrons, and then the largest |L_z|.

    L_z points against the spin in a shell that is less than half full, and else along it.
    """
    filling = {}
    for shell, n in reversed(open_shells.items()):
        width = 2 * shell.l + 1
        flipped = min(flips, n, shell.capacity - n)
        up = min(n, width) - flipped
        flips = flips - flipped
        alpha, beta = spin_orbit_coupling(shell.l)
        filling[shell] = np.vstack([alpha[:up], beta[::-1][: n - up]]).T
    return filling


def jj_filling(open_shells: Configuration) -> Filling:
    """The lower j first, and in each j the largest |m|. The sign of m follows `hund_filling`."""
    filling = {}
    for shell, n in open_shells.items():
        twice_j, twice_m = shell_states(shell.l).T
        order = np.lexsort((np.where(twice_j < 2 * shell.l, twice_m, -twice_m), twice_j))
        filling[shell] = np.eye(shell.capacity)[:, order[:n]]
    return filling


def explicit_filling(text: str, open_shells: Configuration) -> Filling:
    """From "2p1/2 2p3/2(3/2,1/2,-1/2)": each level is full, or has the m in brackets."""
    chosen: dict[Subshell, list[int]] = {shell: [] for shell in open_shells}
    for word in re.sub(r"\s*([(,])\s*|\s+(?=\))", r"\1", text.lower().replace("−", "-")).split():
        shell, states = _parse_level(word)
        if shell not in chosen:
            raise InputError(f"The filling names {shell}, which is not an open subshell.")
        chosen[shell] += states
    for shell, states in chosen.items():
        if len(states) != len(set(states)):
            raise InputError(f"The filling names a spinor of {shell} twice.")
        if len(states) != open_shells[shell]:
            raise InputError(
                f"The filling puts {len(states)} electrons in {shell}, "
                f"and the configuration has {open_shells[shell]}."
            )
    return {shell: np.eye(shell.capacity)[:, states] for shell, states in chosen.items()}


def _parse_level(word: str) -> tuple[Subshell, list[int]]:
    if not (match := re.fullmatch(_LEVEL, word)):
        raise InputError(
            f"Cannot read the filling {word[:40]!r}: expected hund, jj, or levels such as "
            "2p1/2 2p3/2(3/2,-1/2)."
        )
    (shell,) = parse_configuration(match[1])
    twice_j = int(match[2])
    listed = re.findall(r"([+-]?[0-9]+)/2", match[3] or "") or range(-twice_j, twice_j + 1, 2)
    wanted = [[twice_j, int(m)] for m in listed]
    known = shell_states(shell.l).tolist()
    if missing := [state for state in wanted if state not in known]:
        raise InputError(f"{shell} has no spinor with j = {twice_j}/2 and m = {missing[0][1]}/2.")
    return shell, [known.index(state) for state in wanted]
