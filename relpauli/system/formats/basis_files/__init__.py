"""Basis files. The format is recognised from the contents, since file names do not show it.

The readers of the Basis Set Exchange 0.12 are not used. They fail on what it writes itself for
Psi4, Q-Chem, GAMESS-US, ORCA, inline Molcas and QCSchema. They merge fitting functions into the
basis, and know no labels or line numbers.
"""

import os
import re

from relpauli.errors import InputError
from relpauli.system.formats.basis_files import general, schemas, segmented
from relpauli.system.formats.basis_files.entries import Entry
from relpauli.system.formats.text import plain_lines, read_text

# Each format's name, and a pattern for whole lines of it, in lower case with single spaces. The
# first match wins.
_SIGNATURES = (
    ("JSON", r"\A\{.*"),
    ("Molcas", r"/[a-z]{1,3}\..*|[a-z].*/ ?inline|end of basis.*"),
    ("Molpro library (libmol)", r"[a-z]+ [a-z] .* : [0-9]+ [0-9]+.*"),
    ("Molpro", r"basis ?= ?\{.*|[spd] ?, ?[a-z]+ ?,.*"),
    ("VeloxChem", r"@basis_set .*|@atombasis .*"),
    ("BSE debug (bsedebug)", r"element: [a-z]+ : .*"),
    ("FHI-aims", r"gaussian [0-9]+ [0-9]+.*"),
    ("deMon2k", r"o-[a-z]+ [a-z]+ \(.*"),
    ("PQS", r"for [a-z]{1,3}"),
    ("Jaguar", r"basis \S.* [56]d( ecp)?"),
    ("BDF", r"\*{4}\n[a-z]+ [0-9]+ [0-9]+"),
    ("GAMESS-US or ORCA", r"\$data|%basis.*|new\w*gto .*"),
    ("Turbomole", r"\$(basis|ecp|jbas|jkbas|cbas|cabs)\n(\*|\$.*)"),
    ("CFOUR or ACES II", r"[a-z]{1,3}:.*\n(.*\n)?[0-9]+"),
    ("Q-Chem", r"\$rem|\$basis\n[a-z]\w* 0"),
    ("Dalton or DIRAC", r"a [0-9]+"),
    ("NWChem", r"basis( .*)?\n[a-z]\w* [a-z]+( .*)?"),
    ("Gaussian", r"-?[a-z][\w ]*\n(sp?|p|d) [0-9]+ .*|-?[a-z]\w* 0|\*{4,}"),
    ("CP2K", r"[a-z]+ .*\n[0-9]+\n[0-9]+( [0-9]+){4,}"),
    ("CRYSTAL", r"[0-9]+ [0-9]+\n(inpu.*|0 [0-9] [0-9]+ \S+ \S+)"),
    # NWChem's "H S" the other way round. It has the coefficient before the exponent.
    ("GAMESS-UK", r"[ld] [a-z]{1,2}|s (?!sp$|ul$)[a-z]{2}|s [bcnouvwy]|\As [fhikp]"),
    # Sulfur alone reads as sulfur and phosphorus in NWChem's order, but with no p shells.
    ("GAMESS-UK", r"\As s(\n([sp] s|[-+.0-9].*))*\np s(\n(p s|[-+.0-9].*))*\Z"),
)
_OLD_DALTON = rf"^{general.DALTON_ELEMENT_COMMENT}\n(!.*\n)*(h )?[0-9]+ [0-9]+( 0)?$"
_READERS = {
    "JSON": schemas.read_json,
    "Molcas": general.read_molcas,
    "GAMESS-US or ORCA": segmented.read_gamess,
    "Turbomole": segmented.read_turbomole,
    "CFOUR or ACES II": general.read_cfour,
    "Q-Chem": segmented.read_gaussian,
    "Dalton or DIRAC": general.read_dalton,
    "NWChem": segmented.read_nwchem,
    "Gaussian": segmented.read_gaussian,
}


def read_basis_file(path: str | os.PathLike[str]) -> list[Entry]:
    """The orbital functions and core potentials in a file. Fitting functions are left out."""
    lines = plain_lines(read_text(path))
    if not any(lines):
        raise InputError(f"The basis file {path} is empty.")
    file_format = _format_of(lines)
    if file_format not in _READERS:
        raise InputError(
            f"The basis file {path} is in {file_format} format, which relpauli does not "
            "read. Save it in another, such as NWChem's or Gaussian's."
        )
    try:
        entries = list(_READERS[file_format](lines))
    except InputError as error:
        raise InputError(
            f"Cannot read the basis file {path} in {file_format} format: {error}"
        ) from None
    # A download from the Basis Set Exchange states its role in a comment.
    roles = re.findall(r"^[#!*]\s*role:\s*(\w+)$", "\n".join(lines).lower(), re.M)
    if not entries or (roles and "orbital" not in roles):
        raise InputError(
            f"The basis file {path} holds no orbital basis. Fitting functions do not count as one."
        )
    return entries


def _format_of(lines: list[str]) -> str:
    spaced = [" ".join(line.lower().split()) for line in lines if line]
    without_comments = [re.sub(r"\s*[#!].*|^(\$ |\*+ ?[^*]|\*-).*", "", line) for line in spaced]
    text = "\n".join(filter(None, without_comments))
    for name, signature in _SIGNATURES:
        if re.search(f"^({signature})$", text, re.M):
            return name
    # Shells pasted from an NWChem input have no signature.
    return "Dalton or DIRAC" if re.search(_OLD_DALTON, "\n".join(spaced), re.M) else "NWChem"
