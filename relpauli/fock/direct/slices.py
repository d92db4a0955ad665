"""Long loops in short calls: a kernel cannot see Ctrl-C, so it must return now and then."""

from collections.abc import Iterator

_OPERATIONS_PER_CALL = 2e10


def slices(count: int, operations_each: float, threads: int) -> Iterator[tuple[int, int]]:
    """Ranges that cover 0…count, each about a second's work at most."""
    step = threads * max(1, int(_OPERATIONS_PER_CALL / max(operations_each, 1)))
    for first in range(0, count, step):
        yield first, min(first + step, count)
