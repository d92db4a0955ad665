"""Finished results, one file each, so that a long benchmark resumes where it stopped.

Several copies of a benchmark can share the work, if each is given other cases.
"""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import relpauli as rp

PAPER = json.loads((Path(__file__).parent / "data/paper.json").read_text())
RESULTS = Path("benchmark-results")


def remembered(benchmark: str, case: str, compute: Callable[[], Any]) -> Any:
    path = RESULTS / benchmark / f"{case}.json"
    if not path.exists():
        value, partial = compute(), path.with_suffix(f".{os.getpid()}")
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_text(json.dumps(value))
        partial.replace(path)
    return json.loads(path.read_text())


def solved(*arguments: Any, **options: Any) -> tuple[rp.Result, dict[str, Any]]:
    """The result of `hartree_fock`, converged or not, and a summary of it."""
    start = time.perf_counter()
    try:
        result = rp.hartree_fock(*arguments, **options)
    except rp.ConvergenceError as error:
        result = error.result
    seconds = time.perf_counter() - start
    names = ("energy", "converged", "iterations", "configuration", "j_z", "warnings")
    return result, {name: getattr(result, name) for name in names} | {"seconds": seconds}


def table(header: str, rows: list[list[str]]) -> str:
    """Markdown, with the columns of `header` separated by " | "."""
    lines = [header, " | ".join(["---"] * len(header.split(" | "))), *map(" | ".join, rows)]
    return "\n".join(f"| {line} |" for line in lines)
