"""What the linear-response (CPHF and TDDFT) tasks share."""

import textwrap
from typing import Any

from relpauli.cli.progress import IterationTable, collected_warnings
from relpauli.cli.report import Lines
from relpauli.cli.spinor_choice import check_name, file_suffix, spinor_flag
from relpauli.cli.tasks.task import Json, Task
from relpauli.errors import InputError
from relpauli.response.options import TOLERANCES
from relpauli.response.solver import response_bytes
from relpauli.scf.result import Result
from relpauli.system.hamiltonian import field_direction

EXCITE_FROM = spinor_flag("--excite-from", "only from these spinors, as for an X-ray edge")


class ResponseTask(Task):
    """A subclass gives `solutions`, `solve` and `lines`."""

    memory_name = "memory_for_response_GiB"
    needs_closed_shell = False
    tolerances = TOLERANCES
    """For each accuracy, the tolerance from which the table of iterations estimates the time."""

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
        name = self.flags[0].name
        if self.needs_closed_shell and self._is_open:
            raise InputError(f"{name} needs a closed shell, and this state is an open shell.")
        if self.options.open_shell == "average" and self._is_open:
            raise InputError(f"{name} needs one determinant, and this open shell is an average.")
        if field_direction(self.keywords["hamiltonian"].magnetic_field) is not None:
            raise InputError("A response in a magnetic field is not implemented.")
        if EXCITE_FROM in self.flags:
            self._check_spinors()

    def with_spinors(self, settings: Json) -> Json:
        """The settings with the spinors of --excite-from, and a checkpoint named after them."""
        chosen, path = self.options.excite_from, settings["checkpoint"]
        return settings | {"occupied": chosen, "checkpoint": path and path + file_suffix(chosen)}

    def bytes_needed(self) -> float:
        size = self.basis.uncontracted.size
        solutions = self.solutions() * (1 if self.expects_closed_shell else 2)
        return response_bytes(size, self.molecule.electrons, solutions)

    def run(self, result: Result) -> Json:
        file = self.checkpoint and f"{self.checkpoint}.{self.name}"
        table = IterationTable(self.tolerances[result.accuracy])
        with collected_warnings() as messages:
            found = self.solve(result, checkpoint=file, callback=table, **self.parallel)
        return found | {"warnings": messages}

    @classmethod
    def text(cls, result: Result, found: Json) -> Lines:
        yield from cls.lines(result, found)
        if result.accuracy == "fast":
            yield "  APPROXIMATE (accuracy fast)"
        for x in found["warnings"]:
            yield from textwrap.wrap(f"  Warning: {x}", 90, subsequent_indent="  ")

    @property
    def _is_open(self) -> bool:
        """Whether an odd number of electrons or --multiplicity makes the state an open shell."""
        is_odd = self.molecule.electrons % 2 == 1
        return is_odd or self.options.multiplicity not in (None, 1, "lowest")

    def _check_spinors(self) -> None:
        check_name(chosen := self.options.excite_from, self.molecule)
        if isinstance(chosen, range):
            cuts_pair = (chosen.start % 2 or chosen.stop % 2) and self.expects_closed_shell
            if cuts_pair or chosen.stop > self.molecule.electrons:
                kind = "whole, occupied Kramers pairs" if self.expects_closed_shell else "occupied"
                raise InputError(f"The spinors to excite from must be {kind}.")
