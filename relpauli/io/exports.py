"""Cube files and FCIDUMPs."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.errors import (
    InputError,
    checked_choice,
    checked_flag,
    checked_integer,
    checked_number,
)
from relpauli.io.checksummed_hdf5 import checked_export_path
from relpauli.io.files import replacing
from relpauli.properties.active_space import active_space
from relpauli.properties.grid import component_densities
from relpauli.properties.spin import spin_axis, spin_vectors
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result, checked_result
from relpauli.system.elements import ATOMIC_NUMBERS

MOST_POINTS = 10**9
# In Eh. An integral that symmetry makes zero comes out below this.
_NEGLIGIBLE = 1e-14
# The cube format has this many values on a line.
_VALUES_PER_LINE = 6
# Some readers of cube files take only two digits of an exponent.
_SMALLEST_VALUE = 1e-99


class _Dialect(NamedTuple):
    """The format strings of an FCIDUMP's header, and of the complex number on each line."""

    header: str
    number: str

    def line(self, value: complex, p: int, q: int, r: int, s: int) -> bytes:
        return f"{self.number.format(value.real, value.imag)}{p:5}{q:5}{r:5}{s:5}\n".encode()


FCIDUMP_DIALECTS = {
    # Without IGENERAL and ITGENERAL, block2 assumes the permutation symmetry of real orbitals.
    "block2": _Dialect(
        "&FCI NORB={spinors}, NELEC={electrons}, MS2=0,\n"
        " ORBSYM={irreps}\n"
        " ISYM=1, TREL=.TRUE., IGENERAL=1, ITGENERAL=1,\n"
        "&END\n",
        "{:24.16e} {:23.16e}",
    ),
    # NECI reads a Fortran namelist, which must not hold block2's keys. Dice needs NORB and NELEC
    # first on the first line, and &END on a line of its own.
    "bagel": _Dialect(
        " &FCI NORB={spinors}, NELEC={electrons},\n"
        " ORBSYM={irreps}\n"
        " ISYM=1,\n"
        " TREL=.TRUE.\n"
        " &END\n",
        "({:.16e},{:.16e})",
    ),
}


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
        spin: Write the spin density along ⟨S⟩ instead: the electrons with it, less those against.
        spacing: Of the grid, in bohr.
        margin: Between the atoms and the edge, in bohr.
    """
    path = _checked_output(result, path)
    spinors = (
        np.flatnonzero(result.occupations)
        if spinor is None
        else np.array([checked_spinor(result, spinor)])
    )
    weights = result.occupations[spinors] if spinor is None else np.ones(1)
    origin, counts = _box(result.molecule.positions, spacing, margin)
    what = "Electron density" if spinor is None else f"Density of spinor {spinor + 1}"
    axis = None
    if checked_flag("spin", spin):
        axis = spin_axis(spin_vectors(result))
        what = "Spin density" if spinor is None else f"Spin density of spinor {spinor + 1}"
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


def write_fcidump(
    result: Result, path: str | os.PathLike[str], active: range, *, dialect: str = "block2"
) -> None:
    """Write the Hamiltonian over some spinors, with the full ones below them frozen.

    Args:
        result: A converged result.
        path: The file.
        active: The spinors, counted from 0, such as range(2, 10).
        dialect: "block2", or "bagel" for the form that BAGEL writes and Dice and NECI read.
    """
    path = _checked_output(result, path)
    if result.functional is not None:
        raise InputError(
            f"An FCIDUMP cannot hold the energy of the functional {result.functional}. "
            "Write it from a Hartree–Fock result."
        )
    layout = FCIDUMP_DIALECTS[checked_choice("dialect", dialect, FCIDUMP_DIALECTS)]
    if not isinstance(active, range) or active.step != 1 or not active:
        raise InputError(f"active must be a range of spinors that is not empty, not {active!r}.")
    checked_spinor(result, active[0])
    checked_spinor(result, active[-1])
    space = active_space(result, active)
    n = len(active)
    header = layout.header.format(spinors=n, electrons=space.electrons, irreps="1," * n)
    with replacing(path) as output:
        output.write(header.encode())
        # The readers fill in different symmetries, or none, so equivalent integrals are all given.
        for p, q in np.ndindex(n, n):
            block = space.two_electron[p, q]
            for r, s in np.argwhere(np.abs(block) > _NEGLIGIBLE).tolist():
                output.write(layout.line(block[r, s], p + 1, q + 1, r + 1, s + 1))
        for (p, q), value in np.ndenumerate(space.one_electron):
            output.write(layout.line(value, p + 1, q + 1, 0, 0))
        # NECI's first pass over the file stops at the core energy, so that comes last.
        output.write(layout.line(space.core_energy, 0, 0, 0, 0))


def _checked_output(result: Any, path: Any) -> Path:
    checked_result(result)
    return checked_export_path(path)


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
    return (positions.min(axis=0) + positions.max(axis=0) - spacing * steps) / 2, steps.astype(
        int
    ) + 1


def _row(count: int, numbers: Any) -> str:
    return f"{count:5}" + "".join(f" {x:11.6f}" for x in numbers)
