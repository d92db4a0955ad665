"""Paths, and files that are replaced whole or not at all."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from relpauli.errors import InputError


def checked_path(what: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{what} must be a path, not {path!r}.")
    return Path(path).expanduser()


def checked_folder(checkpoint: Any) -> Path | None:
    """The folder for a calculation with many checkpoints. It is made if need be."""
    if checkpoint is None:
        return None
    folder = checked_path("checkpoint", checkpoint)
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    return folder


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
        with open(partial, "w+b") as output:
            yield output
            output.flush()
            os.fsync(output.fileno())
        partial.replace(path.resolve())
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def going_on_if_unwritten(path: Path) -> Iterator[None]:
    """Warn of a failed write, as on a full disk, and let the calculation go on."""
    try:
        yield
    except OSError as error:
        warnings.warn(f"Cannot update {path}: {error.strerror}. Going on.", stacklevel=3)


def _partial(path: Path) -> Path:
    return Path(f"{path.resolve()}.partial")
