"""How much memory and how many cores a calculation may take."""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from relpauli.errors import InputError

# A container or a batch system sets its limits in Linux's control groups, of version 1 or 2.
_PROCESS_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Bytes that this process can still take, within its control groups and `ulimit -v`."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for folder in _cgroup_folders("memory"):
        for limit in _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes"):
            room.append(limit - max(used.rss, _anonymous_memory(folder)))
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            room.append(address_space - used.vms)
    return max(min(room), 0)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse a job before it allocates `needed` bytes that are not there."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{what} would take {needed / 2**30:,.1f} GiB, and {available / 2**30:,.1f} GiB "
            f"are available. {remedy}"
        )


def cpu_quota() -> int | None:
    """The number of cores that the control groups allow, rounded up, if they set a quota."""
    cores = []
    for folder in _cgroup_folders("cpu"):
        version_2 = _numbers(folder / "cpu.max")
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for quota_and_period in (version_2, version_1):
            if len(quota_and_period) == 2:
                cores.append(math.ceil(quota_and_period[0] / quota_and_period[1]))
    return min(cores, default=None)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's own group, and each one above it: the limits of all of them hold."""
    for line in _text(_PROCESS_CGROUPS).splitlines():
        _, controllers, group_path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(group_path.lstrip("/"))
            for ancestor in (group, *group.parents):
                yield _CGROUP_ROOT / controllers / ancestor


def _anonymous_memory(folder: Path) -> int:
    """What the processes of a group hold. The file cache is left out, since it can be evicted."""
    words = _text(folder / "memory.stat").split()
    statistics = dict(zip(words[::2], words[1::2], strict=False))
    return int(statistics.get("anon", statistics.get("total_rss", 0)))


def _numbers(path: Path) -> list[int]:
    """The non-negative integers in a file. That skips "max" and -1, which mean no limit."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
