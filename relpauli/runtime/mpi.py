"""Work that is shared among MPI ranks. Rank 0 runs the calculation, and the others serve it.

Two kinds of processor round differently, so no rank may decide for itself how a list is sorted or
which symmetry holds. Rank 0 decides, and sends the others its tables.
"""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any, NamedTuple, ParamSpec, TypeAlias, TypeVar
from weakref import WeakSet

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.errors import InputError

T = TypeVar("T")
P = ParamSpec("P")

USERS_CALL = 4
"""The `stacklevel` of a warning that points at the caller of a `first_rank_leads` function."""

# Before version 4, MPI counts the elements of a message in 32 bits.
_LONGEST_MESSAGE = 2**26

Worker: TypeAlias = Callable[..., list[Array]]
"""worker(share, *arguments) gives one rank's part of some arrays. It must pickle."""

# A waiting rank sleeps this long between tests: short beside a Fock build.
_POLL_SECONDS = 2e-4
# On rank 0: the ids of the communicators whose other ranks are serving, and the workers in use.
_SERVING: set[int] = set()
_IN_USE: WeakSet["SharedWorker"] = WeakSet()


class Share(NamedTuple):
    """Which part of the work falls to one rank."""

    rank: int = 0
    ranks: int = 1

    def of(self, weights: RealArray, offset: int = 0) -> RealArray:
        """The weights, with zeros for the items of other ranks.

        Costs fall along a list, so the items are dealt to the ranks forwards and then backwards.
        """
        laps, seats = divmod(np.cumsum(weights > 0) + offset, self.ranks)
        ranks = np.where(laps % 2, self.ranks - 1 - seats, seats)
        return np.where(ranks == self.rank, weights, 0)


class SharedWorker:
    """For rank 0, within `on_first_rank`: a call runs the worker on every rank, and sums."""

    def __init__(self, comm: Any, worker: Worker) -> None:
        self._comm = comm
        self._worker = worker
        if comm is not None:
            with _all_or_none(comm):
                _announce(comm, ("worker", (id(self), worker, set(map(id, _IN_USE)))))
            _IN_USE.add(self)

    def __call__(self, *arguments: Any) -> list[Array]:
        if self._comm is None:
            return self._worker(Share(), *arguments)
        with _all_or_none(self._comm):
            _announce(self._comm, ("work", (id(self), arguments)))
            return _summed(self._comm, self._worker, arguments)


def first_rank_leads(calculation: Callable[P, T]) -> Callable[P, T]:
    """For a calculation with the keyword `comm`: its whole body runs `on_first_rank`."""

    @wraps(calculation)
    def led(*arguments: P.args, **keywords: P.kwargs) -> T:
        return on_first_rank(keywords.get("comm"), partial(calculation, *arguments, **keywords))

    return led


def on_first_rank(comm: Any, job: Callable[[], T]) -> T:
    """Run `job` on rank 0 while the others serve its workers. All return, or all raise, the same.

    Without `comm` there is one rank. Within another such job, the others are serving already.
    """
    if comm is None or id(comm) in _SERVING:
        return job()
    if not all(hasattr(comm, name) for name in ("Get_rank", "Ibarrier", "Reduce")):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
    if comm.Get_rank():
        return _serve(comm)
    _SERVING.add(id(comm))
    try:
        outcome = job()
    except BaseException as error:
        with _all_or_none(comm):
            _announce(comm, ("raise", error))
        raise
    finally:
        _SERVING.remove(id(comm))
    with _all_or_none(comm):
        _announce(comm, ("return", outcome))
    return outcome


def _serve(comm: Any) -> Any:
    workers: dict[int, Worker] = {}
    with _all_or_none(comm):
        kind, content = _announce(comm)
        while kind in ("worker", "work"):
            if kind == "worker":
                key, worker, in_use = content
                workers = {x: workers[x] for x in workers.keys() & in_use} | {key: worker}
            else:
                key, arguments = content
                _summed(comm, workers[key], arguments)
            kind, content = _announce(comm)
    if kind == "raise":
        raise content
    return content


def _summed(comm: Any, worker: Worker, arguments: tuple) -> list[Array]:
    """On rank 0, the sum of what the worker gives on each rank."""
    from mpi4py.MPI import IN_PLACE

    share = Share(comm.Get_rank(), comm.Get_size())
    parts = [np.ascontiguousarray(part) for part in worker(share, *arguments)]
    _meet(comm)
    for part in parts:
        for start in range(0, part.size, _LONGEST_MESSAGE):
            piece = part.reshape(-1)[start : start + _LONGEST_MESSAGE]
            if share.rank == 0:
                comm.Reduce(IN_PLACE, piece)
            else:
                comm.Reduce(piece, None)
    return parts


def _announce(comm: Any, message: Any = None) -> Any:
    """Rank 0's message, on every rank. A plain `bcast` stops at 2 GiB before MPI-4."""
    from mpi4py.util import pkl5

    _meet(comm)
    return pkl5.Intracomm(comm).bcast(message)


def _meet(comm: Any) -> None:
    """A barrier that sleeps. MPI's barrier busy-waits, taking cores from ranks that still work."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(_POLL_SECONDS)


@contextmanager
def _all_or_none(comm: Any) -> Iterator[None]:
    """Abort every rank if this one fails, since the others would wait for it for ever."""
    try:
        yield
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        time.sleep(0.5)  # For the launcher to pass the message on.
        comm.Abort(1)
        raise
