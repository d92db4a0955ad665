"""Formats that head each shell with its letter: NWChem, Gaussian, Turbomole, GAMESS and ORCA."""

import re

from relpauli.system.formats.basis_files.entries import (
    COUNT,
    LABEL,
    SHELL_LETTERS,
    ContractedShell,
    Entry,
    Lines,
    contracted_shells,
    momenta,
)
from relpauli.system.formats.text import is_number

_NWCHEM_KEYWORDS = r"spherical|cartesian|print|noprint|segment|nosegment|rel"
_NWCHEM_FITTING_NAME = r"^(cd|xc|ri\S*) basis$|fit|aux"
_TURBOMOLE_FITTING_GROUPS = r"\$(jbas|jkbas|cbas|cabs|xbas)\b.*"
_STARS = r"\*{4,}"


def read_nwchem(text: list[str]) -> list[Entry]:
    """The "ao basis" block or, if there is none, every block that is not for fitting."""
    lines = Lines(text, "[#!]")
    orbital: list[Entry] = []
    otherwise_named: list[Entry] = []
    potentials: list[Entry] = []
    while lines:
        if lines.accept(r"(ecp|so)\b.*"):
            for line in lines.skip_to("end"):
                if match := re.match(rf"({LABEL}) ", line):
                    potentials.append(lines.entry(match[1], core_potential=True))
            lines.expect("end", "END")
        elif header := lines.accept(r"basis\b(.*)"):
            name = _nwchem_block_name(header[1])
            entries = _nwchem_block(lines, cartesian="cartesian" in header[1].split())
            lines.expect("end", "END")
            if name == "ao basis":
                orbital += entries
            elif not re.search(_NWCHEM_FITTING_NAME, name):
                otherwise_named += entries
        elif not lines.accept("end"):
            # Shells pasted from an input lack the lines that open and close their block.
            orbital += _nwchem_block(lines, cartesian=False)
    return (orbital or otherwise_named) + potentials


def _nwchem_block_name(header: str) -> str:
    name = re.sub(rf"\b({_NWCHEM_KEYWORDS})\b|[\"'“”]", "", header)
    return " ".join(name.split()) or "ao basis"


def _nwchem_block(lines: Lines, cartesian: bool) -> list[Entry]:
    entries: dict[tuple[int, str], Entry] = {}
    previous = None
    while lines and not lines.at(r"end|(basis|ecp)\b.*"):
        if lines.accept(r"\S+ library .*"):
            lines.fail("the file must hold the shells, not name a library set.")
        header = lines.expect(rf"({LABEL}) ({SHELL_LETTERS})", "a shell such as 'H S'")
        new = lines.entry(header[1])
        entry = entries.setdefault((new.atomic_number, new.label), new)
        entry.cartesian = cartesian
        shells = _nwchem_shells(lines, header[2])
        # Diffuse and polarisation shells are often listed after all the elements. A contracted
        # s shell there is more likely to begin a second set.
        if entry is not new and entry is not previous and _has_contracted_s(shells):
            entry.resumes_at = new.location
        entry.shells += shells
        previous = entry
    return list(entries.values())


def _nwchem_shells(lines: Lines, letters: str) -> list[ContractedShell]:
    rows = [lines.row(1 + len(letters)) if len(letters) > 1 else lines.row()]
    width = len(rows[0])
    if width == 1:
        lines.fail("an exponent has no coefficient.")
    while lines.at_numbers():
        rows.append(lines.row(width))
    return contracted_shells(momenta("sp" if letters == "l" and width == 3 else letters), rows)


def _has_contracted_s(shells: list[ContractedShell]) -> bool:
    return any(l == 0 and len(pairs) > 1 for l, pairs in shells)


def read_gaussian(text: list[str]) -> list[Entry]:
    """Gaussian's format, and those of Psi4, Q-Chem and xTron, which add a few lines to it."""
    lines = Lines(text, "[#!]")
    entries: list[Entry] = []
    cartesian = False
    while lines:
        if kind := lines.accept("spherical|cartesian"):
            cartesian = kind[0] == "cartesian"
        elif lines.accept(r"\$rem"):
            settings = lines.skip_to(r"\$end")
            cartesian = any(re.match(r"purecart\b.*2", setting) for setting in settings)
        elif lines.accept(r"\$aux_basis\w*"):
            lines.skip_to(r"\$end")
        elif not lines.accept(rf"{_STARS}|\$basis|\$ecp|\$end"):
            entries += _gaussian_block(lines, cartesian)
    return entries


def _gaussian_block(lines: Lines, cartesian: bool) -> list[Entry]:
    """The shells, or the core potential, of the elements that the first line lists."""
    header = lines.expect(rf"((?:-?{LABEL} )+)0|(-?{LABEL})", "an element such as 'H 0'")
    entries = [lines.entry(name.lstrip("-")) for name in (header[1] or header[2]).split()]
    shell = rf"({SHELL_LETTERS}|l={COUNT}) ({COUNT}) (\S+)( 0\.?0*)?( c)?"
    if not lines.at(shell) and lines.accept(rf"\S*[a-z]\S* {COUNT} {COUNT}"):
        lines.skip_to(rf"(-?{LABEL} )+0|{_STARS}|\$end")
        for entry in entries:
            entry.core_potential = True
        return entries
    shells = []
    while not lines.accept(_STARS):
        header = lines.expect(shell, "a shell such as 'S 3 1.00', or ****")
        # L is an SP shell if its rows have two coefficients, and otherwise a very high l.
        letters = "sp" if header[1] == "l" and lines.at(r"\S+ \S+ \S+") else header[1]
        ls = [int(letters[2:])] if letters.startswith("l=") else momenta(letters)
        scale = _scale_factor(lines, header[3])
        rows = [lines.row(1 + len(ls)) for _ in range(int(header[2]))]
        shells += contracted_shells(ls, [[row[0] * scale * scale, *row[1:]] for row in rows])
        cartesian = cartesian or header[5] is not None
    for entry in entries:
        entry.shells = shells
        entry.cartesian = cartesian
    return entries


def _scale_factor(lines: Lines, word: str) -> float:
    """Gaussian multiplies a shell's exponents by the square of this."""
    if not is_number(word) or float(word.replace("d", "e")) <= 0:
        lines.fail(f"the scale factor {word[:40]!r} is not a positive number.")
    return float(word.replace("d", "e"))


def read_turbomole(text: list[str]) -> list[Entry]:
    lines = Lines(text, "[#!]")
    entries: list[Entry] = []
    while lines:
        if lines.accept(_TURBOMOLE_FITTING_GROUPS):
            lines.skip_to(r"\$.*")
        elif lines.accept(r"\$ecp"):
            for line in lines.skip_to(r"\$.*"):
                if match := re.match(r"([a-z]{1,3}) ", line):
                    entries.append(lines.entry(match[1], core_potential=True))
        else:
            lines.expect(r"\$basis", "$basis, $ecp or a group of fitting functions")
            lines.accept(r"\*")
            while lines and not lines.at(r"\$.*"):
                entries.append(_turbomole_element(lines))
        if not lines or lines.at(r"\$end"):
            lines.expect(r"\$end", "$end")
    return entries


def _turbomole_element(lines: Lines) -> Entry:
    symbol = lines.expect(r"([a-z]{1,3}) .*", "an element and the name of its basis")[1]
    entry = lines.entry(symbol)
    while lines.accept(f"{symbol} .*"):
        pass  # A library may give one set several names.
    lines.expect(r"\*", "*")
    while not lines.accept(r"\*"):
        header = lines.expect(rf"({COUNT}) ({SHELL_LETTERS})", "a shell such as '3 s', or *")
        if len(header[2]) > 1:
            lines.fail("each shell must have one angular momentum.")
        rows = []
        for _ in range(int(header[1])):
            numbered = lines.at(rf"{COUNT} \S+ \S+")
            rows.append(lines.row(3)[1:] if numbered else lines.row(2))
        entry.shells += contracted_shells(momenta(header[2]), rows)
    return entry


def read_gamess(text: list[str]) -> list[Entry]:
    """GAMESS-US's $DATA group, which ORCA reads too, and ORCA's own %basis block."""
    lines = Lines(text, "[#!]")
    entries: list[Entry] = []
    end = "end ?;?"
    while lines:
        if lines.accept(r"\$data"):
            while not lines.accept(r"\$end"):
                entries.append(_gamess_element(lines, lines.expect(LABEL, "an element or $END")[0]))
        elif lines.accept(r"\$ecp"):
            for line in lines.skip_to(r"\$end"):
                if match := re.match(r"([a-z]+)\S* gen ", line):
                    entries.append(lines.entry(match[1], core_potential=True))
            lines.expect(r"\$end", "$END")
        elif header := lines.accept(r"(?:%basis )?newgto (\w+)"):
            entries.append(_gamess_element(lines, header[1]))
            lines.expect(end, "a shell such as 'S 3', or end")
        elif header := lines.accept(r"(?:%basis )?(newecp|(?:new|add)(?:aux\w*|cabs)gto) (\w+).*"):
            if header[1] == "newecp":
                entries.append(lines.entry(header[2], core_potential=True))
            if not re.search(rf" {end}$", header[0]):
                lines.skip_to(end)
                lines.expect(end, "end")
        else:
            lines.expect(rf'%basis|{end}|(aux\w*|cabs) ".*"', "$DATA, or NewGTO and an element")
    return entries


def _gamess_element(lines: Lines, name: str) -> Entry:
    entry = lines.entry(name)
    while header := lines.accept(rf"({SHELL_LETTERS}) ({COUNT})"):
        # L is an SP shell, unless its rows have only one coefficient.
        is_sp = header[1] == "l" and not lines.at(r"\S+ \S+ \S+")
        ls = momenta("sp" if is_sp else header[1])
        rows = [lines.row(2 + len(ls))[1:] for _ in range(int(header[2]))]
        entry.shells += contracted_shells(ls, rows)
    return entry
