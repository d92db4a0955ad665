"""Where compiled kernels are kept.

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
from typing import Any

import llvmlite
import numba
import platformdirs

from relpauli.runtime.numba_internals import rebuild_compiled, reduce_compiled, serialised
from relpauli.runtime.target import WIDTH

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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
        if self.cache_path is None:
            return None
        try:
            stored = self._file(signature, context).read_bytes()
        except OSError:
            return None
        payload = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] != hashlib.sha256(payload).digest():
            return None
        return rebuild_compiled(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Code that holds an address in this process cannot serve another.
        if self.cache_path is None or compiled.library.has_dynamic_globals:
            return
        payload = serialised(reduce_compiled(compiled))
        file = self._file(signature, compiled.target_context)
        partial = file.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)

    def _file(self, signature: Any, context: Any) -> Path:
        assert self.cache_path is not None
        processor = context.codegen().magic_tuple()  # Its kind, its name and its features.
        variant = hashlib.sha256(f"{signature} {processor}".encode()).hexdigest()[:20]
        return self.cache_path / f"{self._name}-{variant}.kernel"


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
    """None for a user who has no home folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "relpauli").absolute()
    try:
        root = platformdirs.user_cache_path("relpauli")
    except (KeyError, OSError, RuntimeError):
        return None
    return root if root.is_absolute() else None
