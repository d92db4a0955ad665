"""The MP2 energy, and what it shares with coupled cluster."""

from dataclasses import asdict

from relpauli.cli.progress import warn
from relpauli.cli.report import Lines
from relpauli.cli.spinor_choice import check_name, spinor_flag
from relpauli.cli.tasks.task import Flag, Json, Task
from relpauli.correlation import second_order
from relpauli.correlation.correlated_spinors import check_reference
from relpauli.correlation.interactions import interactions_of
from relpauli.errors import InputError
from relpauli.reference.spinor_space import (
    checked_energy_limits,
    chosen_spinors,
    core_electrons,
    spinors_between,
)
from relpauli.scf.result import Result

BY_ENERGY = Flag(
    "--active-energies",
    "correlate only the spinors between these energies, in Eh, such as -3 20",
    type=float,
    nargs=2,
    metavar=("LOWEST", "HIGHEST"),
)
ACTIVE = spinor_flag("--active", "correlate only these spinors")
MP2_FLAG = Flag("--mp2", "add the MP2 correlation energy")


class CorrelationTask(Task):
    method: str
    follows_scf_energy = True

    def check(self) -> None:
        options, spinors = self.options, 2 * self.basis.size
        is_average = str(options.open_shell).lower() == "average"
        check_reference(self.method, is_average, options.functional)
        if options.active and options.active_energies:
            raise InputError("Give either --active or --active-energies.")
        if options.active_energies:
            checked_energy_limits(options.active_energies)
        check_name(options.active, self.molecule)
        if isinstance(options.active, range) and options.active.stop > spinors:
            raise InputError(f"--active takes a first and a last spinor among the {spinors}.")

    def expected_counts(self) -> tuple[int, int]:
        """How many occupied and virtual spinors. A subshell or an energy window counts as all."""
        active, electrons = self.options.active, self.molecule.electrons
        span = active if isinstance(active, range) else range(2 * self.basis.size)
        if str(active).strip().lower() == "valence":
            span = span[core_electrons(self.molecule) :]
        return max(electrons - span.start, 0), max(span.stop - electrons, 0)

    def spinors(self, result: Result) -> list[int]:
        active = self.options.active or range(len(result.occupations))
        if self.options.active_energies:
            active = spinors_between(result, *self.options.active_energies)
        return chosen_spinors(result, active, "--active", self.parallel["threads"]).tolist()

    @staticmethod
    def as_json(fields: Json, spinors: list[int]) -> Json:
        warn(*fields["warnings"])
        return fields | {"active": [spinors[0], spinors[-1] + 1], "spinors": spinors}

    @staticmethod
    def heading(method: str, found: Json) -> Lines:
        start, stop = found["active"]
        count = len(found["spinors"])
        which = f"spinors {start + 1} to {stop}"
        if count < stop - start:
            which = f"{count} of the {which}"
        yield f"No-pair {method} of {which}, Cholesky threshold {found['threshold']:g}"
        yield from (f"  Warning: {x}" for x in found["warnings"])

    @staticmethod
    def total(method: str, found: Json) -> str:
        note = ", APPROXIMATE (accuracy fast)" if found["accuracy"] == "fast" else ""
        return f"{f'{method} energy':<22}{found['energy']:20.9f} Eh{note}"


class MP2(CorrelationTask):
    name = "mp2"
    method = "MP2"
    flags = (MP2_FLAG, BY_ENERGY, ACTIVE)
    memory_name = "least_memory_for_mp2_GiB"

    def bytes_needed(self) -> float:
        """The least memory that will do, with the smallest batches."""
        fixed, each = second_order.mp2_bytes(
            self.basis.uncontracted.size,
            interactions_of(self.keywords["hamiltonian"]),
            self.expected_counts()[1],
            second_order.DEFAULT_THRESHOLD,
            self.threads,
        )
        return fixed + 2 * each

    def run(self, result: Result) -> Json:
        spinors = self.spinors(result)
        folder = second_order.mp2_folder(self.checkpoint, spinors)
        found = second_order.mp2(result, spinors, checkpoint=folder, **self.parallel)
        return self.as_json(asdict(found), spinors)

    @classmethod
    def text(cls, result: Result, found: Json) -> Lines:
        yield from cls.heading("MP2", found)
        for name in ("coulomb", "magnetic", "correlation"):
            yield f"  {name.capitalize():<20}{found[f'{name}_energy']:z20.9f}"
        yield cls.total("MP2", found)
