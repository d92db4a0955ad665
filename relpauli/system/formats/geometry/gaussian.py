"""Gaussian's input: a route, a title, the charge and multiplicity, and the atoms."""

import re
from collections.abc import Sequence
from itertools import dropwhile, groupby, takewhile

from relpauli.system.constraints import Constraint, kind_for
from relpauli.system.formats.geometry.records import Geometry, Unread
from relpauli.system.formats.geometry.zmatrix import (
    DUMMY,
    VARIABLES_HEADING,
    constants_of,
    read_zmatrix,
)
from relpauli.system.formats.text import Line, LineError, is_integer, is_number, refuse_matches

# Further pairs are those of fragments or layers.
_STATE_LINE = re.compile(r"([+-]?[0-9]{1,4})[\s,]+([1-9][0-9]{0,3})(?:[\s,]+[+-]?[0-9]+)*")

_UNITS = re.compile(r"\bunits?\s*(?:=?\s*\(([^)]*)\)|=\s*(\w+))")
_REFUSED_KEYWORDS = {
    "charge": Unread.CHARGES,
    "field": Unread.FIELD,
    "massage": "{} alters nuclei or functions, which is not read. Write a ghost as H-Bq.",
}
# A variable that is frozen, scanned or otherwise marked: "r 0.96 F", "a 104.5 S 5 2.0".
_MARKED_VARIABLE = re.compile(r"(([a-z]\w*)[\s=,]+[+-]?[0-9.][^\s,]*),?\s+([a-z0-9].*)", re.I)
# A line of ModRedundant input, such as "A 2 1 3 F", which is not the variable a.
_REDUNDANT_COORDINATE = re.compile(r"[abdl](?:\s+[0-9*]+){2,4}\s+(?:\S+\s+)?[a-z](?:\s.*)?", re.I)
# A line of ModRedundant or GIC input that freezes or scans: "B 1 2 F", "R(1,2) freeze".
_HELD_COORDINATE = re.compile(
    r"(?:[a-z]\s+)?(?:[-+=0-9.*]+[\s,]+)+[fs](?:\s.*)?|.*\b(?:freeze|frozen|nsteps)\b.*", re.I
)
# Those of them that freeze one coordinate: "X 3 F", "1 2 F", "A 2 1 3 104.5 F", "R(1,2) freeze".
_ATOM_NUMBERS = r"(?P<atoms>[0-9]{1,4}(?:[\s,]+[0-9]{1,4}){0,3})"
_FROZEN_FORMS = (
    rf"(?:(?P<kind>[xbad])\s+)?{_ATOM_NUMBERS}(?:[\s,=]+(?P<value>[+-]?[0-9]+\.[0-9]*))?[\s,]+f",
    rf"(?:\w+\s*=\s*)?(?P<kind>[rbad])\(\s*{_ATOM_NUMBERS}\s*\)\s+(?:freeze|frozen)",
    rf"\w+\((?:freeze|frozen)\)\s*=\s*(?P<kind>[rbad])\(\s*{_ATOM_NUMBERS}\s*\)",
)
_ATOM_COUNTS = {"x": 1, "b": 2, "r": 2, "a": 3, "d": 4}
# The type and partial charge that a force field would use, as in "C-CT--0.12".
_ATOM_TYPE = r"^(\w+)-(?!bq\b)[a-z][\w*#]*(?:-[+-]?[0-9.]+)?"
_ONIOM_LAYER = r"(?<=[0-9.])\s+[hml](?:\s+[a-z].*)?$"


def starts_as_gaussian(lines: Sequence[Line]) -> bool:
    """Whether a route, a title and a molecule follow each other, with blank lines between."""
    sections = _sections(lines)
    return len(sections) > 2 and sections[0][0].text.startswith("#") and _is_molecule(sections[2])


def has_molecule_section(lines: Sequence[Line]) -> bool:
    """Whether a charge and a multiplicity follow a blank line, as they do after the title."""
    return any(_STATE_LINE.fullmatch(section[0].text) for section in _sections(lines)[1:])


def read_gaussian(lines: Sequence[Line]) -> Geometry:
    job = list(takewhile(lambda line: line.text.lower() != "--link1--", lines))
    sections = _sections(job)
    start = _molecule_section(sections)
    (_, state), *rows = sections[start]
    refuse_matches(rows, {r"^tv\b": Unread.PERIODIC})
    route = _checked_route(sections[:start])

    atom_rows = takewhile(lambda row: not VARIABLES_HEADING.fullmatch(row.text), rows)
    atoms = [
        row.sub(_ATOM_TYPE, r"\1").sub(_ONIOM_LAYER) if len(row.words) > 3 else row
        for row in atom_rows
    ]
    if "counterpoise" in route:
        atoms = _without_fragment_column(atoms)
    variables = rows[len(atoms) :] + _variables(atoms, sections[start + 1 : start + 3])
    values = [Line(number, _MARKED_VARIABLE.sub(r"\1", text)) for number, text in variables]
    units = {x for found in _UNITS.findall(route) for x in re.findall(r"\w+", " ".join(found))}
    in_radians = any(x.startswith("rad") for x in units)
    sites = read_zmatrix(atoms + values, radians=in_radians)

    charge, multiplicity = map(int, re.split(r"[\s,]+", state)[:2])
    unit = "bohr" if units & {"au", "bohr", "bohrs"} else "angstrom"
    geometry = Geometry(sites, unit, charge, multiplicity)
    end = max(rows + variables).number
    later = [line for section in sections for line in section if line.number > end]
    geometry.constraints = _constraints(route, atoms, variables, later)
    if in_radians:
        geometry.distrust_values(["angle", "torsion"], "radians")
    if len(job) < len(lines):
        geometry.warnings.append("holds several jobs; using the first.")
    return geometry


def _sections(lines: Sequence[Line]) -> list[list[Line]]:
    """The runs of lines between blank ones, without comments and leading lines such as %mem=1GB."""
    bare = (line.sub("!.*") for line in lines if not line.text.startswith("!"))
    kept = dropwhile(lambda line: line.text[:1] in ("", "%"), bare)
    return [list(run) for filled, run in groupby(kept, lambda line: line.text != "") if filled]


def _checked_route(sections: list[list[Line]]) -> str:
    """The route in lower case, unless a keyword changes the system in a way that is not read."""
    route = next((x for x in sections if any(text.startswith("#") for _, text in x)), [])
    whole = " ".join(text for _, text in route if not text.startswith("%")).lower()
    without_options = re.sub(r"\([^)]*\)|=\s*\w+", " ", whole)
    for keyword in re.findall(r"[a-z]+", without_options):
        if keyword in _REFUSED_KEYWORDS:
            raise route[0].error(_REFUSED_KEYWORDS[keyword].format(f"the keyword {keyword}"))
    if match := re.search(r"\breadiso\w*", whole):
        raise route[0].error(Unread.ISOTOPES.format(f"the keyword {match[0]}"))
    return whole


def _is_molecule(section: list[Line]) -> bool:
    return len(section) > 1 and _STATE_LINE.fullmatch(section[0].text) is not None


def _molecule_section(sections: list[list[Line]]) -> int:
    """It is the third, unless the title is missing or has a blank line."""
    if found := [index for index, section in enumerate(sections) if _is_molecule(section)]:
        return 2 if 2 in found else found[0]
    last = sections[-1][-1].number if sections else 1
    raise LineError(last, "this Gaussian input has no atoms right after a charge and multiplicity.")


def _without_fragment_column(atoms: list[Line]) -> list[Line]:
    """A counterpoise job without "(Fragment=1)" ends each row with the fragment's number."""
    table = [atom.words for atom in atoms]
    is_numbered = all(len(words) > 4 and re.fullmatch("[1-9][0-9]?", words[-1]) for words in table)
    if not is_numbered or any("frag" in text.lower() for _, text in atoms):
        return atoms
    return [Line(atom.number, " ".join(atom.words[:-1])) for atom in atoms]


def _variables(atoms: list[Line], following: list[list[Line]]) -> list[Line]:
    """The lines after the atoms that define a variable of theirs. A second section is constants."""
    used = {word.lstrip("+-").lower() for atom in atoms for word in atom.words[1:]}
    variables: list[Line] = []
    for section in following:
        first = next((text for _, text in section if not VARIABLES_HEADING.fullmatch(text)), "")
        name = re.split(r"[\s=,]", first)[0].lower()
        if name in used and not is_number(name) and not _REDUNDANT_COORDINATE.fullmatch(first):
            heading = [Line(section[0].number, "Constants:")] if variables else []
            variables += heading + section
        elif section is following[0] and _is_atom(Line(0, first).words):
            raise section[0].error("an atom follows the blank line that ends the atoms.")
        else:
            break
    return variables


def _is_atom(words: list[str]) -> bool:
    """Tell an atom from a constraint such as "B 1 2 F" or a bond such as "1 2 1.0"."""
    if len(words) < 3 or not all(map(is_number, words[1:3])):
        return False
    if is_number(words[0]) and not (is_integer(words[0]) and len(words) == 4):
        return False
    return not all(is_integer(word) and int(word) > 0 for word in words[1:3])


def _frozen_coordinate(text: str) -> Constraint | None:
    """None for a scan, a wildcard, or whatever else is not understood."""
    for form in _FROZEN_FORMS:
        if match := re.fullmatch(form, text.lower()):
            atoms = tuple(int(x) - 1 for x in re.findall("[0-9]+", match["atoms"]))
            value = match.groupdict().get("value")
            if _ATOM_COUNTS.get(match["kind"], len(atoms)) == len(atoms) > bool(value):
                return Constraint(kind_for(atoms), atoms, float(value) if value else None)
    return None


def _constraints(
    route: str, atoms: list[Line], variables: list[Line], later: list[Line]
) -> list[Constraint | str]:
    """What Gaussian would hold fixed or scan. `later` is the input that follows the variables."""
    table = [atom.words for atom in atoms]
    real = [words for words in table if not DUMMY.fullmatch("".join(words[:1]))]
    found: list[Constraint | str] = [*constants_of(atoms + variables)]
    found += [Constraint("atom", (k,)) for k, x in enumerate(real) if len(x) == 5 and x[1] == "-1"]
    for _, text in variables:
        if (marked := _MARKED_VARIABLE.fullmatch(text)) and marked[3][0] not in "dDhH":
            found.append(f"the frozen or scanned variable {marked[2][:40]}")
    for text in (x for _, x in later if _HELD_COORDINATE.fullmatch(x)):
        # Dummy atoms leave it open which atoms the numbers mean.
        held = _frozen_coordinate(text) if len(real) == len(table) else None
        found.append(held or f"the coordinate {text[:60]!r}")
    if match := re.search(r"\b(?:read|rd)(?:opt|freeze)\w*", route):
        found.append(f"the atoms frozen by {match[0]}")
    # An optimisation in Z-matrix coordinates varies only the named values.
    in_zmatrix = re.search(r"\bpopt\b|\bopt\s*(?:=\s*|=?\s*\([^)]*)z-?mat", route)
    if in_zmatrix and any(is_number(word) for words in table for word in words[2:7:2]):
        found.append("the numbers written into a Z-matrix that is optimised")
    return found
