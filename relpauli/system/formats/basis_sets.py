"""The shells that a name or a file gives to each atom, and whether they suit all electrons."""

import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.formats.basis_files import read_basis_file
from relpauli.system.formats.basis_files.entries import ContractedShell, Entry
from relpauli.system.formats.basis_library import (
    checked_library_name,
    covers,
    library_entry,
    library_name,
)
from relpauli.system.molecule import Atom

Primitive = tuple[int, float]
"""An angular momentum and an exponent."""

_LOWEST_EXPONENT, _HIGHEST_EXPONENT = 1e-8, 1e14
_ALL_ELECTRON_SETS = ("dyall-v2z", "dyall-v3z", "ANO-RCC", "jorge-DZP-DKH", "x2c-SVPall-2c")
_UNCONTRACTED_PREFIX = re.compile(r"\s*unc[-_.\s]?(.+)", re.IGNORECASE)
_ADVICE = "relpauli treats all electrons. Try a Dyall set such as dyall-v2z."

# In units of Z². Among the all-electron sets of the Basis Set Exchange, STO-2G has the least: 0.68.
_LEAST_TIGHTEST_EXPONENT = 0.6
# In units of Z²: the one Gaussian with the lowest energy for a hydrogen-like 1s orbital.
_CORE_EXPONENT = 8 / (9 * math.pi)
# The all-electron sets span at least 0.84 of that Gaussian.
_LEAST_CORE_WEIGHT = 0.8
# For the lanthanides these valence sets pass both tests, so their exponents must identify them.
_LANTHANIDE_VALENCE_SETS = ("def2-SVP", "def2-TZVP", "def2-QZVP")
_LANTHANIDES = range(58, 72)


def load_shells(
    source: str | os.PathLike[str], atoms: Sequence[Atom]
) -> list[list[ContractedShell]]:
    """The shells of each atom. `source` is a Basis Set Exchange name or a file's path."""
    from_file = _means_a_file(source)
    if from_file:
        described = f"The basis file {source}"
        entries = read_basis_file(source)
    else:
        name = checked_library_name(_without_prefix(str(source)))
        described = f"The basis {name}"
        numbers = {ATOMIC_NUMBERS[atom.symbol] for atom in atoms}
        entries = [entry for number in numbers if (entry := library_entry(name, number))]
    chosen = [_entry_for(atom, entries, described) for atom in atoms]
    _warn_of_unused_labels(entries, chosen, described)
    for atom, entry in zip(atoms, chosen, strict=True):
        if entry.resumes_at:
            warnings.warn(
                f"{described} defines {atom.symbol} at {entry.location} and again at "
                f"{entry.resumes_at}. The shells are added together, as in NWChem.",
                stacklevel=4,
            )

    # A ghost has no core to describe.
    real = [(atom, entry) for atom, entry in zip(atoms, chosen, strict=True) if not atom.ghost]
    if coreless := {atom.symbol: entry for atom, entry in real if is_valence_only(entry)}:
        message = (
            f"{described} looks valence-only for {', '.join(sorted(coreless))}: it has no "
            f"functions for the 1s shell, as if made for an effective core potential, and "
            f"{_ADVICE}"
        )
        if not from_file or not all(map(_is_toy_basis, coreless.values())):
            raise InputError(message)
        warnings.warn(message, stacklevel=4)
    if any(entry.cartesian and any(l >= 2 for l, _ in entry.shells) for entry in chosen):
        warnings.warn(
            f"{described} is published with Cartesian functions (6d), and is used as spherical "
            "(5d). Energies differ from those of a Cartesian calculation.",
            stacklevel=4,
        )
    return [entry.shells for entry in chosen]


def asks_for_uncontracted(source: str | os.PathLike[str]) -> bool:
    """Whether it is a name such as unc-cc-pVDZ."""
    return not _means_a_file(source) and _without_prefix(str(source)) != source


def is_valence_only(entry: Entry) -> bool:
    """Whether the s functions were made for an atom whose core is replaced by a potential."""
    z = entry.atomic_number
    if z <= 2:
        return False
    tightest = _tightest_s_exponent(entry)
    if tightest < _LEAST_TIGHTEST_EXPONENT * z**2 or _core_weight(entry) < _LEAST_CORE_WEIGHT:
        return True
    if z not in _LANTHANIDES:
        return False
    valence_sets = filter(None, (library_entry(name, z) for name in _LANTHANIDE_VALENCE_SETS))
    return any(math.isclose(tightest, _tightest_s_exponent(x), rel_tol=1e-6) for x in valence_sets)


def _is_toy_basis(entry: Entry) -> bool:
    """At most two exponents for each l mark a user's toy basis, not one made for an ECP."""
    primitives = {(l, a) for l, pairs in entry.shells for a, _ in pairs}
    return max(Counter(l for l, _ in primitives).values()) <= 2


def _tightest_s_exponent(entry: Entry) -> float:
    return max((a for l, pairs in entry.shells if l == 0 for a, _ in pairs), default=0.0)


def _core_weight(entry: Entry) -> float:
    """The squared norm of a 1s Gaussian's projection on the contracted s functions."""
    functions = [pairs for l, pairs in entry.shells if l == 0]
    functions.append([(_CORE_EXPONENT * entry.atomic_number**2, 1.0)])
    exponents = np.unique([a for pairs in functions for a, _ in pairs])
    rows = coefficient_rows(functions, exponents)
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), np.finfo(float).tiny)
    overlap = rows @ primitive_overlap(exponents, 0) @ rows.T
    with_core = overlap[:-1, -1]
    return float(with_core @ np.linalg.lstsq(overlap[:-1, :-1], with_core, rcond=1e-10)[0])


def coefficient_rows(functions: list[list[tuple[float, float]]], exponents: RealArray) -> RealArray:
    """[function, primitive], from each function's pairs of an exponent and a coefficient."""
    return np.array([sum(np.where(exponents == a, c, 0.0) for a, c in x) for x in functions])


def primitive_overlap(exponents: RealArray, l: int) -> RealArray:
    """Of normalised Gaussians on one centre."""
    products = np.outer(exponents, exponents)
    return (2 * np.sqrt(products) / np.add.outer(exponents, exponents)) ** (l + 1.5)


def _means_a_file(source: str | os.PathLike[str]) -> bool:
    if not isinstance(source, str) or os.path.isfile(os.path.expanduser(source)):
        return True
    looks_like_path = re.search(r"[/\\]|\.(nw|gbs|bas|basis|json|txt|tm|mol)$", source)
    return looks_like_path is not None and library_name(_without_prefix(source)) is None


def _without_prefix(name: str) -> str:
    """The name without "unc-", unless it is one of the library's own, such as un-ccemd-ref."""
    match = _UNCONTRACTED_PREFIX.fullmatch(name)
    return match[1] if match and library_name(name) is None else name


def _entry_for(atom: Atom, entries: Sequence[Entry], described: str) -> Entry:
    """The entry for the atom's label if there is one, and otherwise that for its element."""
    number = ATOMIC_NUMBERS[atom.symbol]
    of_element = [entry for entry in entries if entry.atomic_number == number]
    label = atom.name.lower()
    if any(entry.core_potential and entry.label in ("", label) for entry in of_element):
        raise InputError(
            f"{described} needs an effective core potential for {atom.symbol}, and {_ADVICE}"
        )
    defined = [entry for entry in of_element if entry.shells]
    found = [x for x in defined if x.label == label] or [x for x in defined if not x.label]
    if not found and defined:
        labels = ", ".join(entry.label.capitalize() for entry in defined)
        raise InputError(
            f"{described} has no functions for {atom.name or atom.symbol}, only for {labels}."
        )
    if not found:
        covering = ", ".join(name for name in _ALL_ELECTRON_SETS if covers(name, number))
        raise InputError(
            f"{described} has no functions for {atom.symbol}. Sets that do: {covering}."
        )
    for other in found[1:]:
        if other.shells != found[0].shells:
            raise InputError(
                f"{described} defines {other.label.capitalize() or atom.symbol} twice, at "
                f"{found[0].location} and at {other.location}. Keep the one that you mean."
            )
    for exponent in (a for _, pairs in found[0].shells for a, _ in pairs):
        check_exponent(f"{described}, {found[0].location}: the exponent", exponent, atom.symbol)
    return found[0]


def check_exponent(what: str, exponent: float, symbol: str) -> None:
    if not _LOWEST_EXPONENT <= exponent <= _HIGHEST_EXPONENT:
        limits = f"{_LOWEST_EXPONENT:g}…{_HIGHEST_EXPONENT:g}"
        raise InputError(f"{what} {exponent:g} of {symbol} is outside {limits}.")


def _warn_of_unused_labels(
    entries: Sequence[Entry], chosen: Sequence[Entry], described: str
) -> None:
    used = {entry.label for entry in chosen}
    elements = {entry.atomic_number for entry in chosen}
    labels = {x.label for x in entries if x.label and x.atomic_number in elements}
    if unused := sorted(label.capitalize() for label in labels - used):
        warnings.warn(
            f"{described} has functions for the label {', '.join(unused)}, which no atom takes.",
            stacklevel=5,
        )
