"""The options of an SCF, for the command line, ASE and QCSchema.

They are listed once: as the keywords of `hartree_fock` and `kohn_sham`, with their types and
docstrings.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.calculations.kohn_sham import kohn_sham


class Option(NamedTuple):
    kind: Callable[[str], Any]
    """Its type, or what else makes its value from a word on the command line."""
    default: Any
    description: str


def _number_or_word(word: str) -> int | str:
    return int(word) if re.fullmatch("[+-]?[0-9]{1,9}", word) else word


def _options(function: Callable) -> dict[str, Option]:
    docstring = inspect.getdoc(function) or ""
    descriptions = dict(re.findall(r"^    (\w+): (.*(?:\n        .*)*)", docstring, re.M))
    options = {}
    for name, parameter in inspect.signature(function).parameters.items():
        kinds = set(get_args(parameter.annotation) or [parameter.annotation]) - {type(None)}
        if kinds <= {bool, int, float, str}:
            description = " ".join(descriptions.get(name, "").split())
            kind = _number_or_word if kinds == {int, str} else str if str in kinds else kinds.pop()
            default = None if parameter.default is parameter.empty else parameter.default
            options[name] = Option(kind, default, description)
    return options


OPTIONS = _options(kohn_sham) | _options(hartree_fock)
"""The options that take a plain value, and so can be typed on a command line or stand in JSON."""
