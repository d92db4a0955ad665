"""Basis files. The format is told from the contents, since people do not name files after it.

The Basis Set Exchange has readers too, but they merge fitting functions into the basis, and
know no labels or line numbers.
"""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from relpauli.errors import InputError
from relpauli.system.formats.basis_files.entries import Entry
from relpauli.system.formats.basis_files.general import (
    DALTON_ELEMENT_COMMENT,
    read_cfour,
    read_dalton,
    read_molcas,
)
from relpauli.system.formats.basis_files.schemas import read_json
from relpauli.system.formats.basis_files.segmented import (
    read_gamess,
    read_gaussian,
    read_nwchem,
    read_turbomole,
)
from relpauli.system.formats.text import plain_lines, read_text


class _Format(NamedTuple):
    name: str
    signature: str
    """A pattern for whole lines, in lower case with single spaces. The first match wins."""
    reader: Callable[[list[str]], list[Entry]] | None = None


_FORMATS = (
    _Format("JSON", r"\A\{.*", read_json),
    _Format("Molcas", r"/[a-z]{1,3}\..*|[a-z].*/ ?inline|end of basis.*", read_molcas),
    _Format("Molpro library (libmol)", r"[a-z]+ [a-z] .* : [0-9]+ [0-9]+.*"),
    _Format("Molpro", r"basis ?= ?\{.*|[spd] ?, ?[a-z]+ ?,.*"),
    _Format("VeloxChem", r"@basis_set .*|@atombasis .*"),
    _Format("BSE debug (bsedebug)", r"element: [a-z]+ : .*"),
    _Format("FHI-aims", r"gaussian [0-9]+ [0-9]+.*"),
    _Format("deMon2k", r"o-[a-z]+ [a-z]+ \(.*"),
    _Format("PQS", r"for [a-z]{1,3}"),
    _Format("Jaguar", r"basis \S.* [56]d( ecp)?"),
    _Format("BDF", r"\*{4}\n[a-z]+ [0-9]+ [0-9]+"),
    _Format("GAMESS-US or ORCA", r"\$data|%basis.*|new\w*gto .*", read_gamess),
    _Format("Turbomole", r"\$(basis|ecp|jbas|jkbas|cbas|cabs)\n(\*|\$.*)", read_turbomole),
    _Format("CFOUR or ACES II", r"[a-z]{1,3}:.*\n(.*\n)?[0-9]+", read_cfour),
    _Format("Q-Chem", r"\$rem|\$basis\n[a-z]\w* 0", read_gaussian),
    _Format("Dalton or DIRAC", r"a [0-9]+", read_dalton),
    _Format("NWChem", r"basis( .*)?\n[a-z]\w* [a-z]+( .*)?", read_nwchem),
    _Format("Gaussian", r"-?[a-z][\w ]*\n(sp?|p|d) [0-9]+ .*|-?[a-z]\w* 0|\*{4,}", read_gaussian),
    _Format("CP2K", r"[a-z]+ .*\n[0-9]+\n[0-9]+( [0-9]+){4,}"),
    _Format("CRYSTAL", r"[0-9]+ [0-9]+\n(inpu.*|0 [0-9] [0-9]+ \S+ \S+)"),
    # NWChem's "H S" the other way round. It has the coefficient before the exponent.
    _Format("GAMESS-UK", r"[ld] [a-z]{1,2}|s (?!sp$|ul$)[a-z]{2}|s [bcnouvwy]|\As [fhikp]"),
    # Sulfur alone reads as sulfur and phosphorus in NWChem's order, but with no p shells.
    _Format("GAMESS-UK", r"\As s(\n([sp] s|[-+.0-9].*))*\np s(\n(p s|[-+.0-9].*))*\Z"),
)
_OLD_DALTON = _Format(
    "Dalton", rf"{DALTON_ELEMENT_COMMENT}\n(!.*\n)*(h )?[0-9]+ [0-9]+( 0)?", read_dalton
)
_PASTED_SHELLS = _Format("NWChem", "", read_nwchem)


def read_basis_file(path: str | os.PathLike[str]) -> list[Entry]:
    """The orbital functions and core potentials in a file. Fitting functions are left out."""
    lines = plain_lines(read_text(path))
    if not any(lines):
        raise InputError(f"The basis file {path} is empty.")
    file_format = _format_of(lines)
    if file_format.reader is None:
        raise InputError(
            f"The basis file {path} is in {file_format.name} format, which relpauli does not "
            "read. Save it in another, such as NWChem's or Gaussian's."
        )
    try:
        entries = file_format.reader(lines)
    except InputError as error:
        raise InputError(
            f"Cannot read the basis file {path} in {file_format.name} format: {error}"
        ) from None
    # A download from the Basis Set Exchange states its role in a comment.
    roles = re.findall(r"^[#!*]\s*role:\s*(\w+)$", "\n".join(lines).lower(), re.M)
    if not entries or (roles and "orbital" not in roles):
        raise InputError(
            f"The basis file {path} holds no orbital basis. Fitting functions do not count as one."
        )
    return entries


def _format_of(lines: list[str]) -> _Format:
    spaced = [" ".join(line.lower().split()) for line in lines if line]
    without_comments = [re.sub(r"\s*[#!].*|^(\$ |\*+ ?[^*]|\*-).*", "", line) for line in spaced]
    text = "\n".join(filter(None, without_comments))
    for file_format in _FORMATS:
        if re.search(f"^({file_format.signature})$", text, re.M):
            return file_format
    if re.search(f"^{_OLD_DALTON.signature}$", "\n".join(spaced), re.M):
        return _OLD_DALTON
    return _PASTED_SHELLS
