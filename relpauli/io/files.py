"""Paths, and files that are replaced whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from relpauli.errors import InputError


def checked_path(what: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{what} must be a path, not {path!r}.")
    return Path(path).expanduser()


def check_writable(path: Path) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"Cannot write {path}: it is not a plain file.")
    try:
        _partial(path).touch()
        _partial(path).unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that replaces `path` once it is complete. After an error, nothing changes."""
    partial = _partial(path)
    try:
        with open(partial, "wb") as output:
            yield output
            output.flush()
            os.fsync(output.fileno())
        partial.replace(path.resolve())
    finally:
        partial.unlink(missing_ok=True)


def _partial(path: Path) -> Path:
    return Path(f"{path.resolve()}.partial")
