"""What goes to standard error while a calculation runs."""

import math
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from statistics import median
from typing import Any

from numba.core import event

from relpauli.runtime.progress import PROGRESS
from relpauli.scf.result import Iteration

# The time between reports of progress: short on a terminal, and long in a log file.
_REDRAW_SECONDS = 2
_LOG_SECONDS = 60
# The iterations that it takes, as a rule, to make the gradient ten times smaller.
_STEPS_PER_DECADE = 2.5
# An iteration that takes this many times the median has made a full Fock build.
_FULL_BUILD = 4
# The warnings of the running command.
_WARNINGS: list[str] = []


def plain(text: object) -> str:
    """One line with no control characters, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def say(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def warn(*texts: str) -> None:
    """Show each warning once, and keep it for the JSON."""
    for text in texts:
        if text not in _WARNINGS:
            _WARNINGS.append(text)
            say(f"relpauli: warning: {text}")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """On leaving, the list has each distinct warning that was raised within, and they are shown."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += dict.fromkeys(str(x.message) for x in caught)
    warn(*messages)


def with_warnings(fields: dict[str, Any]) -> dict[str, Any]:
    """A command's JSON object, whose "warnings" hold all that went to standard error."""
    warn(*fields.get("warnings", ()))
    return fields | {"warnings": list(_WARNINGS)}


class IterationTable:
    """A callback that prints one line for each iteration and, in a long SCF, the time left."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._previous: float | None = None
        self._seconds: list[float] = []

    def __call__(self, step: Iteration) -> None:
        if step.number == 1:
            self._previous = None
            self._seconds.clear()
            say(
                f"{'step':>5}{'energy / Eh':>21}{'change':>11}{'gradient':>11}{'seconds':>9}  stage"
            )
        change = "" if self._previous is None else f"{step.energy - self._previous:.1e}"
        numbers = f"{step.energy:21.9f}{change:>11}{step.gradient:11.1e}{step.seconds:9.2f}"
        self._previous = step.energy
        self._seconds.append(step.seconds)
        say(f"{step.number:5}{numbers}  {step.stage}{self._time_left(step)}")

    def _time_left(self, step: Iteration) -> str:
        """Full builds get cheaper, so those to come are taken to cost as much as the last one."""
        is_short = sum(self._seconds) < _LOG_SECONDS or step.number < 4
        if is_short or step.gradient <= self._tolerance:
            return ""
        usual = median(self._seconds)
        last_build = next((x for x in reversed(self._seconds) if x > _FULL_BUILD * usual), 0)
        steps = 1 + _STEPS_PER_DECADE * math.log10(step.gradient / self._tolerance)
        return f", roughly {math.ceil((steps * usual + last_build) / 60)} min left"


class _BuildProgress:
    """For a task that takes long: a line that redraws on a terminal, and otherwise plain lines."""

    def __init__(self) -> None:
        self._started = self._shown = 0.0

    def __call__(self, task: str, fraction: float) -> None:
        now = time.monotonic()
        on_terminal = sys.stderr.isatty()
        if fraction == 0:
            self._started = self._shown = now
        elif fraction == 1:
            if on_terminal and self._shown > self._started:
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        elif now - self._shown > (_REDRAW_SECONDS if on_terminal else _LOG_SECONDS):
            left = timedelta(seconds=round((now - self._started) * (1 / fraction - 1)))
            self._shown = now
            line = f"       {task}: {fraction:.0%}, about {left} left"
            shown = f"\r{line}\x1b[K" if on_terminal else f"{line}\n"
            print(shown, end="", file=sys.stderr, flush=True)


class _CompileNotice(event.Listener):
    """Numba sends this event only when it compiles, and not when it loads from its cache."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            say("Compiling kernels for this machine. It takes about a minute, and happens once.")
        self.said = True

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announcements() -> Iterator[None]:
    """Show warnings as single lines, the progress of long builds, and when kernels compile."""
    with warnings.catch_warnings(), event.install_listener("numba:compile", _CompileNotice()):
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        token = PROGRESS.set(_BuildProgress())
        try:
            yield
        finally:
            PROGRESS.reset(token)
            _WARNINGS.clear()
