"""Electron configurations of atoms and ions."""

import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from relpauli.constants import ANGULAR_LETTERS
from relpauli.errors import InputError
from relpauli.system.elements import ATOMIC_NUMBERS, SYMBOLS

CLOSED_SHELL = "closed"
SUBSHELL_NAME = re.compile(r"\s*([A-Za-z]{1,2})([0-9]{0,4})\s+([0-9][a-z])(?:([0-9])/2)?\s*")
"""Such as "O 1s" or "Au3 2p1/2"."""
# Lutetium and lawrencium.
_LAST_LANTHANIDE = 71
_LAST_ACTINIDE = 103


class Subshell(NamedTuple):
    n: int
    l: int

    @property
    def capacity(self) -> int:
        return 4 * self.l + 2

    @property
    def radial_nodes(self) -> int:
        """n − l − 1, which is also how many subshells of its l lie below it."""
        return self.n - self.l - 1

    def __str__(self) -> str:
        return f"{self.n}{ANGULAR_LETTERS[self.l]}"


Configuration: TypeAlias = dict[Subshell, int]
"""The electrons in each subshell that has any."""

_NOBLE_GASES = ("He", "Ne", "Ar", "Kr", "Xe", "Rn", "Og")
_MADELUNG_ORDER = sorted(
    (Subshell(l + 1 + k, l) for l in range(len(ANGULAR_LETTERS)) for k in range(100)),
    key=lambda shell: (shell.n + shell.l, shell.n),
)

# By charge: the elements for which the rules in `ground_configuration` fail.
_EXCEPTIONS = {
    0: "Cr [Ar] 3d5 4s1, Cu [Ar] 3d10 4s1, Nb [Kr] 4d4 5s1, Mo [Kr] 4d5 5s1, Ru [Kr] 4d7 5s1, "
    "Rh [Kr] 4d8 5s1, Pd [Kr] 4d10, Ag [Kr] 4d10 5s1, La [Xe] 5d1 6s2, Ce [Xe] 4f1 5d1 6s2, "
    "Gd [Xe] 4f7 5d1 6s2, Pt [Xe] 4f14 5d9 6s1, Au [Xe] 4f14 5d10 6s1, Ac [Rn] 6d1 7s2, "
    "Th [Rn] 6d2 7s2, Pa [Rn] 5f2 6d1 7s2, U [Rn] 5f3 6d1 7s2, Np [Rn] 5f4 6d1 7s2, "
    "Cm [Rn] 5f7 6d1 7s2, Lr [Rn] 5f14 7s2 7p1",
    1: "V [Ar] 3d4, Co [Ar] 3d8, Ni [Ar] 3d9, Y [Kr] 5s2, La [Xe] 5d2, Ce [Xe] 4f1 5d2, "
    "Lu [Xe] 4f14 6s2, Hf [Xe] 4f14 5d1 6s2, Ac [Rn] 7s2, Pa [Rn] 5f2 7s2, U [Rn] 5f3 7s2, "
    "Cm [Rn] 5f7 7s2, Rf [Rn] 5f14 6d1 7s2",
    2: "Ce [Xe] 4f2, Lu [Xe] 4f14 6s1, Ac [Rn] 7s1, Th [Rn] 5f1 6d1, U [Rn] 5f4, Np [Rn] 5f5, "
    "Cm [Rn] 5f8",
    3: "Th [Rn] 5f1",
}


def ground_configuration(atomic_number: int, charge: int = 0) -> Configuration:
    """Atoms and anions fill in Madelung's order. A cation loses its outermost electrons."""
    if atomic_number:
        for entry in _EXCEPTIONS.get(charge, "").split(", "):
            if entry.startswith(f"{SYMBOLS[atomic_number - 1]} "):
                return parse_configuration(entry.split(" ", 1)[1])
    if charge == 0:
        return _with_added({}, atomic_number)
    neutral = ground_configuration(atomic_number)
    return _with_added(neutral, -charge) if charge < 0 else _ionised(neutral, charge)


def parse_configuration(text: object) -> Configuration:
    """From "[Xe] 4f7 5d1 6s2", with or without the core. Digits may be superscripts."""
    if not isinstance(text, str):
        raise InputError(f'A configuration is a string such as "[Ne] 3s2 3p5", not {text!r}.')
    spaced = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda digits: digits[0] + " ", text).replace("]", "] ")
    plain = spaced.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹,.", "0123456789  ", "^"))
    configuration: Configuration = {}
    for word in plain.split():
        part = _parse_word(word)
        if repeated := configuration.keys() & part.keys():
            raise InputError(f"The configuration {text!r} has {min(repeated)} twice.")
        configuration |= part
    return {shell: n for shell, n in sorted(configuration.items()) if n}


def format_configuration(configuration: Configuration) -> str:
    words = []
    outside = configuration
    for gas in _NOBLE_GASES:
        core = _with_added({}, ATOMIC_NUMBERS[gas])
        if core.items() < configuration.items():
            words = [f"[{gas}]"]
            outside = {s: n for s, n in configuration.items() if s not in core}
    return " ".join(words + [f"{shell}{n}" for shell, n in sorted(outside.items())])


def open_subshells(configuration: Configuration) -> Configuration:
    return {shell: n for shell, n in configuration.items() if n < shell.capacity}


def has_inner_hole(configuration: Configuration) -> bool:
    """Whether an electron could fall to a lower subshell of its own l."""
    below = (Subshell(shell.n - 1, shell.l) for shell in configuration if shell.radial_nodes)
    return any(configuration.get(shell, 0) < shell.capacity for shell in below)


def fitted_to(configuration: Configuration, functions: Mapping[int, int]) -> Configuration:
    """Move electrons out of the subshells that a basis with `functions[l]` shells cannot hold."""
    kept = {s: n for s, n in configuration.items() if s.radial_nodes < functions.get(s.l, 0)}
    return _with_added(kept, sum(configuration.values()) - sum(kept.values()), functions)


def filled_from_below(electrons: Mapping[int, int]) -> Configuration:
    """The configuration with `electrons[l]` electrons in the lowest subshells of each l."""
    parts = (_with_added({}, count, {l: count}) for l, count in electrons.items())
    return dict(sorted(item for part in parts for item in part.items()))


def _parse_word(word: str) -> Configuration:
    if word.title() in (f"[{gas}]" for gas in _NOBLE_GASES):
        return _with_added({}, ATOMIC_NUMBERS[word[1:-1].title()])
    match = re.fullmatch(f"([0-9]{{1,2}})([{ANGULAR_LETTERS}])([0-9]{{0,2}})", word.lower())
    if match is None:
        raise InputError(
            f"Cannot read {word[:40]!r} in a configuration: expected a core such as [Xe], "
            "or a subshell such as 4f7."
        )
    shell = Subshell(int(match[1]), ANGULAR_LETTERS.index(match[2]))
    count = int(match[3] or 1)
    if shell.radial_nodes < 0:
        raise InputError(f"There is no {shell} subshell.")
    if count > shell.capacity:
        raise InputError(f"{shell} holds at most {shell.capacity} electrons, not {count}.")
    return {shell: count}


def _with_added(
    configuration: Configuration, electrons: int, functions: Mapping[int, int] | None = None
) -> Configuration:
    result = dict(configuration)
    for shell in _MADELUNG_ORDER:
        if not electrons:
            break
        if functions is None or shell.radial_nodes < functions.get(shell.l, 0):
            added = min(electrons, shell.capacity - result.get(shell, 0))
            result[shell] = result.get(shell, 0) + added
            electrons = electrons - added
    return dict(sorted(result.items()))


def _ionised(neutral: Configuration, charge: int) -> Configuration:
    atomic_number = sum(neutral.values())
    result = dict(neutral)
    # Electrons leave by falling (n, l). In the f block, the valence f is emptied after the d, and
    # before the core's outer s and p. So it is sorted as (n + 1, 1.5), between that p and d.
    valence_f = None
    if atomic_number <= _LAST_LANTHANIDE:
        valence_f = (4, 3)
    elif atomic_number <= _LAST_ACTINIDE:
        valence_f = (5, 3)
    for shell in sorted(neutral, key=lambda s: (s.n + 1, 1.5) if s == valence_f else s)[::-1]:
        removed = min(charge, result[shell])
        result[shell] = result[shell] - removed
        charge = charge - removed
    return {shell: n for shell, n in result.items() if n}


def is_molecular(configuration: str) -> bool:
    """Whether it is written as a molecule's, and not as an atom's."""
    is_metals_shell = SUBSHELL_NAME.fullmatch(configuration) is not None
    return configuration.strip().lower() == CLOSED_SHELL or "/" in configuration or is_metals_shell
