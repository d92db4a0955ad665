"""How many threads the kernels and BLAS use."""

import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from typing import TypeVar

import numba
from threadpoolctl import ThreadpoolController

from relpauli.errors import checked_integer
from relpauli.numerics.products import PRODUCT_THREADS
from relpauli.runtime.resources import cpu_quota

T = TypeVar("T")
U = TypeVar("U")

# Numba's fallback threading layer aborts the process when two Python threads enter it.
_PARALLEL_REGION = threading.RLock()
# BLAS gets one thread for matrices up to this size, as `blas_threads_for` explains.
_THREADED_DIMENSION = 700
# Beyond this dimension of the Fock matrix, the kernels run for much longer than BLAS spins.
_LARGE_DIMENSION = 3000
_BLAS_LOCK = threading.Lock()
_BLAS_REQUESTS: dict[object, int] = {}
"""The user's own setting, then each request in turn."""
_forked_from_openmp = False


def _note_fork() -> None:
    """Note a fork after OpenMP has run, so that `using` can raise an error.

    GNU OpenMP would kill the child process, and a process pool would wait for it for ever.
    """
    global _forked_from_openmp
    with suppress(ValueError):  # No kernel has run yet.
        _forked_from_openmp = numba.threading_layer() == "omp"


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def thread_count(requested: int | None) -> int:
    """The number of threads to use. It is never more than Numba has."""
    available = numba.config.NUMBA_NUM_THREADS
    if requested is None:
        return min(available, cpu_quota() or available, _openmp_threads() or available)
    if (count := checked_integer("threads", requested, minimum=1)) > available:
        warnings.warn(f"{count} threads were asked for; using the {available} here.", stacklevel=3)
    return min(count, available)


def _openmp_threads() -> int | None:
    """OMP_NUM_THREADS, unless the user has given Numba a number of its own."""
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if "NUMBA_NUM_THREADS" in os.environ or not outermost.isdecimal():
        return None
    return int(outermost)


@contextmanager
def using(count: int) -> Iterator[None]:
    """Run parallel kernels on `count` threads. BLAS gets one, or its idle threads would spin."""
    if _forked_from_openmp:
        raise RuntimeError(
            "This process was forked from one that had used OpenMP, and cannot run relpauli. "
            'Use multiprocessing.get_context("spawn") or "forkserver".'
        )
    with _PARALLEL_REGION, blas_threads(1):
        _start_threads()
        previous = numba.get_num_threads()
        numba.set_num_threads(count)
        try:
            yield
        finally:
            numba.set_num_threads(previous)


def in_threads(function: Callable[[T], U], items: Iterable[T], threads: int) -> Iterator[U]:
    """As `map`, for work that releases the GIL. Results keep their order; few are held at once."""
    if threads == 1:
        yield from map(function, items)
        return
    with blas_threads(1), ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[U]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@cache
def _start_threads() -> None:
    """Start Numba's threads so that they sleep when idle.

    OpenMP's idle threads spin by default, which makes a Fock build very slow on a busy machine.
    """
    set_by_user = "OMP_WAIT_POLICY" in os.environ
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    try:
        numba.get_num_threads()
    finally:
        if not set_by_user:
            del os.environ["OMP_WAIT_POLICY"]


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Give BLAS `count` threads. The setting is process-wide, so the latest active request wins."""
    request = object()
    with _BLAS_LOCK:
        if not _BLAS_REQUESTS:
            _BLAS_REQUESTS[None] = min((x["num_threads"] for x in _controller().info()), default=1)
        _BLAS_REQUESTS[request] = count
        _set_blas_threads(count)
    try:
        yield
    finally:
        with _BLAS_LOCK:
            del _BLAS_REQUESTS[request]
            _set_blas_threads(next(reversed(_BLAS_REQUESTS.values())))
            if len(_BLAS_REQUESTS) == 1:
                _BLAS_REQUESTS.clear()


def _set_blas_threads(count: int) -> None:
    _controller().limit(limits=count)
    # From threadpoolctl 3.8, no other thread can set a limit until a `with` block has ended.
    with _controller().limit(limits=count):
        pass


def blas_threads_for(dimension: int, count: int) -> AbstractContextManager[None]:
    """On small matrices more threads gain nothing, and their spinning then slows the kernels."""
    return blas_threads(count if dimension > _THREADED_DIMENSION else 1)


@contextmanager
def product_threads(dimension: int, count: int) -> Iterator[None]:
    """Within it, `numerics.products.product` runs on `count` threads: its own, or those of BLAS."""
    is_large = dimension > _LARGE_DIMENSION
    token = PRODUCT_THREADS.set(1 if is_large else count)
    try:
        with blas_threads(count if is_large else 1):
            yield
    finally:
        PRODUCT_THREADS.reset(token)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
