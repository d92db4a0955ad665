"""What a basis file says of one element, and the means to read that line by line."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from basis_set_exchange import lut

from relpauli.system.formats.text import Line, is_number, parse_number

ContractedShell = tuple[int, list[tuple[float, float]]]
"""An angular momentum, and each exponent with its coefficient."""

# Programs disagree on whether j is a letter, but only above the highest l that relpauli takes.
_MOMENTA = {letter: l for l, letter in enumerate("spdfghiklmno")} | {"j": 7}
LABEL = r"[a-z]+(?:[0-9_][a-z0-9_]*)?"
COUNT = r"[0-9]{1,6}"
# The names of a centre that is no element. Libraries have an entry for it, which no atom takes.
_DUMMIES = ("x", "xx", "bq", "gh", "q", "du", "dummy", "ghost")


@dataclass
class Entry:
    """One definition of an element's functions, or of its core potential."""

    atomic_number: int
    location: str
    """Where it begins, such as "line 12"."""
    label: str = ""
    """In lower case, such as "h1", if it is only for the atoms with that label."""
    shells: list[ContractedShell] = field(default_factory=list)
    core_potential: bool = False
    cartesian: bool = False
    resumes_at: str = ""
    """Where the file returns to this element with what may be a second set, if it does."""


class Lines:
    """A file's lines in lower case, with single spaces, no blank ones and no `comment`s."""

    def __init__(self, lines: list[str], comment: str) -> None:
        self.as_written = lines
        bare = (" ".join(re.split(comment, x, maxsplit=1)[0].lower().split()) for x in lines)
        self._ahead = deque(Line(number, text) for number, text in enumerate(bare, 1) if text)
        self.last = Line(0, "")
        """The last line taken."""

    def __bool__(self) -> bool:
        return bool(self._ahead)

    def fail(self, cause: str) -> NoReturn:
        raise self.last.error(cause)

    def at(self, pattern: str) -> bool:
        """Whether the whole of the next line matches."""
        return bool(self._ahead) and re.fullmatch(pattern, self._ahead[0].text) is not None

    def at_numbers(self) -> bool:
        return bool(self._ahead) and is_number(self._ahead[0].text.split()[0])

    def at_adjacent_line(self) -> bool:
        """Whether no blank line or comment comes before the next line."""
        return bool(self._ahead) and self._ahead[0].number == self.last.number + 1

    def take(self, expected: str) -> str:
        if not self._ahead:
            self.fail(f"the file ends where {expected} should follow. Was it cut short?")
        self.last = self._ahead.popleft()
        return self.last.text

    def accept(self, pattern: str) -> re.Match[str] | None:
        """Take the next line if it matches."""
        return self.expect(pattern, "a line") if self.at(pattern) else None

    def expect(self, pattern: str, expected: str) -> re.Match[str]:
        line = self.take(expected)
        match = re.fullmatch(pattern, line)
        if match is None:
            self.fail(f"expected {expected}, not {line[:60]!r}.")
        return match

    def skip_to(self, pattern: str) -> list[str]:
        """Take the lines before the first that matches, or all of them."""
        skipped = []
        while self and not self.at(pattern):
            skipped.append(self.take("a line"))
        return skipped

    def core_potentials(self, heading: str, end: str) -> Iterator[Entry]:
        """An entry for each `heading` before `end`. The heading's group is the element."""
        for line in self.skip_to(end):
            if match := re.match(heading, line):
                yield self.entry("".join(match.groups("")), core_potential=True)

    def row(self, *widths: int) -> list[float]:
        """The numbers on the next line. If `widths` are given, one of them is their count."""
        line = self.take("a line of numbers")
        with self.last.located():
            row = [parse_number(word) for word in line.split()]
        if widths and len(row) not in widths:
            self.fail(f"expected {widths[0]} numbers, not {line[:60]!r}.")
        return row

    def numbers(self, count: int) -> list[float]:
        """`count` numbers, which may run over several lines but must end one."""
        numbers: list[float] = []
        while len(numbers) < count:
            numbers += self.row()
        if len(numbers) > count:
            self.fail(f"expected {count} numbers, but found {len(numbers)}.")
        return numbers

    def entry(self, name: str, core_potential: bool = False) -> Entry:
        """An empty entry for a symbol, an element's name, an atomic number or a label."""
        location = f"line {self.last.number}"
        if re.fullmatch(COUNT, name):
            return Entry(int(name), location, core_potential=core_potential)
        element = re.split(r"[0-9_]", name)[0]
        number = 0 if element in _DUMMIES else atomic_number(element)
        if number is None:
            self.fail(f"{name[:40]!r} names no element.")
        label = "" if name == element else name
        return Entry(number, location, label, core_potential=core_potential)


def atomic_number(element: str) -> int | None:
    """Of a symbol or an English name. Libraries go beyond element 118."""
    misspelt = {"phosphorous": "phosphorus", "wolffram": "tungsten"}
    for look_up in (lut.element_Z_from_sym, lut.element_Z_from_name):
        try:
            return look_up(misspelt.get(element, element))
        except KeyError:
            continue
    return None


def momenta(letters: str) -> list[int]:
    return [_MOMENTA[letter] for letter in letters]


def contracted_shells(
    momenta: list[int], exponents: Sequence[float] = (), *columns: Sequence[float]
) -> list[ContractedShell]:
    """One shell for each column of coefficients or, if there is none, for each exponent.

    There is one l for all the columns or, as in SP, one for each.
    """
    if not columns or not exponents:
        return [(momenta[0], [(exponent, 1.0)]) for exponent in exponents]
    if len(momenta) == 1:
        momenta = momenta * len(columns)
    return [
        (l, list(zip(exponents, column, strict=True)))
        for l, column in zip(momenta, columns, strict=True)
    ]
