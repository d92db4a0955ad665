"""The errors that relpauli raises, and the checks that several modules share."""

import difflib
import numbers
import sys
from collections.abc import Collection, Iterable
from typing import Any

# No physical input in atomic units comes near this, and its tenth power is still a finite float.
_LARGEST_NUMBER = 1e30


class InputError(ValueError):
    """The input cannot be used. The message names the cause."""


class ConvergenceError(RuntimeError):
    """A solver did not converge. `result` is the SCF's last `Result`, converged or not."""

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[str, Any]]:
        return type(self), (str(self), self.result)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known names, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=3)
    return f" Did you mean {' or '.join(by_lower_case[n] for n in nearest)}?" if nearest else ""


def checked_choice(what: str, value: object, choices: Collection[str]) -> str:
    """`value` in lower case, if it is one of `choices`."""
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    hint = suggestion(str(value), choices) or f" Choose from {', '.join(choices)}."
    raise InputError(f"Unknown {what} {value!r}.{hint}")


def checked_flag(what: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{what} must be True or False, not {value!r}.")
    return value


def checked_number(what: str, value: object) -> float:
    """`value`, if it is a real number of a size that can be computed with."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or value != value:
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    # An integer may be too long to convert to a float, or even to print.
    size = abs(int(value) if isinstance(value, numbers.Integral) else float(value))
    if size > _LARGEST_NUMBER:
        raise InputError(f"{what} must be a finite number, of size {_LARGEST_NUMBER:g} at most.")
    return float(value)


def checked_integer(what: str, value: object, minimum: int | None = None) -> int:
    """`value`, if it is a whole number and no less than `minimum`."""
    number = checked_number(what, value)
    if not number.is_integer():
        raise InputError(f"{what} must be a whole number, not {value!r}.")
    if abs(number) > float(sys.maxsize):
        raise InputError(f"{what} is too large: {number:g}.")
    if minimum is not None and number < minimum:
        raise InputError(f"{what} must be at least {minimum}, not {value!r}.")
    return int(number)
