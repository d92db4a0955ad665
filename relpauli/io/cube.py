"""Densities as cube files."""

import os
from typing import Any

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.errors import InputError, checked_flag, checked_integer, checked_number
from relpauli.io.files import checked_output, replacing
from relpauli.properties.grid import component_densities
from relpauli.properties.spin import spin_axis, spin_vectors
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result, checked_result
from relpauli.system.elements import ATOMIC_NUMBERS

MOST_POINTS = 10**9
# The cube format has this many values on a line.
_VALUES_PER_LINE = 6
# Some readers of cube files take only two digits of an exponent.
_SMALLEST_VALUE = 1e-99
_SIGNATURE = r".*ensity.* from relpauli, .*\nOUTER LOOP: X"


def write_cube(
    result: Result,
    path: str | os.PathLike[str],
    spinor: int | None = None,
    *,
    spin: bool = False,
    spacing: float = 0.15,
    margin: float = 5.0,
) -> None:
    """Write the electron density, large and small together, as a Gaussian cube file.

    Args:
        result: A converged result.
        path: The file.
        spinor: Write |ψ|² of this spinor instead, counted from 0.
        spin: Write the spin density along ⟨S⟩ instead: spin up minus spin down.
        spacing: Of the grid, in bohr.
        margin: Between the atoms and the edge, in bohr.
    """
    checked_result(result)
    spinors = np.flatnonzero(result.occupations)
    weights = result.occupations[spinors]
    if spinor is not None:
        spinors, weights = np.array([checked_spinor(result, spinor)]), np.ones(1)
    what = "Electron density" if spinor is None else f"Density of spinor {spinor + 1}"
    axis = None
    if checked_flag("spin", spin):
        axis = spin_axis(spin_vectors(result))
        what = "Spin density" if spinor is None else f"Spin density of spinor {spinor + 1}"
    write_density(result, path, what, spinors, weights, (spacing, margin), axis)


def write_density(
    result: Result,
    path: str | os.PathLike[str],
    what: str,
    spinors: IndexArray,
    weights: RealArray,
    spacing_and_margin: tuple[float, float],
    axis: RealArray | None = None,
) -> None:
    """Write Σ weight |ψ|². `what` starts the title, and needs "density" to match `_SIGNATURE`."""
    path = checked_output(path, "cube file", _SIGNATURE)
    spacing, margin = spacing_and_margin
    origin, counts = _box(result.molecule.positions, spacing, margin)
    theory = " ".join(filter(None, (result.hamiltonian.name, result.functional)))
    lines = [
        f"{what} from relpauli, {theory}{accuracy_note(result.accuracy)}",
        "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z",
    ]
    lines += [_row(len(result.molecule.atoms), origin), *map(_row, counts, spacing * np.eye(3))]
    lines += [
        _row(ATOMIC_NUMBERS[x.symbol], [x.nuclear_charge, *x.position])
        for x in result.molecule.atoms
    ]
    plane = origin + spacing * np.indices((1, *counts[1:])).reshape(3, -1).T
    line_format = "\n".join(
        " %12.5E" * min(_VALUES_PER_LINE, counts[2] - start)
        for start in range(0, counts[2], _VALUES_PER_LINE)
    )
    with replacing(path) as output:
        output.write("\n".join([*lines, ""]).encode())
        for x in spacing * np.arange(counts[0]):
            points = plane + np.array([x, 0, 0])
            values = component_densities(result, spinors, weights, points, axis).sum(axis=0)
            values = np.where(np.abs(values) > _SMALLEST_VALUE, values, 0)
            np.savetxt(output, values.reshape(counts[1:]), line_format)


def checked_spinor(result: Result, spinor: Any) -> int:
    if not 0 <= (index := checked_integer("A spinor", spinor)) < len(result.occupations):
        raise InputError(f"There is no such spinor among the {len(result.occupations)}.")
    return index


def _box(positions: RealArray, spacing: float, margin: float) -> tuple[RealArray, IndexArray]:
    if checked_number("The spacing", spacing) < 1e-6 or checked_number("The margin", margin) < 0:
        raise InputError("The spacing must be positive, and the margin not negative.")
    steps = np.ceil((np.ptp(positions, axis=0) + 2 * margin) / spacing)
    if np.prod(steps + 1) > MOST_POINTS:
        raise InputError(
            f"The grid would have more than {MOST_POINTS:.0e} points. Widen the spacing."
        )
    origin = (positions.min(axis=0) + positions.max(axis=0) - spacing * steps) / 2
    return origin, steps.astype(int) + 1


def _row(count: int, numbers: Any) -> str:
    return f"{count:5}" + "".join(f" {x:11.6f}" for x in numbers)
