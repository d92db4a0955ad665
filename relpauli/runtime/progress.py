"""Dividing a build into short calls.

A kernel cannot see Ctrl-C or report its progress, so it must return now and then.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# About a second's work for one thread.
_OPERATIONS_PER_CALL = 5e9

PROGRESS: ContextVar[Callable[[str, float], object]] = ContextVar(
    "progress", default=lambda *_: None
)
"""The callback that gets the name of a task and the fraction of it that is done, from 0 to 1."""


def slices(count: int, operations_each: float, threads: int) -> Iterator[tuple[int, int]]:
    """Ranges that cover 0…count, each about a second's work at most."""
    step = _items_per_call(operations_each, threads)
    for first in range(0, count, step):
        yield first, min(first + step, count)


def call_count(count: int, operations_each: float, threads: int) -> int:
    """The number of those ranges."""
    return math.ceil(count / _items_per_call(operations_each, threads))


def reported(task: str, calls: Sequence[tuple[float, T]]) -> Iterator[T]:
    """The arguments of each (cost, arguments) in turn. `PROGRESS` is told how far it is."""
    total = sum(cost for cost, _ in calls)
    done = 0.0
    for cost, arguments in calls:
        PROGRESS.get()(task, done / total)
        yield arguments
        done += cost
    PROGRESS.get()(task, 1)


def _items_per_call(operations_each: float, threads: int) -> int:
    return threads * max(1, int(_OPERATIONS_PER_CALL / max(operations_each, 1)))
