"""An active space as an FCIDUMP file, for block2, Dice and NECI."""

import os
import re
from typing import IO, Any, NamedTuple

import numpy as np

from relpauli.correlation.active_space import DEFAULT_THRESHOLD, ActiveSpace, active_space
from relpauli.errors import checked_choice
from relpauli.io.files import checked_output, replacing
from relpauli.reference.spinor_space import SpinorChoice
from relpauli.runtime.mpi import first_rank_leads
from relpauli.scf.result import Result, checked_result


class _Dialect(NamedTuple):
    """The format strings of an FCIDUMP's header, and of the complex number on each line."""

    header: str
    number: str

    @property
    def signature(self) -> str:
        """A regular expression for the header, with any numbers in its fields."""
        return "[0-9,]+".join(map(re.escape, re.split(r"\{\w+\}", self.header)))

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


@first_rank_leads
def write_fcidump(
    result: Result,
    path: str | os.PathLike[str],
    active: SpinorChoice,
    *,
    dialect: str = "block2",
    threshold: float = DEFAULT_THRESHOLD,
    threads: int | None = None,
    comm: Any = None,
) -> None:
    """Write the Hamiltonian over some spinors, with the full ones outside them frozen.

    Args:
        result: A converged result.
        path: The file.
        active: As for `active_space`, such as range(2, 10) or "Dy 4f".
        dialect: "block2", or "bagel" for the form that BAGEL writes and Dice and NECI read.
        threshold: As for `active_space`. Two-electron integrals below a tenth of it are left out.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0 writes.
    """
    checked_result(result)
    layout = FCIDUMP_DIALECTS[checked_choice("dialect", dialect, FCIDUMP_DIALECTS)]
    path = checked_output(path, "FCIDUMP", "|".join(x.signature for x in FCIDUMP_DIALECTS.values()))
    space = active_space(result, active, threshold=threshold, threads=threads, comm=comm)
    with replacing(path) as output:
        _write(output, layout, space, threshold / 10)


def _write(output: IO[bytes], layout: _Dialect, space: ActiveSpace, negligible: float) -> None:
    n = len(space.one_electron)
    output.write(
        layout.header.format(spinors=n, electrons=space.electrons, irreps="1," * n).encode()
    )
    # The readers fill in different symmetries, or none, so equivalent integrals are all given.
    for p, q in np.ndindex(n, n):
        block = space.two_electron[p, q]
        kept = np.abs(block) > negligible
        for value, (r, s) in zip(block[kept].tolist(), np.argwhere(kept).tolist(), strict=True):
            output.write(layout.line(value, p + 1, q + 1, r + 1, s + 1))
    for (p, q), value in np.ndenumerate(space.one_electron):
        output.write(layout.line(value, p + 1, q + 1, 0, 0))
    # NECI's first pass over the file stops at the core energy, so that comes last.
    output.write(layout.line(space.core_energy, 0, 0, 0, 0))
