"""`relpauli run`: one Hartree–Fock or Kohn–Sham calculation."""

import argparse
import json
from typing import Any

from relpauli.calculations.duration import scf_seconds
from relpauli.calculations.hartree_fock import problem_of, solve
from relpauli.cli.options import calculation_flags, read_input
from relpauli.cli.progress import with_warnings
from relpauli.cli.task_list import checked_tasks, run_and_print, task_flags
from relpauli.cli.tasks.task import Flag
from relpauli.errors import ConvergenceError
from relpauli.fock.builder import STORED_DRIVERS
from relpauli.fock.terms import weighted_terms
from relpauli.runtime.resources import available_memory
from relpauli.runtime.threads import thread_count
from relpauli.scf.memory import PROCESS_BYTES, grid_bytes, scf_bytes


def flags() -> list[Flag]:
    dry_run = Flag("--dry-run", "print the sizes, and the memory and time needed")
    return [*calculation_flags("FILE"), dry_run, *task_flags()]


def run(options: argparse.Namespace) -> None:
    keywords = read_input(options)
    tasks = checked_tasks(options, keywords, may_choose_scf=True)
    if options.dry_run:
        sizes = _sizes(**keywords)
        for task in tasks:
            if needed := task.bytes_needed():
                gibibytes = round((PROCESS_BYTES + needed) / 2**30, 2)
                sizes[task.memory_name] = max(gibibytes, sizes.get(task.memory_name, 0))
            sizes |= task.other_costs()
        width = 2 + max(map(len, sizes))
        lines = (f"{name.replace('_', ' '):{width}}{size:,}" for name, size in sizes.items())
        print(json.dumps(with_warnings(sizes)) if options.json else "\n".join(lines))
        return
    try:
        result = solve(**keywords)
    except ConvergenceError as error:
        run_and_print(error.result, [], options.json)
        raise
    run_and_print(result, tasks, options.json)


def _sizes(**options: Any) -> dict[str, float]:
    """The arguments are those of `solve`."""
    problem = problem_of(**options)
    basis, hamiltonian, request = problem.basis, problem.method.hamiltonian, problem.request
    threads = thread_count(options.get("threads"))
    besides = PROCESS_BYTES
    if stored := STORED_DRIVERS.get(options.get("algorithm", "")):
        tensors = stored.tensors_needed([x.term for x in weighted_terms(hamiltonian)])
        besides += 8 * basis.uncontracted.size**4 * tensors
    if problem.method.kohn_sham is not None:
        besides += grid_bytes(basis.uncontracted, problem.method.kohn_sham, threads)
    is_closed = request.expects_closed_shell(basis.molecule)
    needed, if_open = (
        besides + scf_bytes(basis.uncontracted, hamiltonian, threads, request.average, closed)
        for closed in (is_closed, False)
    )
    seconds = scf_seconds(basis.uncontracted, hamiltonian, problem.accuracy, threads, is_closed)
    return {
        "atoms": len(basis.molecule.atoms),
        "electrons": basis.molecule.electrons,
        "shells": len(basis.momenta),
        "functions": basis.size,
        "matrix_dimension": basis.size * (4 if hamiltonian.relativistic else 2),
        "threads": threads,
        "memory_needed_GiB": round(needed / 2**30, 2),
        "memory_if_open_shell_GiB": round(if_open / 2**30, 2),
        "memory_available_GiB": round(available_memory() / 2**30, 2),
        "seconds_very_roughly": round(float(f"{seconds:.1g}")),
    }
