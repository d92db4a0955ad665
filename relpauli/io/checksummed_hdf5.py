"""HDF5 files that are replaced whole or not at all, and that show any damage.

HDF5 leaves the first bytes of a file to its user. Here they hold one line of text with the kind
of file, its format version and the SHA-256 of the rest. The library never sees a damaged file.
"""

import hashlib
import io
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from relpauli.errors import InputError
from relpauli.io.files import check_writable, checked_path, replacing

_SEAL_BYTES, _SIGNATURE = 512, b"relpauli "


def write_sealed(path: Path, kind: str, version: int, datasets: Mapping[str, Any]) -> None:
    """`datasets` maps paths within the file to values. After an OSError, `path` is as it was."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_SEAL_BYTES) as file:
        for name, value in datasets.items():
            file[name] = value
    body = buffer.getbuffer()[_SEAL_BYTES:]
    seal = f"relpauli {kind} {version} {hashlib.sha256(body).hexdigest()}\n".encode()
    with replacing(path) as output:
        output.write(seal.ljust(_SEAL_BYTES, b"\0"))
        output.write(body)


def read_sealed(path: Path, kind: str, newest_version: int) -> dict[str, Any]:
    try:
        with open(path, "rb") as source:
            seal = source.read(_SEAL_BYTES)
            match = re.fullmatch(rb"relpauli %b ([0-9]{1,9}) (.*)" % kind.encode(), seal, re.S)
            if match is None:
                raise InputError(f"{path} is not a relpauli {kind}.")
            if int(match[1]) > newest_version:
                raise InputError(
                    f"{path} has format version {int(match[1])}, and this relpauli reads up to "
                    f"{newest_version}. Upgrade relpauli."
                )
            body = source.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if match[2].rstrip(b"\0") != hashlib.sha256(body).hexdigest().encode() + b"\n":
        raise InputError(f"{path} is damaged: its contents do not match their checksum.")
    with h5py.File(io.BytesIO(seal + body)) as file:
        names: list[str] = []
        file.visit(names.append)
        return {name: _value(file[name]) for name in names if isinstance(file[name], h5py.Dataset)}


def checked_export_path(path: Any) -> Path:
    """A place to write something else, which is not a sealed file."""
    path = checked_path("The output", path)
    check_writable(path)
    with suppress(OSError), open(path, "rb") as existing:
        if existing.read(len(_SIGNATURE)) == _SIGNATURE:
            raise InputError(f"{path} is a checkpoint, and would be lost. Choose another name.")
    return path


def _value(dataset: Any) -> Any:
    value = dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]
    return value.item() if dataset.ndim == 0 and not isinstance(value, str) else value
