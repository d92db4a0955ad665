"""`relpauli cube`, `molden`, `fcidump`, `plot` and `qcschema`: files for other programs."""

import argparse
import json
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.calculations.qcschema import failed_operation, run_qcschema
from relpauli.cli.spinor_choice import spinor_flag
from relpauli.cli.tasks.task import Flag
from relpauli.correlation.fcidump import FCIDUMP_DIALECTS, write_fcidump
from relpauli.errors import InputError
from relpauli.io.checkpoint import load
from relpauli.io.cube import checked_spinor, write_cube
from relpauli.io.files import checked_output, replacing
from relpauli.io.molden import write_molden
from relpauli.system.formats.text import read_text

# The plots that are drawn from JSON.
_MADE_BY = {
    "scan": "relpauli scan --json",
    "spectrum": "relpauli run --excitations N --json, without --ccsd",
    "absorption": "relpauli run --absorption FROM TO --json",
    "infrared": "relpauli run --frequencies --json",
    "multiplets": "relpauli run --casci --json",
    "susceptibility": "relpauli run --casci --json",
}
_WITH_BANDS = ("spectrum", "infrared")
# Written into every plot's metadata. Only a file that has it may be overwritten.
_CREATOR = "Drawn by relpauli plot"

_DIALECTS = f"{' or '.join(FCIDUMP_DIALECTS)}; Dice and NECI read bagel (default: block2)"
_CHECKPOINT = Flag("source", "a checkpoint", type=str)
_OUTPUT = Flag("output", "the file to write", type=str)
CUBE_FLAGS = (
    _CHECKPOINT,
    _OUTPUT,
    Flag("--spinor", "counted from 1 (default: all electrons)", type=int, metavar="N"),
    Flag("--spin", "write the spin density"),
    Flag("--spacing", "in bohr (default: 0.15)", type=float, default=0.15),
    Flag("--margin", "in bohr (default: 5)", type=float, default=5.0),
)
MOLDEN_FLAGS = (
    _CHECKPOINT,
    _OUTPUT,
    Flag("--vibrations", "the JSON of a run with --frequencies", metavar="FILE"),
)
FCIDUMP_FLAGS = (
    _CHECKPOINT,
    _OUTPUT,
    spinor_flag("--active", "the active spinors", required=True),
    Flag("--dialect", _DIALECTS, default="block2", metavar="NAME"),
)
PLOT_FLAGS = (
    Flag("kind", None, choices=("levels", "radial", "convergence", *_MADE_BY)),
    Flag("source", "a checkpoint; for scan and those after it, the JSON of a run", type=str),
    _OUTPUT,
    Flag("--spinors", "for radial (default: the highest)", type=int, nargs="+", metavar="N"),
    Flag("--width", "of a band at half its height: in eV, or in 1/cm for infrared", type=float),
)
QCSCHEMA_FLAGS = (Flag("input", None, type=str),)


def cube(options: argparse.Namespace) -> None:
    spinor = None if options.spinor is None else options.spinor - 1
    grid = {"spacing": options.spacing, "margin": options.margin}
    write_cube(load(options.source), options.output, spinor, spin=options.spin, **grid)


class _StoredModes(NamedTuple):
    positions: RealArray
    frequencies: RealArray
    modes: RealArray
    intensities: RealArray


def molden(options: argparse.Namespace) -> None:
    modes = None if options.vibrations is None else _stored_modes(options.vibrations)
    write_molden(options.output, load(options.source), modes)


def _stored_modes(path: str) -> _StoredModes:
    fields = _read_json(path)
    try:
        positions = np.array([atom["position"] for atom in fields["atoms"]], float)
        found = fields["vibrations"]
        count = len(found["frequencies"])
        shapes = (count,), (count, *positions.shape), (count,)
        arrays = (np.array(found[name], float) for name in _StoredModes._fields[1:])
        return _StoredModes(positions, *map(np.reshape, arrays, shapes))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not the output of '{_MADE_BY['infrared']}'.") from None


def fcidump(options: argparse.Namespace) -> None:
    write_fcidump(load(options.source), options.output, options.active, dialect=options.dialect)


def qcschema(options: argparse.Namespace) -> None:
    task = None
    try:
        task = _read_json(options.input)
        output = run_qcschema(task)
    except Exception as error:
        print(json.dumps(failed_operation(task, error)))
        raise
    print(json.dumps(output))


def plot(options: argparse.Namespace) -> None:
    if find_spec("matplotlib") is None:
        raise InputError('Plots need matplotlib: pip install ".[plot]".')
    if options.spinors and options.kind != "radial":
        raise InputError("--spinors is for the radial plot alone.")
    has_bands = options.kind in _WITH_BANDS
    if options.width is not None and not (has_bands and 0 < options.width < 1e6):
        raise InputError(
            "--width is for the spectrum and the infrared alone, and must be positive."
        )
    path = checked_output(options.output, "plot", f"(?s).*{_CREATOR}")
    figure = _figure(options)
    if (kind := path.suffix[1:].lower()) not in ("png", "pdf", "svg"):
        raise InputError(f"{path} must end in .png, .pdf or .svg.")
    with replacing(path) as output:
        figure.savefig(output, format=kind, dpi=150, metadata={"Creator": _CREATOR})


def _figure(options: argparse.Namespace) -> Any:
    from relpauli.io import plots

    if options.kind in _MADE_BY:
        fields = _read_json(options.source)
        try:
            if options.kind in _WITH_BANDS:
                return getattr(plots, options.kind)(fields, options.width)
            return getattr(plots, options.kind)(fields)
        except (AttributeError, KeyError, TypeError, ValueError):
            command = _MADE_BY[options.kind]
            raise InputError(f"{options.source} is not the output of '{command}'.") from None
    result = load(options.source)
    if options.kind == "convergence":
        return plots.convergence(result)
    if not result.converged:
        raise InputError(f"{options.source} is not converged. Resume its calculation first.")
    if options.kind == "levels":
        return plots.levels(result)
    numbers = options.spinors or [result.occupations.nonzero()[0].max(initial=0) + 1]
    return plots.radial(result, [checked_spinor(result, number - 1) for number in numbers])


def _read_json(path: str) -> Any:
    try:
        return json.loads(read_text(path).lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON that can be read: {error}") from None
