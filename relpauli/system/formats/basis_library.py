"""The sets of the Basis Set Exchange, under the names that people write."""

import re
from dataclasses import replace
from functools import cache
from typing import Any

import basis_set_exchange as bse

from relpauli.errors import InputError, suggestion
from relpauli.system.formats.basis_files.entries import Entry
from relpauli.system.formats.basis_files.schemas import schema_entry
from relpauli.system.formats.text import plain_lines

# A spelling such as 6311++g(2df,2pd): the family, the diffuse marks, and the polarisation
# functions of the atoms beyond helium and of hydrogen and helium.
_POPLE = re.compile(
    r"(?P<family>631|6311)(?P<diffuse>\+{0,2})g\((?P<heavy>[23]?df?)(,(?P<light>[23]?pd?))?\)"
)
# Beyond argon, the unpolarised Pople sets have d shells of their own.
_HEAVIEST_COMPOSED = 18


def library_name(name: str) -> str | None:
    """The usual spelling of a set's name, or None if there is no such set."""
    for known in _metadata():
        if known.lower() == name.lower():
            return known
    spelling = _spelling(name)
    starred = spelling.replace("g(d,p)", "g**").replace("g(d)", "g*")
    if found := _names_by_spelling().get(spelling) or _names_by_spelling().get(starred):
        return found
    if pople := _POPLE.fullmatch(spelling):
        return "6-" + pople[0][1:].replace("g", "G")
    return None


def checked_library_name(name: str) -> str:
    found = library_name(name)
    if found is None:
        raise InputError(
            f"Unknown basis {name!r}: no Basis Set Exchange name and no file."
            + suggestion(name, _metadata())
        )
    if found in _metadata() and (role := _metadata()[found]["role"]) != "orbital":
        raise InputError(f"{found} is an auxiliary set ({role}), not an orbital basis.")
    return found


def covers(name: str, atomic_number: int) -> bool:
    entry = _metadata()[name]
    return str(atomic_number) in entry["versions"][entry["latest_version"]]["elements"]


@cache
def library_entry(name: str, atomic_number: int) -> Entry | None:
    """One element of the set that `library_name` named, or None if the set lacks it."""
    if name not in _metadata():
        return _composed_pople_entry(name, atomic_number)
    if not covers(name, atomic_number):
        return None
    elements = bse.get_basis(name, elements=[atomic_number])["elements"]
    return schema_entry(atomic_number, elements[str(atomic_number)])


def _composed_pople_entry(name: str, atomic_number: int) -> Entry | None:
    """A Pople set that the library lacks, with polarisation shells from another of its family."""
    pople = _POPLE.fullmatch(_spelling(name))
    assert pople is not None
    is_light = atomic_number <= 2
    part = "light" if is_light else "heavy"
    # One plus sign is for the atoms beyond helium, and a second for hydrogen and helium.
    diffuse = pople["diffuse"][:1]
    if is_light:
        diffuse = "++" if pople["diffuse"] == "++" else ""
    base = library_entry(_names_by_spelling()[f"{pople['family']}{diffuse}g"], atomic_number)
    if base is None or pople[part] is None:
        return base
    if atomic_number > _HEAVIEST_COMPOSED:
        return None
    highest_l = max(l for l, _ in base.shells)
    for spelling, relative in sorted(_names_by_spelling().items()):
        other = _POPLE.fullmatch(spelling)
        is_relative = other and other.group("family", part) == pople.group("family", part)
        if is_relative and (donor := library_entry(relative, atomic_number)):
            polarisation = [shell for shell in donor.shells if shell[0] > highest_l]
            # The library's 6-31G(2df,p) has two p shells on hydrogen, despite its name.
            if len(polarisation) == _shell_count(pople[part]):
                return replace(base, shells=base.shells + polarisation, cartesian=donor.cartesian)
    return None


def _shell_count(polarisation: str) -> int:
    """Three for "2df"."""
    return sum(int(count or 1) for count in re.findall("([23]?)[pdf]", polarisation))


def _spelling(name: str) -> str:
    """What is left of a name without case and separators. The signs +, * and () tell sets apart."""
    return re.sub(r"[-_.\s]", "", "".join(plain_lines(name)).lower())


@cache
def _metadata() -> dict[str, Any]:
    return {entry["display_name"]: entry for entry in bse.get_metadata().values()}


@cache
def _names_by_spelling() -> dict[str, str]:
    return {_spelling(name): name for name in _metadata()}
