"""Text as editors and other programs save it."""

import codecs
import math
import os
import re
import unicodedata
from collections.abc import Generator, Iterable, Iterator
from itertools import chain

from relpauli.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
_BLOCK_BYTES = 2**18
_LONGEST_LINE = 2**22

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_CHARACTERS = str.maketrans("‐‑‒–—−", "------", "\ufeff\u200b\u200e\u200f\x1a")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)((?:[eEdD]|\*\^)[+-]?[0-9]+)?")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Western one-byte encoding."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError, TypeError) as error:
        raise _unreadable(path, error) from None
    _check_size(path, len(data))
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def line_blocks(path: str | os.PathLike[str]) -> Generator[list[str], None, None]:
    """The `plain_lines` of a file, a few thousand at a time, so that it is never held whole."""
    unfinished = ""
    for text in _decoded_blocks(path):
        text = unfinished + text
        # A carriage return at the end of a block may be half of a line end.
        end = len(text.rstrip("\r"))
        end = max(text.rfind("\n", 0, end), text.rfind("\r", 0, end)) + 1
        unfinished = text[end:]
        if len(unfinished) > _LONGEST_LINE:
            raise InputError(f"{path} has a line longer than {_LONGEST_LINE >> 20} MiB.")
        yield plain_lines(text[:end])[:-1]
    yield plain_lines(unfinished)


def numbered(blocks: Iterable[list[str]]) -> Iterator[tuple[int, str]]:
    return enumerate(chain.from_iterable(blocks), start=1)


def _decoded_blocks(path: str | os.PathLike[str]) -> Iterator[str]:
    """As `read_text`, but a one-byte encoding takes over only from the block that needs it."""
    decoder = None
    size = 0
    for data in _byte_blocks(path):
        size += len(data)
        _check_size(path, size)
        decoder = decoder or codecs.getincrementaldecoder(_encoding(data))()
        pending, _ = decoder.getstate()
        try:
            yield decoder.decode(data, final=not data)
        except UnicodeDecodeError:
            decoder = codecs.getincrementaldecoder("cp1252")(errors="replace")
            yield decoder.decode((pending + data).removeprefix(codecs.BOM_UTF8))


def _byte_blocks(path: str | os.PathLike[str]) -> Iterator[bytes]:
    """The last block is empty."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            while data := file.read(_BLOCK_BYTES):
                yield data
    except (OSError, ValueError, TypeError) as error:
        raise _unreadable(path, error) from None
    yield b""


def _unreadable(path: object, error: Exception) -> InputError:
    return InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.")


def _check_size(path: object, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB.")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def plain_lines(text: str) -> list[str]:
    """The lines of `text`, stripped, with typographic signs and spaces made plain."""
    plain = unicodedata.normalize("NFKC", text).translate(_PLAIN_CHARACTERS)
    # str.splitlines would also break a comment at a form feed or a Unicode separator.
    if "\r\r\n" in plain:
        plain = re.sub(r"(?<!\r)\r+\n", "\n", plain)
    lines = plain.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return list(map(str.strip, lines))


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def parse_number(word: str) -> float:
    """A finite number, whose exponent may be written with Fortran's D or Mathematica's *^."""
    plain = word.lower().replace("d", "e").replace("*^", "e")
    if is_number(word) and math.isfinite(value := float(plain)):
        return value
    raise InputError(f"{word[:40]!r} is not a finite number.")
