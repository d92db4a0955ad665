"""The direct build over MPI. Rank 0 runs the calculation; the others wait for densities from it."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from relpauli.arrays import RealArray
from relpauli.basis import Basis
from relpauli.errors import InputError
from relpauli.fock.blocks import Blocks
from relpauli.fock.builder import STORED_DRIVERS, Driver, PrimitiveBuilder
from relpauli.fock.direct.slices import Share
from relpauli.fock.term import Term
from relpauli.fock.terms import TERMS
from relpauli.hamiltonian import Hamiltonian

T = TypeVar("T")


class SharedBuilder(PrimitiveBuilder):
    """For rank 0, within `on_first_rank`. An atom is too little work to share."""

    def __init__(
        self,
        comm: Any,
        basis: Basis,
        hamiltonian: Hamiltonian | str,
        algorithm: str,
        threshold: float,
        threads: int | None,
        *,
        symmetry: bool,
    ) -> None:
        super().__init__(basis, hamiltonian, algorithm, threshold, threads, symmetry=symmetry)
        if self.algorithm in STORED_DRIVERS:
            raise InputError(f"The {self.algorithm} algorithm cannot be spread over MPI ranks.")
        self._comm, self._setup = comm, (basis, self.hamiltonian, threads, symmetry)

    @cached_property
    def _driver(self) -> Driver:
        return self if self.algorithm == "direct" else super()._driver

    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks:
        with _all_or_none(self._comm):
            order = (self._setup, [term.name for term in terms], threshold)
            _announce(self._comm, ("build", order))
            return _build_share(self._comm, *order, density)


def on_first_rank(comm: Any, job: Callable[[], T]) -> T:
    """Run `job` on rank 0 while the others serve its builds. All return, or all raise, the same.

    Without `comm` there is one rank.
    """
    if comm is None:
        return job()
    _check_communicator(comm)
    try:
        if comm.Get_rank():
            return _serve(comm)
        try:
            outcome = job()
        except BaseException as error:
            with _all_or_none(comm):
                _announce(comm, ("raise", error))
            raise
        with _all_or_none(comm):
            _announce(comm, ("return", outcome))
        return outcome
    finally:
        _local_driver.cache_clear()


def summed_over_ranks(comm: Any, part: Callable[[Share], RealArray]) -> RealArray:
    """For a small result that every rank asks for. Without `comm` there is one rank."""
    if comm is None:
        return part(Share())
    _check_communicator(comm)
    with _all_or_none(comm):
        own = part(Share(comm.Get_rank(), comm.Get_size()))
        _meet(comm)
        return comm.allreduce(own)


def _check_communicator(comm: Any) -> None:
    if not all(hasattr(comm, name) for name in ("Get_rank", "Ibarrier", "Reduce")):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")


def _serve(comm: Any) -> Any:
    with _all_or_none(comm):
        kind, content = _announce(comm)
        while kind == "build":
            _build_share(comm, *content)
            kind, content = _announce(comm)
    if kind == "raise":
        raise content
    return content


def _build_share(
    comm: Any, setup: tuple, names: list[str], threshold: float, density: Blocks | None = None
) -> Blocks:
    terms, size = [TERMS[name] for name in names], setup[0].size
    blocks = dict.fromkeys(name for term in terms for name in term.blocks)
    own = {
        x: np.empty((4, size, size), complex)
        if density is None
        else np.ascontiguousarray(density[x])
        for x in blocks
    }
    # One matrix at a time, because MPI counts in 32 bits.
    for matrix in (matrix for block in own.values() for matrix in block):
        comm.Bcast(matrix)
    part = _local_driver(Share(comm.Get_rank(), comm.Get_size()), *setup).potential(
        terms, own, threshold
    )
    _meet(comm)
    total = {name: np.empty_like(x) for name, x in own.items()}
    for name, a in ((name, a) for name in blocks for a in range(4)):
        comm.Reduce(np.ascontiguousarray(part[name][a]), total[name][a])
    return total


@lru_cache(maxsize=1)
def _local_driver(
    share: Share, basis: Basis, hamiltonian: Hamiltonian, threads: int | None, symmetry: bool
) -> Driver:
    return PrimitiveBuilder(basis, hamiltonian, threads=threads, symmetry=symmetry).direct_driver(
        share
    )


def _announce(comm: Any, message: Any = None) -> Any:
    _meet(comm)
    return comm.bcast(message)


def _meet(comm: Any) -> None:
    """A barrier that sleeps. MPI's own spins, which takes cores from the ranks that still work."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(2e-4)


@contextmanager
def _all_or_none(comm: Any) -> Iterator[None]:
    """The other ranks would wait for ever for one that has failed, so end them all."""
    try:
        yield
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        time.sleep(0.5)  # For the launcher to pass the message on.
        comm.Abort(1)
        raise
