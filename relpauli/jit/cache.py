"""Where compiled kernels are kept.

Numba's own cache watches only the file that holds a kernel, so a change to a helper elsewhere
would leave stale machine code. Here a kernel's folder is named after a digest of its module and
of every relpauli module that this imports, directly or not.
"""

import ast
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numba
import platformdirs

from relpauli.jit.target import WIDTH

_PACKAGE = Path(__file__).parents[1]


@contextmanager
def cache_for(module: str) -> Iterator[bool]:
    """Point Numba at the folder for `module` while it sets up a kernel. Yields whether it can."""
    root, previous = _writable_root(), numba.config.CACHE_DIR
    if root is None or not module.startswith(f"{_PACKAGE.name}."):
        yield False
        return
    numba.config.CACHE_DIR = str(root / source_digest(module))
    try:
        yield True
    finally:
        numba.config.CACHE_DIR = previous


@cache
def source_digest(module: str) -> str:
    """A digest of the sources that can reach the machine code of a kernel in `module`."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting.extend(_imported_modules(name))
    digest = hashlib.sha256(f"{numba.__version__} {WIDTH}".encode())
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
def _writable_root() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen, "relpauli") if chosen else platformdirs.user_cache_path("relpauli")
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root
