"""The options of an SCF, for the command line, ASE and QCSchema.

They are listed once: as the keywords of `hartree_fock`, with their types and docstring.
"""

import inspect
import re
from typing import Any, NamedTuple, get_args

from relpauli.calculations.hartree_fock import hartree_fock


class Option(NamedTuple):
    kind: type
    default: Any
    description: str


def _options() -> dict[str, Option]:
    docstring = inspect.getdoc(hartree_fock) or ""
    descriptions = dict(re.findall(r"^    (\w+): (.*(?:\n        .*)*)", docstring, re.M))
    options = {}
    for name, parameter in inspect.signature(hartree_fock).parameters.items():
        kinds = set(get_args(parameter.annotation) or [parameter.annotation]) - {type(None)}
        if parameter.kind is parameter.KEYWORD_ONLY and kinds <= {bool, int, float, str}:
            description = " ".join(descriptions.get(name, "").split())
            (kind,) = kinds
            options[name] = Option(kind, parameter.default, description)
    return options


OPTIONS = _options()
"""Those that take a plain value, and so can be typed on a command line or stand in JSON."""
