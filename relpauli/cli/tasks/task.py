"""A task: one thing that `run` or `optimize` can add after the SCF."""

import argparse
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from relpauli.calculations.hartree_fock import problem_of
from relpauli.runtime.threads import thread_count
from relpauli.scf.result import Result

Json = dict[str, Any]


class Flag:
    """An argument of a command, with keywords for `add_argument`. With none it is a switch."""

    def __init__(self, name: str, help: str | None, **settings: Any) -> None:
        self.name = name
        self.key = name.removeprefix("--").replace("-", "_")
        self._settings: Json = {"help": help} | (settings or {"action": "store_true"})

    def add_to(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument(self.name, **self._settings)

    def is_given(self, options: argparse.Namespace) -> bool:
        value = getattr(options, self.key, None)
        return value is not None and value is not False


class Task:
    """A subclass needs `name`, `flags`, `run` and `text`. examples/new_task.py is a whole one."""

    name: str
    """Its key in the JSON."""
    flags: tuple[Flag, ...] = ()
    """The first flag asks for the task, and the others adjust it. Tasks may share flags."""
    memory_name = "memory_for_tasks_GiB"
    """Its line in --dry-run. Tasks that share a line show the largest need."""
    follows_scf_energy = False
    """Whether its text comes last in the report, as a correlated energy does."""

    def __init__(
        self, options: argparse.Namespace, keywords: dict[str, Any], earlier: Sequence["Task"]
    ) -> None:
        """`options` is the parsed command line, and `keywords` are those of the SCF."""
        self.earlier = earlier
        """The tasks that run before it."""
        self.options, self.keywords = options, keywords
        self.molecule, self.basis = keywords["molecule"], keywords["basis"]
        self.parallel: Json = {x: keywords.get(x) for x in ("threads", "comm")}
        # A task keeps its work beside the SCF's checkpoint, under that name and a suffix.
        self.checkpoint = options.checkpoint and Path(options.checkpoint)

    @classmethod
    def is_asked(cls, options: argparse.Namespace) -> bool:
        return cls.flags[0].is_given(options)

    @property
    def threads(self) -> int:
        return thread_count(self.parallel["threads"])

    @cached_property
    def expects_closed_shell(self) -> bool:
        """A forecast, from the molecule and the options that choose its state."""
        return problem_of(**self.keywords).request.expects_closed_shell(self.molecule)

    def applies_to(self, result: Result) -> bool:
        return True

    def choose_scf(self) -> None:
        """In `run`, it may set keywords of the SCF that the user has left open."""

    def check(self) -> None:
        """Raise an `InputError` for whatever can be refused before the SCF."""

    def bytes_needed(self) -> float:
        return 0

    def other_costs(self) -> dict[str, float]:
        """Further lines of --dry-run."""
        return {}

    def run(self, result: Result) -> Any:
        """Its value in the JSON, in atomic units."""
        raise NotImplementedError

    @staticmethod
    def text(result: Result, found: Any) -> Iterable[str]:
        """Its lines in the report, from what `run` returned."""
        raise NotImplementedError
