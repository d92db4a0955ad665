"""What the linear-response (CPHF and TDDFT) tasks share."""

import textwrap
import warnings
from typing import Any

from relpauli.cli.progress import IterationTable, warn
from relpauli.cli.report import Lines
from relpauli.cli.tasks.task import Json, Task
from relpauli.errors import InputError
from relpauli.response.solver import TOLERANCES, response_bytes
from relpauli.scf.result import Result
from relpauli.system.hamiltonian import field_direction


class ResponseTask(Task):
    """A subclass gives `solutions`, `solve` and `lines`."""

    memory_name = "memory_for_response_GiB"

    def solutions(self) -> int:
        """How many response vectors are solved for at once. It checks the task's arguments."""
        return 3

    def solve(self, result: Result, **settings: Any) -> Json:
        raise NotImplementedError

    @staticmethod
    def lines(result: Result, found: Json) -> Lines:
        raise NotImplementedError

    def check(self) -> None:
        self.solutions()
        if self.molecule.electrons % 2 or self.options.multiplicity not in (None, 1, "lowest"):
            raise InputError("A response needs a closed shell, and this state is an open shell.")
        if field_direction(self.keywords["hamiltonian"].magnetic_field) is not None:
            raise InputError("A response in a magnetic field is not implemented.")

    def bytes_needed(self) -> float:
        size = self.basis.uncontracted.size
        return response_bytes(size, self.molecule.electrons, self.solutions())

    def run(self, result: Result) -> Json:
        file = self.checkpoint and f"{self.checkpoint}.{self.name}"
        table = IterationTable(TOLERANCES[result.accuracy])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = self.solve(result, checkpoint=file, callback=table, **self.parallel)
        messages = list(dict.fromkeys(str(x.message) for x in caught))
        warn(*messages)
        return found | {"warnings": messages}

    @classmethod
    def text(cls, result: Result, found: Json) -> Lines:
        yield from cls.lines(result, found)
        if result.accuracy == "fast":
            yield "  APPROXIMATE (accuracy fast)"
        for x in found["warnings"]:
            yield from textwrap.wrap(f"  Warning: {x}", 90, subsequent_indent="  ")
