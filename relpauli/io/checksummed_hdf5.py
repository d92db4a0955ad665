"""HDF5 files that are replaced whole or not at all, and that show any damage.

HDF5 leaves the first bytes of a file to its user. Here they hold one line of text with the kind
of file, its format version and the SHA-256 of the rest. The library never sees a damaged file.
"""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import h5py

from relpauli.errors import InputError
from relpauli.io.files import replacing

_HEADER_BYTES = 512


def write_checksummed(path: Path, kind: str, version: int, datasets: Mapping[str, Any]) -> None:
    """`datasets` maps paths within the file to values. After an OSError, `path` is as it was."""
    with replacing(path) as output:
        stream = _DeferredErrors(output)
        with h5py.File(stream, "w", userblock_size=_HEADER_BYTES) as file:
            for name, value in datasets.items():
                file[name] = value
        if stream.error is not None:
            raise stream.error
        header = f"relpauli {kind} {version} {_checksum(output)}\n".encode()
        output.seek(0)
        output.write(header.ljust(_HEADER_BYTES, b"\0"))


def read_checksummed(path: Path, kind: str, newest_version: int) -> dict[str, Any]:
    try:
        with open(path, "rb") as source:
            _check_header(source, path, kind, newest_version)
            with h5py.File(source) as file:
                names: list[str] = []
                file.visit(names.append)
                return {x: _value(file[x]) for x in names if isinstance(file[x], h5py.Dataset)}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def group_of(datasets: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The datasets in one group, by their paths within it."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): x for key, x in datasets.items() if key.startswith(prefix)}


class _DeferredErrors:
    """A file for HDF5 to write to. HDF5 cannot close a file once a write to it has failed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._file, name)

        def guarded(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except OSError as error:
                self.error = self.error or error
                return 0

        return guarded


def _check_header(source: IO[bytes], path: Path, kind: str, newest_version: int) -> None:
    header = source.read(_HEADER_BYTES)
    match = re.fullmatch(rb"relpauli %b ([0-9]{1,9}) (.*)" % kind.encode(), header, re.S)
    if match is None:
        raise InputError(f"{path} is not a relpauli {kind}.")
    if int(match[1]) > newest_version:
        raise InputError(
            f"{path} has format version {int(match[1])}, and this relpauli reads up to "
            f"{newest_version}. Upgrade relpauli."
        )
    if match[2].rstrip(b"\0") != _checksum(source).encode() + b"\n":
        raise InputError(f"{path} is damaged: its contents do not match their checksum.")


def _checksum(file: Any) -> str:
    """The SHA-256 of all that follows the header."""
    file.seek(_HEADER_BYTES)
    return hashlib.file_digest(file, "sha256").hexdigest()


def _value(dataset: Any) -> Any:
    value = dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]
    return value.item() if dataset.ndim == 0 and not isinstance(value, str) else value
