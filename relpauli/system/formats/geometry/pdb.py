"""Protein Data Bank files: the ATOM and HETATM records of the last model."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.formats.geometry.labels import HYDROGEN_ISOTOPES
from relpauli.system.formats.geometry.records import Geometry, Site, check_atom_limit
from relpauli.system.formats.text import Line

ATOM_RECORD = r"(?:atom\s|hetatm)\s*[0-9]+\s"

_CHARGE = r"[0-9][+-]|[+-][0-9]"
# In a name such as CA or HG, the second letter may be the Greek letter of the atom's position.
_REMOTENESS_LETTERS = "ABGDEZH"
_ORGANIC_ELEMENTS = "CHNOPS"
# Amino acids, with the force fields' names for their forms, and nucleotides. In these, an atom's
# element is the first letter of its name.
_STANDARD_RESIDUE = re.compile(
    "ALA|ARG|ASN|ASP|CYS|GLN|GLU|GLY|HIS|ILE|LEU|LYS|MET|PHE|PRO|SER|THR|TRP|TYR|VAL"
    "|HI[DEP]|HS[DEP]|CY[MX]|ASH|GLH|LYN|ACE|NME|D?[ACGTU]"
)
# In old files, columns 73 to 80 hold the entry's code and the line's number.
_OLD_LINE_ID = re.compile(r"\w{4}[ 0-9]{2}[0-9]{2}|[0-9]\w{3}[ A-Z]?[ 0-9]*[0-9]", re.I)


class _Record(NamedTuple):
    name: str
    """With its leading blank, which marks an element of one letter."""
    alternative: str
    residue: str
    """Its name, chain and number."""
    position: list[str]
    element: str
    charge: str

    @property
    def residue_name(self) -> str:
        return "".join(self.residue[:3].upper().split())


def read_pdb(lines: Iterator[Line]) -> Geometry:
    rows: list[Line] = []
    models = 0
    ended = True
    has_cell = False
    for line in lines:
        kind = line.text[:6].upper()
        if kind == "HETATM" or kind[:4] == "ATOM":
            if ended:
                rows = []
                models += 1
                ended = False
            rows.append(line)
            check_atom_limit(rows)
        elif kind.startswith(("END", "MODEL")):
            ended = True
        elif not re.match("[A-Z#]", kind) and re.search(ATOM_RECORD, line.text, re.I):
            raise line.error("other characters stand before this atom's record.")
        elif kind == "CRYST1":
            # A cell of 1 Å, or of nothing, is the format's way to say that there is none.
            has_cell = not re.match(r"\s*[01]\.0*\s", line.text[6:])

    geometry = _read_model(rows)
    geometry.note_last_frame(models)
    if has_cell:
        geometry.warnings.append("has a crystal's cell; only the atoms listed are computed.")
    return geometry


def _read_model(rows: list[Line]) -> Geometry:
    geometry = Geometry([], "angstrom")
    records = [_record(row.text) for row in rows]
    # Each residue that has alternative locations takes the first of its own.
    chosen: dict[str, str] = {}
    for row, record, element in zip(rows, records, _elements(rows, records), strict=True):
        alternative = record.alternative
        if alternative and chosen.setdefault(record.residue, alternative) != alternative:
            continue
        label, position = Site.read(row, element, record.position)
        if record.charge:
            geometry.charge = (geometry.charge or 0) + _formal_charge(row, record.charge)
        if re.fullmatch(f"{label.symbol}[0-9]+", record.name.strip(), re.I):
            label = label._replace(name=record.name.strip().capitalize())
        geometry.sites.append(Site(label, position))

    if len(geometry.sites) < len(rows):
        geometry.warnings.append("has atoms with alternative locations; using the first of each.")
    symbols = {site.label.symbol for site in geometry.sites}
    if "H" not in symbols and symbols & {"C", "N", "O"}:
        geometry.warnings.append("has no hydrogens. If they are implied, add them.")
    return geometry


def _record(text: str) -> _Record:
    """By the format's columns, or by words where the decimal points are not in their columns."""
    if _OLD_LINE_ID.fullmatch(text[72:]):
        text = text[:72]
    element_is_shifted = text[75:77].isalpha() and not text[77:78].strip()
    if (
        not element_is_shifted
        and text[34:51:8] == "..."
        and re.fullmatch(r"\s*[a-z]{0,2}\s*", text[76:78], re.I)
    ):
        position = [text[start : start + 8].strip() for start in (30, 38, 46)]
        element = text[76:78].strip()
        charge = text[78:80].strip()
        if len(text) > 76 or not re.search("[a-z]", text[54:72], re.I):
            return _Record(text[12:16], text[16].strip(), text[17:27], position, element, charge)
    words = re.sub("^hetatm", "ATOM ", text, flags=re.I).split()
    position = re.findall(r"(?<![\w.])[+-]?[0-9]*\.[0-9]+|-[0-9]*\.[0-9]+", text)[:3]
    end = re.search(rf"[0-9]\s+(?:\w+\s+)?([a-z]{{1,2}})\s*({_CHARGE})?$", text, re.I)
    element, charge = end.groups("") if end else ("", "")
    return _Record(" " + "".join(words[2:3]), "", "".join(words[3:4]), position, element, charge)


def _formal_charge(row: Line, text: str) -> int:
    if not re.fullmatch(f"0|{_CHARGE}", text):
        raise row.error(f"the charge must be written as 1- or 2+, not as {text!r}.")
    size = int(text.strip("+-"))
    return -size if "-" in text else size


def _elements(rows: list[Line], records: list[_Record]) -> list[str]:
    """Each atom's element. Where columns 77 and 78 are empty, its name must be unambiguous."""
    # By the format, only an element of two letters starts a short name in the name's first column.
    # Many programs ignore that, so the rule is used only if this file is seen to follow it.
    first_column = [x for x in records if x.name[:1].isalpha() and len(x.name.strip()) < 4]
    is_aligned = bool(first_column) and all(
        len(x.name.strip()) > 1
        and x.name[:2].capitalize() in ATOMIC_NUMBERS
        and not _STANDARD_RESIDUE.fullmatch(x.residue_name)
        for x in first_column
    )
    choices = [[x.element] if x.element else _elements_in_name(x, is_aligned) for x in records]
    doubts = {
        f"{record.name.strip()!r} may be {' or '.join(elements)}": row
        for row, record, elements in zip(rows, records, choices, strict=True)
        if len(elements) > 1
    }
    if doubts:
        listed = ", ".join(list(doubts)[:10]) + (", and more" if len(doubts) > 10 else "")
        raise min(doubts.values()).error(f"{listed}. Give the elements in columns 77 and 78.")
    return [element for (element,) in choices]


def _elements_in_name(record: _Record, is_aligned: bool) -> list[str]:
    """The one element that the atom's name stands for, or the two that it may."""
    name = record.name.strip()
    letters = re.sub("[^A-Za-z].*", "", name.lstrip("0123456789"))
    one = letters[:1].upper()
    two = letters[:2].capitalize()
    is_ion = record.residue_name == letters.upper()
    if is_ion and len(letters) == 3:
        # Such as CHARMM's SOD, POT and CLA.
        return [one, "an ion"]
    if (
        len(two) < 2
        or two not in ATOMIC_NUMBERS
        or (_STANDARD_RESIDUE.fullmatch(record.residue_name) and one in _ORGANIC_ELEMENTS)
    ):
        return [one]
    if is_ion or letters[:2] == two or one not in (*ATOMIC_NUMBERS, *HYDROGEN_ISOTOPES):
        return [two]
    may_be_position = one in _ORGANIC_ELEMENTS and two[1].upper() in _REMOTENESS_LETTERS
    # A hydrogen's name may fill all four columns, or start with a digit.
    if may_be_position and one == "H" and (len(name) == 4 or name[0].isdigit()):
        return [one]
    if is_aligned and len(name) < 4 and record.name[0].isalpha():
        return [two]
    return [one] if is_aligned and may_be_position else [one, two]
