"""What a user gives to any response calculation: a determinant, and the options."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict, TypeVar, cast

from relpauli.errors import InputError, checked_integer
from relpauli.io.files import checked_path
from relpauli.runtime.mpi import first_rank_leads
from relpauli.runtime.threads import blas_threads_for, thread_count
from relpauli.scf.accuracy import checked_tolerance
from relpauli.scf.result import Iteration, Result, checked_callback, checked_result

F = TypeVar("F", bound=Callable[..., Any])

MAX_ITERATIONS = 100
TOLERANCES = {"full": 1e-5, "fast": 1e-3}
"""The default convergence threshold on the norm of the residual, for each accuracy."""


class ResponseOptions(TypedDict, total=False):
    """The keywords that every response calculation takes."""

    tolerance: float | None
    """The convergence threshold on the norm of the residual. By default 1e-5, or 1e-3 when fast,
    and a tenth of that for shieldings."""
    max_iterations: int
    """By default 100, and more for a damped spectrum."""
    threads: int | None
    """By default, all the cores that the process may use."""
    comm: Any
    """An mpi4py communicator, all of whose ranks make the call. Rank 0's arguments count."""
    checkpoint: str | os.PathLike[str] | None
    """A file for this task alone, to keep the work in. If it exists, the solve resumes from it."""
    callback: Callable[[Iteration], object] | None
    """Is given an `Iteration` after each step, whose `gradient` is the residual."""


class Settings(NamedTuple):
    """The checked `ResponseOptions`, apart from the threads and the communicator."""

    tolerance: float
    max_iterations: int
    checkpoint: Path | None
    callback: Any

    @classmethod
    def checked(cls, options: Any, tolerance: float, max_iterations: int) -> Self:
        """`tolerance` and `max_iterations` are the defaults, for options that are not given."""
        for key in options.keys() - (known := ResponseOptions.__annotations__).keys():
            raise InputError(f"Unknown option {key!r}. Choose from {', '.join(known)}.")
        path = options.get("checkpoint")
        return cls(
            checked_tolerance(options.get("tolerance"), tolerance),
            checked_integer("max_iterations", options.get("max_iterations", max_iterations), 1),
            None if path is None else checked_path("checkpoint", path),
            checked_callback(options.get("callback")),
        )


def response_calculation(calculation: F) -> F:
    """Make a calculation run on rank 0, with as many BLAS threads as suit its basis."""

    @wraps(calculation)
    def with_threads(result: Result, *arguments: Any, **keywords: Any) -> Any:
        size = result.uncontracted.basis.size if isinstance(result, Result) else 0
        with blas_threads_for(4 * size, thread_count(keywords.get("threads"))):
            return calculation(result, *arguments, **keywords)

    return cast(F, first_rank_leads(with_threads))


def checked_determinant(result: Any, task: str) -> Result:
    result = checked_result(result)
    if result.hamiltonian.magnetic_field is not None and not result.kramers_restricted:
        raise InputError(f"{task} in a magnetic field are not implemented.")
    if result.open_shells:
        raise InputError(
            f"{task} need a closed shell or one determinant, and this open shell is an average."
        )
    if not result.molecule.electrons:
        raise InputError(f"{task} need electrons, and this molecule has none.")
    return result


def checked_closed_shell(result: Any, task: str) -> Result:
    is_open = checked_result(result).open_shells or not result.kramers_restricted
    if is_open and result.hamiltonian.magnetic_field is None:
        raise InputError(f"{task} need a closed shell, and this state is an open shell.")
    return checked_determinant(result, task)
