"""CASCI, CASSCF and NEVPT2: the levels of an active space, and their magnetism."""

import numpy as np

from relpauli.calculations.multiplets import casci, casscf, configuration_for
from relpauli.cli.multiplet_report import multiplet_json, multiplet_lines
from relpauli.cli.progress import IterationTable, warn
from relpauli.cli.report import Lines
from relpauli.cli.spinor_choice import check_name, file_suffix
from relpauli.cli.tasks.correlation import ACTIVE, BY_ENERGY
from relpauli.cli.tasks.task import Flag, Json, Task
from relpauli.errors import InputError, checked_integer
from relpauli.multiplets.casscf import TOLERANCES
from relpauli.multiplets.ci import check_ci_fits
from relpauli.multiplets.model import check_method, check_whole_pairs
from relpauli.multiplets.nevpt2 import nevpt2
from relpauli.multiplets.states import Multiplets
from relpauli.multiplets.strings import Strings
from relpauli.reference.spinor_space import checked_energy_limits
from relpauli.scf.result import Result

_STATES = Flag("--states", "how many states (default: all of a small space)", type=int, metavar="N")
_PSEUDOSPIN = Flag(
    "--pseudospin",
    "give D and E, or the crystal field, of the lowest N states (default: the ground multiplet)",
    type=int,
    metavar="N",
)


class _Levels(Task):
    follows_scf_energy = True
    states: Multiplets

    def as_json(self, states: Multiplets) -> Json:
        self.states = states
        warn(*states.warnings)
        return multiplet_json(states, self.options.pseudospin)

    @staticmethod
    def text(result: Result, found: Json) -> Lines:
        return multiplet_lines(result, found)


class ActiveSpaceTask(_Levels):
    def choose_scf(self) -> None:
        """Start from an average-of-configuration SCF, unless the user chose the state."""
        if self.options.open_shell is None and self.options.multiplicity is None:
            self.options.open_shell = self.keywords["open_shell"] = "average"
            if named := configuration_for(self.molecule, self.options.active):
                self.keywords.setdefault("configuration", named)

    def check(self) -> None:
        options = self.options
        if options.casci and options.casscf:
            raise InputError("Give either --casci or --casscf.")
        check_method(self.name.upper(), self.keywords["hamiltonian"], options.functional)
        check_name(options.active, self.molecule)
        for flag, least in ((_STATES, 1), (_PSEUDOSPIN, 3)):
            if flag.is_given(options):
                checked_integer(flag.name, getattr(options, flag.key), least)
        if isinstance(span := options.active, range):
            check_whole_pairs(np.array(span[: 2 * self.basis.size + 2]))
            electrons = min(self.molecule.electrons - span.start, len(span))
            if electrons > 0 and span.stop <= 2 * self.basis.size:
                check_ci_fits(Strings(len(span), electrons), options.states or 1, self.threads)


class CASCI(ActiveSpaceTask):
    name = "casci"
    flags = (
        Flag("--casci", "add the levels of the open shell, by CASCI"),
        ACTIVE,
        _STATES,
        _PSEUDOSPIN,
    )

    def run(self, result: Result) -> Json:
        return self.as_json(
            casci(result, self.options.active, self.options.states, **self.parallel)
        )


class CASSCF(ActiveSpaceTask):
    name = "casscf"
    flags = (
        Flag("--casscf", "the same with spinors optimised for their average"),
        *CASCI.flags[1:],
    )

    def run(self, result: Result) -> Json:
        active, count = self.options.active, self.options.states
        suffix = file_suffix(active) + (f"-{count}" if count else "")
        settings: Json = {
            "checkpoint": self.checkpoint and f"{self.checkpoint}.casscf{suffix}",
            "callback": IterationTable(TOLERANCES[result.accuracy]),
        }
        return self.as_json(casscf(result, active, count, **settings, **self.parallel))


class NEVPT2(_Levels):
    name = "nevpt2"
    flags = (Flag("--nevpt2", "add dynamic correlation to those levels"), BY_ENERGY)

    def check(self) -> None:
        if not any(isinstance(x, ActiveSpaceTask) for x in self.earlier):
            raise InputError("--nevpt2 needs --casci or --casscf.")
        if self.options.active_energies:
            checked_energy_limits(self.options.active_energies)

    def run(self, result: Result) -> Json:
        states = next(x.states for x in self.earlier if isinstance(x, ActiveSpaceTask))
        limits = self.options.active_energies
        return self.as_json(nevpt2(states, active_energies=limits, **self.parallel))
