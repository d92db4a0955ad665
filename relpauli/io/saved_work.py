"""Arrays that a long calculation after the SCF keeps in a file, so that it can resume."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np

from relpauli.arrays import Array
from relpauli.errors import InputError
from relpauli.io.checksummed_hdf5 import group_of, read_checksummed, write_checksummed
from relpauli.io.files import check_writable, going_on_if_unwritten
from relpauli.scf.result import Result

KIND = "work"
VERSION = 1

Arrays: TypeAlias = dict[str, Array]


def fingerprint_of(result: Result, task: str) -> str:
    """A text that identifies the task and the exact spinors, down to their phases."""
    digest = hashlib.sha256(np.ascontiguousarray(result.coefficients, "<c16").tobytes())
    return f"{task}; accuracy {result.accuracy}; spinors {digest.hexdigest()}"


class SavedWork:
    """Groups of named arrays. Without a path it keeps nothing."""

    def __init__(self, path: Path | None, fingerprint: str) -> None:
        self.path = path
        self._fingerprint = fingerprint
        self._arrays: Arrays = {}
        if path is not None and os.path.exists(path):
            self._arrays = read_checksummed(path, KIND, VERSION)
            if (found := str(self._arrays.pop("fingerprint"))) != fingerprint:
                raise InputError(
                    f"{path} holds the work of another state or task ({found.split(';')[0]}). "
                    "Remove it, or choose another name."
                )
        if path is not None:
            check_writable(path)

    def group(self, name: str) -> Arrays:
        """Empty if it was never saved."""
        return group_of(self._arrays, name)

    def save(self, name: str, arrays: Arrays) -> None:
        if self.path is not None:
            self._arrays |= {f"{name}/{x}": y for x, y in arrays.items()}
            with going_on_if_unwritten(self.path):
                contents = {"fingerprint": self._fingerprint} | self._arrays
                write_checksummed(self.path, KIND, VERSION, contents)

    def remembered(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if not (arrays := self.group(name)):
            self.save(name, arrays := compute())
        return arrays
