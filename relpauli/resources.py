"""How much memory a calculation may take."""

from pathlib import Path

import psutil

from relpauli.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes that this process can still take, within its container's limit if it has one."""
    available = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse a job before it allocates `needed` bytes that are not there."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{what} would take {needed / 2**30:,.1f} GiB, and {available / 2**30:,.1f} GiB "
            f"are available. {remedy}"
        )
