"""Text as editors and other programs save it."""

import codecs
import math
import os
import re
import unicodedata

from relpauli.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_CHARACTERS = str.maketrans("‐‑‒–—−", "------", "\ufeff\u200b\u200e\u200f\x1a")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Western one-byte encoding."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB.")
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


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
    return [line.strip() for line in re.split(r"\r*\n|\r", plain)]


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def parse_number(word: str) -> float:
    """A finite number, whose exponent may be written with Fortran's D."""
    if is_number(word) and math.isfinite(value := float(word.lower().replace("d", "e"))):
        return value
    raise InputError(f"{word[:40]!r} is not a finite number.")
