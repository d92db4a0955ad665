"""MDL's MOL and SDF files, V2000 and V3000."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from relpauli.errors import InputError
from relpauli.system.formats.geometry.labels import Label
from relpauli.system.formats.geometry.records import Geometry, Site, whole_input
from relpauli.system.formats.text import Line, parse_integer, refuse_matches
from relpauli.system.masses import atomic_weight

COUNTS_LINE = r"[0-9][0-9\s]*v[23]000$"
END_LINE = r"m\s+end$"

# Hydrogens are often left for the reader to add. These valences show where they are missing.
_VALENCES = {"C": 4, "Si": 4, "N": 3, "P": 3, "B": 3, "O": 2, "S": 2}
_BOND_ORDERS = {1: 1.0, 2: 2.0, 3: 3.0, 4: 1.5}
_HEADER_LINES = 3
_DRAWING = {r"(?:[0-9]{10}|\s)2D\b": "this is a 2D drawing, whose distances are not real."}


@dataclass
class _Atom:
    label: Label
    position: tuple[float, float, float]
    charge: int = 0
    radical: int = 0
    """0 for none, or else the multiplicity of this centre."""
    bonds: float = 0.0


def read_sdf(lines: Iterator[Line]) -> Geometry:
    """The last molecule of the file."""
    records = 0
    last: list[Line] = []
    for is_end, run in groupby((x for x in lines if x.text), lambda line: line.text == "$$$$"):
        if not is_end:
            last = whole_input(run)
            records += 1
    geometry = _read_record(last)
    geometry.note_last_frame(records)
    return geometry


def _read_record(lines: list[Line]) -> Geometry:
    start = _counts_index(lines)
    counts = lines[start]
    end = next((i for i, x in enumerate(lines) if re.match(END_LINE, x.text, re.I)), len(lines))
    table = lines[start + 1 : end]
    is_v3000 = counts.text.lower().endswith("v3000")
    with counts.located():
        atoms = _read_v3000(table) if is_v3000 else _read_v2000(counts, table)
    if len(atoms) > 1 and not any(atom.position[2] for atom in atoms):
        refuse_matches(lines[:start], _DRAWING)

    sites = [Site(atom.label, atom.position) for atom in atoms]
    geometry = Geometry(sites, "angstrom", sum(atom.charge for atom in atoms))
    radicals = [atom.radical for atom in atoms if atom.radical]
    if len(radicals) == 1:
        geometry.multiplicity = radicals[0]
    elif radicals:
        geometry.warnings.append(f"has {len(radicals)} radical centres, which fix no multiplicity.")
    bare_carbon = any(x.label.symbol == "C" and x.bonds and _lacks_bonds(x) for x in atoms)
    if bare_carbon and all(atom.label.symbol != "H" for atom in atoms):
        raise counts.error(
            "the bonds imply hydrogens, and none has a position. Add them or, if none is meant, "
            "give an XYZ file."
        )
    if bare := [str(index) for index, atom in enumerate(atoms, start=1) if _lacks_bonds(atom)]:
        geometry.warnings.append(
            f"has too few bonds at atom {', '.join(bare[:5])}. If hydrogens are implied, add them."
        )
    return geometry


def _counts_index(lines: list[Line]) -> int:
    """Blank lines are gone, so the header may be shorter than its three lines."""
    for index, (_, text) in enumerate(lines):
        if re.match(COUNTS_LINE, text, re.I):
            return index
    for index in reversed(range(min(_HEADER_LINES + 1, len(lines)))):
        is_counts = re.fullmatch(r"[0-9\s]+", lines[index].text)
        if is_counts and index + 1 < len(lines) and "." in lines[index + 1].text:
            return index
    raise lines[0].error("this molecule has no line with its numbers of atoms and bonds.")


def _fields(text: str, needed: int) -> list[int]:
    """Whole numbers in columns three wide, which run together from 100 on."""
    numbers = []
    for word in re.sub("v2000", "", text, flags=re.I).split():
        first = len(word) % 3 or 3
        pieces = [word[:first], *re.findall("...", word[first:])]
        numbers += [parse_integer("A field", piece, 0) for piece in pieces]
        if len(numbers) >= needed:
            return numbers[:needed]
    raise InputError(f"expected {needed} whole numbers, found {text[:60]!r}.")


def _read_v2000(counts: Line, lines: Sequence[Line]) -> list[_Atom]:
    atom_count, bond_count = _fields(counts.text, 2)
    _check_count(atom_count, sum(bool(re.match(r"[+-]?[0-9]*[.,][0-9]", x.text)) for x in lines))
    atoms = dict(enumerate(map(_v2000_atom, lines[:atom_count]), start=1))
    for line in lines[atom_count : atom_count + bond_count]:
        with line.located():
            _add_bond(atoms, *_fields(line.text, 3))

    properties = [x for x in lines[atom_count:] if re.match(r"m\s+(chg|rad|iso)\s", x.text, re.I)]
    # A line of charges or of radicals replaces all charges and radicals of the atom lines.
    if any("iso" not in line.text.lower() for line in properties):
        for atom in atoms.values():
            atom.charge = 0
            atom.radical = 0
    for line in properties:
        _, key, _, *words = line.text.upper().split()
        if len(words) % 2:
            raise line.error(f"M {key} must list pairs of an atom and a value.")
        with line.located():
            for index, value in zip(words[::2], words[1::2], strict=True):
                _set(_numbered(atoms, parse_integer("An atom", index)), key, value)
    return list(atoms.values())


def _v2000_atom(line: Line) -> _Atom:
    words = line.words
    atom = _Atom(*Site.read(line, "".join(words[3:4]), words[:3]))
    with line.located():
        mass_shift, charge_code = (parse_integer("A field", x) for x in [*words[4:], "0", "0"][:2])
    if mass_shift:
        mass_number = round(atomic_weight(atom.label.symbol)) + mass_shift
        atom.label = atom.label._replace(mass_number=mass_number)
    # Codes 1 to 7 stand for charges +3 to −3, but 4 is a doublet radical.
    if charge_code == 4:
        atom.radical = 2
    elif charge_code:
        atom.charge = 4 - charge_code
    return atom


def _read_v3000(lines: Sequence[Line]) -> list[_Atom]:
    atoms: dict[int, _Atom] = {}
    block = ""
    unfinished = ""
    count = None
    for line in lines:
        text = unfinished + re.sub(r"^m\s+v30\s?", "", line.text, flags=re.I)
        unfinished = text[:-1] if text.endswith("-") else ""
        words = text.upper().split()
        if unfinished or len(words) < 2:
            continue
        with line.located():
            if words[0] in ("BEGIN", "END"):
                block = words[1] if words[0] == "BEGIN" else ""
            elif words[0] == "COUNTS":
                count = parse_integer("The count", words[1])
            elif block == "ATOM":
                atom = _Atom(*Site.read(line, words[1], words[2:5]))
                atoms[parse_integer("An atom", words[0])] = atom
                for word in words[6:]:
                    key, _, value = word.partition("=")
                    _set(atom, key, value)
            elif block == "BOND":
                kind, first, second = (parse_integer("A bond", x) for x in [*words, "", ""][1:4])
                _add_bond(atoms, first, second, kind)
    _check_count(count, len(atoms))
    return list(atoms.values())


def _check_count(count: int | None, found: int) -> None:
    if count != found:
        raise InputError(f"the count is {count}, but {found} atom lines follow.")


def _numbered(atoms: dict[int, _Atom], number: int) -> _Atom:
    if number not in atoms:
        raise InputError(f"there is no atom {number}.")
    return atoms[number]


def _set(atom: _Atom, key: str, value: str) -> None:
    """Set a charge, radical or isotope. Other keys, for drawing or stereochemistry, are ignored."""
    if key == "CHG":
        atom.charge = parse_integer(key, value)
    elif key == "RAD":
        atom.radical = parse_integer(key, value, 0)
    elif key in ("ISO", "MASS"):
        atom.label = atom.label._replace(mass_number=parse_integer(key, value, 1))


def _add_bond(atoms: dict[int, _Atom], first: int, second: int, kind: int) -> None:
    for number in (first, second):
        _numbered(atoms, number).bonds += _BOND_ORDERS.get(kind, 1.0)


def _lacks_bonds(atom: _Atom) -> bool:
    valence = _VALENCES.get(atom.label.symbol, 0)
    if atom.label.symbol in ("N", "P", "O", "S"):
        valence += atom.charge
    else:
        valence -= abs(atom.charge)
    unshared = {0: 0, 2: 1}.get(atom.radical, 2)
    return valence - unshared - atom.bonds >= 1
