"""`relpauli run`: one Hartree–Fock calculation."""

import argparse
import json
from typing import Any

from relpauli.calculations.hartree_fock import hartree_fock
from relpauli.cli.options import add_shared_arguments, molecule_of, solver_keywords
from relpauli.cli.progress import say
from relpauli.cli.report import as_json, as_text
from relpauli.errors import ConvergenceError
from relpauli.scf.result import Result


def add_command(commands: Any) -> None:
    parser = commands.add_parser("run", help="compute a Hartree–Fock energy", allow_abbrev=False)
    parser.set_defaults(command=run)
    add_shared_arguments(parser)
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="keep the work here, and resume from it"
    )


def run(options: argparse.Namespace) -> None:
    try:
        _show(
            hartree_fock(molecule_of(options), options.basis, **solver_keywords(options)), options
        )
    except ConvergenceError as error:
        _show(error.result, options)
        raise


def _show(result: Result, options: argparse.Namespace) -> None:
    for warning in result.warnings:
        say(f"relpauli: warning: {warning}")
    print(json.dumps(as_json(result)) if options.json else as_text(result))
