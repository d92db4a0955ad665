"""The flags that choose spinors: by a name such as valence or "Dy 4f", or as FIRST LAST."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from relpauli.cli.tasks.task import Flag
from relpauli.errors import InputError
from relpauli.states.subshell_name import parse_subshell_name
from relpauli.system.configurations import SUBSHELL_NAME, ground_configuration
from relpauli.system.molecule import Molecule

_CHOICES = 'valence, a subshell such as "Dy 4f", or the first spinor and then the last, from 1'
_FLAG_NAMES: set[str] = set()
_TWO_WORDS = re.compile(r"[+-]?[0-9]+ [+-]?[0-9]+|\S+ [1-9][a-z]([0-9]/2)?")


def spinor_flag(name: str, purpose: str, **settings: Any) -> Flag:
    """Its value is a `range`, counted from 0, or a name."""
    _FLAG_NAMES.add(name)
    return Flag(name, f"{purpose}: {_CHOICES}", type=_choice, metavar="SPINORS", **settings)


def with_choices_joined(words: Sequence[str]) -> list[str]:
    """Make each choice one word. A flag that took one word or two would swallow the geometry."""
    joined: list[str] = []
    for word in words:
        follows_flag = len(joined) > 1 and joined[-2] in _FLAG_NAMES
        if follows_flag and _TWO_WORDS.fullmatch(f"{joined[-1]} {word}"):
            word = f"{joined.pop()} {word}"
        joined.append(word)
    return joined


def check_name(choice: range | str | None, molecule: Molecule) -> None:
    """Refuse, before the SCF, a subshell that no such atom of the molecule has."""
    if named := parse_subshell_name(str(choice)):
        charges = [molecule.atoms[k].nuclear_charge for k in named.atoms(molecule)]
        if not any(named.subshell in ground_configuration(z) for z in charges):
            raise InputError(f"{choice!r} is no occupied subshell of an atom of this molecule.")


def file_suffix(choice: range | str | None) -> str:
    """Such as "-S-2p", for the name of the checkpoint of a task on these spinors."""
    words = (choice.start + 1, choice.stop) if isinstance(choice, range) else (choice or "").split()
    return "".join(f"-{x}" for x in words).replace("/", "_")


def _choice(text: str) -> range | str:
    if text.lower() == "valence" or SUBSHELL_NAME.fullmatch(text):
        return text
    match = re.fullmatch(r"\+?([0-9]{1,9}) \+?([0-9]{1,9})", text)
    if match and 1 <= int(match[1]) <= int(match[2]):
        return range(int(match[1]) - 1, int(match[2]))
    raise argparse.ArgumentTypeError(f"expected {_CHOICES}, not {text[:40]!r}")
