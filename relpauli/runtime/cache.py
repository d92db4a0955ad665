"""Where compiled kernels and free atoms are kept on disk.

Numba's own cache watches only the file that holds a kernel, so a change to a helper elsewhere
would leave stale machine code. It also lists a kernel's variants in one index, which two processes
can corrupt. Here each variant is one file, named after a digest of all that shapes its machine
code: the processor, the argument types, the kernel's module and every relpauli module that this
imports, directly or not. A file that cannot be read or written is a cache miss.
"""

import ast
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
import platformdirs

from relpauli.runtime.numba_internals import rebuild_compiled, reduce_compiled, serialised
from relpauli.runtime.target import WIDTH

T = TypeVar("T")

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Only the newest free atoms are kept. A heavy one takes about a megabyte.
_MOST_ATOMS = 200


class KernelCache:
    """Takes the place of Numba's cache for one function, under the names that Numba calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self.cache_path = None
        if function.__module__.startswith(f"{_PACKAGE.name}.") and (root := _cache_root()):
            self.cache_path = root / source_digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None."""
        context.refresh()
        if self.cache_path is None or (payload := _read(self._file(signature, context))) is None:
            return None
        return rebuild_compiled(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Code that holds an address in this process cannot serve another.
        if self.cache_path is None or compiled.library.has_dynamic_globals:
            return
        _write(
            self._file(signature, compiled.target_context), serialised(reduce_compiled(compiled))
        )

    def _file(self, signature: Any, context: Any) -> Path:
        assert self.cache_path is not None
        processor = context.codegen().magic_tuple()  # Its kind, its name and its features.
        variant = hashlib.sha256(f"{signature} {processor}".encode()).hexdigest()[:20]
        return self.cache_path / f"{self._name}-{variant}.kernel"


def kept_on_disk(key: tuple, solve_atom: Callable[[], T]) -> T:
    """The result of a free atom's SCF. The repr of `key` must hold all that it depends on."""
    if (root := _cache_root()) is None:
        return solve_atom()
    name = hashlib.sha256(f"{_package_digest()} {key!r}".encode()).hexdigest()[:20]
    file = root / "atoms" / f"{name}.atom"
    if (payload := _read(file)) is not None:
        return pickle.loads(payload)
    atom = solve_atom()
    _write(file, pickle.dumps(atom))
    with suppress(OSError):
        for old in sorted(file.parent.glob("*.atom"), key=os.path.getmtime)[:-_MOST_ATOMS]:
            old.unlink()
    return atom


def _read(file: Path) -> bytes | None:
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    payload = stored[_CHECKSUM_BYTES:]
    return payload if stored[:_CHECKSUM_BYTES] == _checksum(file, payload) else None


def _write(file: Path, payload: bytes) -> None:
    partial = file.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(file, payload) + payload)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


def _checksum(file: Path, payload: bytes) -> bytes:
    """The checksum includes the file's name, so one entry cannot pass for another."""
    return hashlib.sha256(file.name.encode() + payload).digest()


@cache
def _package_digest() -> str:
    """Of all the sources, and of the NumPy that pickles the arrays."""
    sources = b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    return hashlib.sha256(np.__version__.encode() + sources).hexdigest()


@cache
def source_digest(module: str) -> str:
    """A digest of the sources that can reach the machine code of a kernel in `module`."""
    found = set()
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting.extend(_imported_modules(name))
    compiler = f"{sys.implementation.cache_tag} {numba.__version__} {llvmlite.__version__}"
    digest = hashlib.sha256(f"{compiler} {WIDTH}".encode())
    for name in sorted(found):
        digest.update(_source_path(name).read_bytes())
    return digest.hexdigest()[:20]


def _source_path(module: str) -> Path:
    return _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


@cache
def _imported_modules(module: str) -> list[str]:
    names = []
    for node in ast.parse(_source_path(module).read_bytes()).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
    return [n for n in names if n.startswith(f"{_PACKAGE.name}.") and _source_path(n).is_file()]


@cache
def _cache_root() -> Path | None:
    """The cache's folder, or None for a user who has no home folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "relpauli").absolute()
    try:
        root = platformdirs.user_cache_path("relpauli")
    except (KeyError, OSError, RuntimeError):
        return None
    return root if root.is_absolute() else None
