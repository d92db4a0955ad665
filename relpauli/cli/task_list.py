"""The tasks that follow an SCF, and how `run` and `optimize` check, run and print them."""

import argparse
import json
from collections.abc import Iterable, Sequence
from typing import Any

from relpauli.cli.progress import warn, with_warnings
from relpauli.cli.report import Lines, as_text
from relpauli.cli.tasks.absorption import Absorption
from relpauli.cli.tasks.bonding import Bonding
from relpauli.cli.tasks.correlation import MP2
from relpauli.cli.tasks.coupled_cluster import CCSD, ClusterProperties
from relpauli.cli.tasks.eom import Attachments, ClusterExcitations, Ionizations
from relpauli.cli.tasks.epr import Epr
from relpauli.cli.tasks.excitations import Excitations
from relpauli.cli.tasks.frequencies import Frequencies, Thermochemistry
from relpauli.cli.tasks.gradient import Gradient
from relpauli.cli.tasks.multiplets import CASCI, CASSCF, NEVPT2
from relpauli.cli.tasks.parity_odd import ParityOdd
from relpauli.cli.tasks.polarizability import Polarizability
from relpauli.cli.tasks.properties import FirstOrderProperties
from relpauli.cli.tasks.shieldings import Shieldings
from relpauli.cli.tasks.spin_couplings import SpinCouplings
from relpauli.cli.tasks.task import Flag, Json, Task
from relpauli.errors import InputError
from relpauli.io.json_result import as_json
from relpauli.scf.result import Result

TASKS: list[type[Task]] = [
    Bonding,
    FirstOrderProperties,
    Gradient,
    Frequencies,
    Thermochemistry,
    Polarizability,
    Excitations,
    Absorption,
    Shieldings,
    SpinCouplings,
    Epr,
    MP2,
    CCSD,
    ClusterProperties,
    Ionizations,
    Attachments,
    ClusterExcitations,
    CASCI,
    CASSCF,
    NEVPT2,
    ParityOdd,
]
"""In the order in which they run and print. A new task is one more line here."""


def task_flags(without: type[Task] | None = None) -> Iterable[Flag]:
    return dict.fromkeys(x for task in TASKS if task is not without for x in task.flags)


def checked_tasks(
    options: argparse.Namespace, keywords: dict[str, Any], may_choose_scf: bool = False
) -> list[Task]:
    """The tasks that are asked for. An impossible request is refused here, before the SCF."""
    asked: list[Task] = []
    for task in TASKS:
        if task.is_asked(options):
            asked.append(task(options, keywords, asked.copy()))
    for flag in task_flags():
        if flag.is_given(options) and not any(flag in x.flags for x in asked):
            needed = " or ".join(dict.fromkeys(x.flags[0].name for x in TASKS if flag in x.flags))
            if flag in Excitations.flags and Excitations.flags[0].is_given(options):
                raise InputError(f"{flag.name} is not implemented for EOM-CCSD.")
            raise InputError(f"{flag.name} has no effect without {needed}.")
    for each in asked if may_choose_scf else []:
        each.choose_scf()
    for each in asked:
        each.check()
    return asked


def run_and_print(result: Result, tasks: Sequence[Task], in_json: bool, **found: Any) -> None:
    """`found` holds further JSON fields. If a task fails, all that came before is still printed."""
    try:
        for task in tasks:
            if task.applies_to(result):
                found[task.name] = task.run(result)
    finally:
        warn(*result.warnings)
        if in_json:
            print(json.dumps(with_warnings(as_json(result) | found)))
        else:
            print(_report(result, tasks, found))


def _report(result: Result, tasks: Sequence[Task], found: Json) -> str:
    before, after = list[Iterable[str]](), list[Iterable[str]]()
    # Two tasks may share a name, as TDDFT and EOM excitations do. The one that ran gives the text.
    by_name = {x.name: x for x in TASKS} | {x.name: type(x) for x in tasks}
    for task in TASKS:
        if task.name in found and task is by_name[task.name]:
            sections = after if task.follows_scf_energy else before
            sections.append(task.text(result, found[task.name]))
        if task is Frequencies and "optimized" in found:  # This line ends the part on the geometry.
            before.append(_outcome(found))
    return as_text(result, before, after)


def _outcome(found: Json) -> Lines:
    if not found["optimized"]:
        yield "Geometry NOT OPTIMISED"
        return
    goal = ", to a transition state with one imaginary mode" if found["transition_state"] else ""
    yield f"Geometry optimised in {len(found['steps'])} steps{goal}"
    yield from (f"  holding {x}" for x in found["constraints"])
