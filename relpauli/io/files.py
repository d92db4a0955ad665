"""Paths, and files that are replaced whole or not at all, and only if relpauli wrote them."""

import os
import re
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from relpauli.errors import InputError

# How much of an existing file is read to see whether relpauli wrote it.
_BYTES_SEARCHED = 2**26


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
    partial = _partial(path)
    try:
        partial.touch(exist_ok=False)
        partial.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def require_disk(needed: float, folder: Path, what: str) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{what} may take {needed / 2**30:,.1f} GiB of disk in {folder}, and "
            f"{free / 2**30:,.1f} GiB are free. Give it a checkpoint on a larger disk."
        )


def checked_output(path: Any, kind: str, signature: str) -> Path:
    """A path for an export, which may replace only an earlier export of the same kind.

    `signature` is a regular expression that such a file matches from its first byte. No input file
    matches it, so an export cannot overwrite its input, even through a link or another path.
    """
    path = checked_path("The output", path)
    check_writable(path)
    if not path.exists() or path.stat().st_size == 0:
        return path
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"Cannot write {path}: it is protected.")
    with open(path, "rb") as existing:
        if re.match(signature.encode(), existing.read(_BYTES_SEARCHED)):
            return path
    raise InputError(
        f"{path} is no {kind} that relpauli wrote, and would be lost. Choose another name."
    )


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that replaces `path` once it is complete. After an error, nothing changes."""
    partial = _partial(path)
    partial.touch(exist_ok=False)
    try:
        with open(partial, "w+b") as output:
            yield output
            output.flush()
            os.fsync(output.fileno())
        partial.replace(os.path.realpath(path))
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
    """A temporary path. It is random, so that it is neither a user's file nor another run's."""
    return Path(f"{os.path.realpath(path)}.{secrets.token_hex(4)}.partial")
