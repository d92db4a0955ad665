"""Formats with one matrix of coefficients for each l: Dalton and DIRAC, Molcas, and CFOUR."""

import re
from collections.abc import Iterator

from relpauli.errors import checked_integer
from relpauli.system.formats.basis_files.entries import (
    COUNT,
    LABEL,
    ContractedShell,
    Entry,
    Lines,
    contracted_shells,
    momenta,
)

DALTON_ELEMENT_COMMENT = r"!\s*([a-z]+)\s+\(.*\)\s*->\s*\[.*\]"
_MOMENTUM_COMMENT = r"[$!*]\s*([spdfghi])(?:-type)?\s+functions"


def read_dalton(text: list[str]) -> Iterator[Entry]:
    """A Dalton or DIRAC library file. Its blocks are for l = 0, 1, 2 and so on, in turn."""
    if not any(re.fullmatch(r"a\s+[0-9]+", line, re.I) for line in text):
        # Older files name each element only in a comment.
        text = [re.sub(f"^{DALTON_ELEMENT_COMMENT}$", r"a \1", x, flags=re.I) for x in text]
    lines = Lines(text, "[$!#]")
    element = r"a ([0-9]+|[a-z]+)"
    lines.skip_to(rf"{element}|ecp|[-+.0-9 ed]+")
    while lines and not lines.at("ecp"):
        entry = lines.entry(lines.expect(element, "an element such as 'a 8'")[1])
        l = 0
        while lines and not lines.at(f"{element}|ecp"):
            header = lines.expect(
                rf"(?:h )?({COUNT}) ({COUNT})(?: 0)?", "the numbers of primitives and functions"
            )
            _check_momentum(lines, l)
            rows = [lines.numbers(1 + int(header[2])) for _ in range(int(header[1]))]
            entry.shells += contracted_shells([l], *zip(*rows, strict=True))
            l += 1
        yield entry
    yield from lines.core_potentials(rf"{element}$|([a-z]+) nelec ", end="")


def _check_momentum(lines: Lines, l: int) -> None:
    """Check l against the block's comment. Position gives l, so a missing block would shift it."""
    comment = re.fullmatch(_MOMENTUM_COMMENT, lines.as_written[lines.last.number - 2].lower())
    if comment and momenta(comment[1]) != [l]:
        lines.fail(f"the comment says {comment[1]} functions, but this is the block for l = {l}.")


def read_molcas(text: list[str]) -> Iterator[Entry]:
    """A Molcas library file, or the inline basis sets of an input."""
    lines = Lines(text, r"^[*#$]|!")
    while lines:
        if header := lines.accept(r"/([a-z]{1,3})\..*"):
            entry = lines.entry(header[1])
            if entry.atomic_number == 0:
                lines.skip_to("/.*")
                continue
            lines.take("a reference")
            lines.take("a description")
            _molcas_shells(lines, entry)
            if entry.core_potential:
                lines.skip_to("/.*")
        elif lines.accept("basis( set)?"):
            header = lines.expect(r"([a-z]{1,3})(\.[^/]*)? ?/ ?inline", "a label with '/ inline'")
            entry = lines.entry(header[1])
            _molcas_shells(lines, entry)
            _molcas_inline_ending(lines, entry)
        else:
            lines.expect(r"&\w+|ricd|accd|cdth\w* ?=.*", "'Basis set' or a label such as /H.name.")
            continue
        yield entry


def _molcas_shells(lines: Lines, entry: Entry) -> None:
    options = []
    if lines.accept("options"):
        options = lines.skip_to("endoptions")
        lines.expect("endoptions", "EndOptions")
    entry.cartesian = any(option.startswith("cartesian") for option in options)
    charge, *highest_l = lines.row(2, 1)
    l = 0
    while l <= highest_l[0] if highest_l else lines.at_numbers():
        header = lines.expect(rf"({COUNT})(?: ({COUNT}))?", "the number of primitives")
        _check_momentum(lines, l)
        exponents = lines.numbers(int(header[1]))
        coefficients: list[float] = []
        while lines.at_numbers() and not lines.at(rf"{COUNT}( {COUNT})?"):
            coefficients += lines.row()
        if exponents:
            # A block with no coefficients is uncontracted.
            functions = len(coefficients) / len(exponents) or len(exponents)
            if functions != int(header[2] or functions):
                lines.fail(f"{len(coefficients)} coefficients do not fit the counts {header[0]}.")
            entry.shells += _matrix_shells(l, exponents, coefficients)
        # Orbital energies and Fock matrices serve only Molcas's first guess.
        if "orbitalenergies" in options:
            lines.numbers(int(lines.expect(COUNT, "the number of orbital energies")[0]))
        if "fockoperator" in options:
            lines.numbers(int(lines.expect(COUNT, "the size of the Fock matrix")[0]) ** 2)
        l += 1
    entry.core_potential = 0 < charge < entry.atomic_number or lines.at(r"(pp|m1)\b.*")


def _molcas_inline_ending(lines: Lines, entry: Entry) -> None:
    end = "end of basis( set)?"
    if entry.core_potential:
        lines.skip_to(end)
    while not lines.accept(end):
        centre = rf"{LABEL}( \S+){{3}}( ?/? ?(angstrom|bohr))?"
        line = lines.expect(rf"(cartesian|spherical) .*|{centre}", "'End of basis set'")
        entry.cartesian = entry.cartesian or line[1] == "cartesian"


def read_cfour(text: list[str]) -> Iterator[Entry]:
    """A GENBAS file of CFOUR or ACES II."""
    lines = Lines(text, "^[!#]")
    element = r"([a-z]{1,3}):.*"
    while lines:
        if lines.accept(r"\*"):
            continue
        entry = lines.entry(lines.expect(element, "an element such as 'H:6-31G'")[1])
        if not lines.at(COUNT) or lines.at_adjacent_line():
            lines.take("a description")
        lines.accept(r"\*")
        if lines.at("ncore.*"):
            entry.core_potential = True
            lines.skip_to(element)
        else:
            blocks = int(lines.expect(COUNT, "the number of shells")[0])
            # Three lists give each block's l, number of functions and number of primitives.
            for l, columns, rows in zip(*(_counts(lines, blocks) for _ in range(3)), strict=True):
                exponents = lines.numbers(rows)
                entry.shells += _matrix_shells(l, exponents, lines.numbers(rows * columns))
        yield entry


def _counts(lines: Lines, count: int) -> list[int]:
    numbers = lines.numbers(count)
    with lines.last.located():
        return [checked_integer("A count", number, 0) for number in numbers]


def _matrix_shells(l: int, exponents: list[float], matrix: list[float]) -> list[ContractedShell]:
    """The coefficients come a row at a time, with one row for each exponent."""
    width = len(matrix) // max(len(exponents), 1)
    return contracted_shells([l], exponents, *(matrix[k::width] for k in range(width)))
