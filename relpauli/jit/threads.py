"""How many threads the kernels and BLAS use."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

import numba
from threadpoolctl import ThreadpoolController

from relpauli.errors import checked_integer

# Numba's fallback threading layer aborts the process when two Python threads enter it.
_PARALLEL_REGION = threading.RLock()
_THREADED_DIMENSION = 700


def thread_count(requested: int | None) -> int:
    """The number of threads to use: all that Numba has, unless fewer are asked for."""
    available = numba.config.NUMBA_NUM_THREADS
    if requested is None:
        return available
    if (count := checked_integer("threads", requested, minimum=1)) > available:
        warnings.warn(f"{count} threads were asked for; using the {available} here.", stacklevel=3)
    return min(count, available)


@contextmanager
def using(count: int) -> Iterator[None]:
    """Run parallel kernels on `count` threads. BLAS gets one, or its idle threads would spin."""
    with _PARALLEL_REGION, blas_threads(1):
        previous = numba.get_num_threads()
        numba.set_num_threads(count)
        try:
            yield
        finally:
            numba.set_num_threads(previous)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    with _controller().limit(limits=count, user_api="blas"):
        yield


def blas_threads_for(dimension: int, count: int) -> AbstractContextManager[None]:
    """On small matrices more threads gain nothing, and their spinning then slows the kernels."""
    return blas_threads(count if dimension > _THREADED_DIMENSION else 1)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
