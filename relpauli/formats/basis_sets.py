"""Basis sets by name or from a file. Basis Set Exchange does the parsing."""

import os
import re
from collections.abc import Iterator
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any

import basis_set_exchange as bse

from relpauli.elements import ATOMIC_NUMBERS
from relpauli.errors import InputError, suggestion
from relpauli.formats.text import is_number, parse_number, plain_lines, read_text

Primitive = tuple[int, float]
"""An angular momentum and an exponent."""
ContractedShell = tuple[int, list[tuple[float, float]]]
"""An angular momentum, and each exponent with its coefficient."""

_ALL_ELECTRON_SETS = ("dyall-v2z", "dyall-v3z", "ANO-RCC", "jorge-DZP-DKH", "x2c-SVPall-2c")
_FILE_FORMATS = ("nwchem", "gaussian94", "turbomole", "dalton", "molcas", "cfour", "json")


def load_shells(source: str | os.PathLike[str], symbol: str) -> list[ContractedShell]:
    """The shells of one element. `source` is a Basis Set Exchange name or a file's path."""
    if isinstance(source, str) and not _means_a_file(source):
        name = _library_name(source)
        elements, described = _library_elements(name, symbol), f"The basis {name}"
    else:
        elements, described = _file_elements(source), f"The basis file {source}"
    element = elements.get(str(ATOMIC_NUMBERS[symbol]), {})
    if element.get("ecp_potentials") or element.get("ecp_electrons"):
        raise InputError(
            f"{described} needs an effective core potential for {symbol}, and relpauli treats "
            "all electrons. Try a Dyall set such as dyall-v2z."
        )
    if not element.get("electron_shells"):
        covering = ", ".join(name for name in _ALL_ELECTRON_SETS if _covers(name, symbol))
        raise InputError(f"{described} has no functions for {symbol}. Sets that do: {covering}.")
    return [shell for entry in element["electron_shells"] for shell in _shells(entry)]


def _shells(entry: dict[str, Any]) -> Iterator[ContractedShell]:
    """An entry has one l for all its columns of coefficients or, as in SP, one for each."""
    exponents, *columns = (
        [parse_number(str(x)) for x in numbers]
        for numbers in (entry["exponents"], *entry["coefficients"])
    )
    for l, column in zip(cycle(entry["angular_momentum"]), columns):
        yield l, list(zip(exponents, column, strict=True))


def _means_a_file(source: str) -> bool:
    if os.path.isfile(os.path.expanduser(source)):
        return True
    looks_like_path = re.search(r"[/\\]|\.(nw|gbs|bas|basis|json|txt|tm|mol)$", source)
    return looks_like_path is not None and _spelling(source) not in _names_by_spelling()


def _spelling(name: str) -> str:
    """What is left of a name without case and separators. The signs +, * and () tell sets apart."""
    return re.sub(r"[-_.\s]", "", "".join(plain_lines(name)).lower())


@cache
def _metadata() -> dict[str, Any]:
    return {entry["display_name"]: entry for entry in bse.get_metadata().values()}


@cache
def _names_by_spelling() -> dict[str, str]:
    return {_spelling(name): name for name in _metadata()}


def _library_name(name: str) -> str:
    exact = [known for known in _metadata() if known.lower() == name.lower()]
    found = exact[0] if exact else _names_by_spelling().get(_spelling(name))
    if found is None:
        raise InputError(
            f"Unknown basis {name!r}: no Basis Set Exchange name and no file."
            + suggestion(name, _metadata())
        )
    if (role := _metadata()[found]["role"]) != "orbital":
        raise InputError(f"{found} is an auxiliary set ({role}), not an orbital basis.")
    return found


def _covers(name: str, symbol: str) -> bool:
    entry = _metadata()[name]
    return str(ATOMIC_NUMBERS[symbol]) in entry["versions"][entry["latest_version"]]["elements"]


@cache
def _library_elements(name: str, symbol: str) -> dict[str, Any]:
    if not _covers(name, symbol):
        return {}
    return bse.get_basis(name, elements=[ATOMIC_NUMBERS[symbol]])["elements"]


def _file_elements(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Try each format in turn: people do not name basis files after their format."""
    text = "\n".join(plain_lines(read_text(path))) + "\n"
    complaints: dict[str, str] = {}
    for file_format, attempt in _readings(text):
        try:
            elements = bse.read_formatted_basis_str(attempt, file_format)["elements"]
        except Exception as error:  # The readers raise whatever the faulty line happens to cause.
            complaints[file_format] = " ".join(str(error).split())[:200]
            continue
        if elements:
            return {str(number): element for number, element in elements.items()}
    likely = "gaussian94" if "****" in text or Path(path).suffix == ".gbs" else "nwchem"
    raise InputError(
        f"Cannot read the basis file {path} in any of the formats {', '.join(_FILE_FORMATS)}. "
        f"As {likely}: {complaints.get(likely, 'it holds no shells')}"
    )


def _readings(text: str) -> Iterator[tuple[str, str]]:
    for file_format in _FILE_FORMATS:
        yield file_format, text
    typed = "\n".join(map(_with_decimal_points, text.split("\n")))
    yield from (("nwchem", typed), ("gaussian94", typed))
    # A block pasted from an NWChem input lacks the lines that open and close it.
    if not re.search(r"^basis\b", typed, re.I | re.M):
        yield "nwchem", f'BASIS "ao basis" SPHERICAL\n{typed}END\n'


def _with_decimal_points(line: str) -> str:
    """The readers want 1.0 where people type 1."""
    if not all(map(is_number, words := line.split())):
        return line
    return " ".join(re.sub(r"^([+-]?[0-9]+)(?=$|[eEdD])", r"\1.0", word) for word in words)
