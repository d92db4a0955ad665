"""The Hamiltonian of an active space with a frozen core, and its export as an FCIDUMP."""

import os
import re
from typing import IO, Any, NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.errors import InputError, checked_choice
from relpauli.io.files import checked_output, replacing
from relpauli.reference.reference import Reference
from relpauli.reference.spinor_space import SpinorChoice, SpinorSpace, chosen_spinors
from relpauli.runtime.mpi import first_rank_leads
from relpauli.runtime.threads import blas_threads_for
from relpauli.scf.result import Result, checked_result
from relpauli.spin.matrices import QuaternionMatrix

DEFAULT_THRESHOLD = 1e-11


class ActiveSpace(NamedTuple):
    """H = core_energy + Σ h_pq p† q + ½ Σ (pq|rs) p† r† s q, with the spinors in rising order."""

    electrons: int
    core_energy: float
    """The energy of the nuclei and the frozen spinors."""
    one_electron: ComplexArray
    """h, in the mean field of the frozen spinors."""
    two_electron: ComplexArray
    """(pq|rs), with p and r conjugated."""


@first_rank_leads
def active_space(
    result: Result,
    active: SpinorChoice,
    *,
    threshold: float = DEFAULT_THRESHOLD,
    threads: int | None = None,
    comm: Any = None,
) -> ActiveSpace:
    """The integrals over some spinors, with every two-electron term of the result's Hamiltonian.

    Args:
        result: A converged Hartree–Fock result.
        active: A range or a list of spinors, counted from 0, or a name such as "Dy 4f". The full
            spinors outside it are frozen. It must include all that are partly filled.
        threshold: Of the Cholesky decomposition. It is about the largest error of an integral.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments count.
    """
    if checked_result(result).functional is not None:
        raise InputError(
            f"An FCIDUMP or an active space cannot hold the energy of the functional "
            f"{result.functional}. Make it from a Hartree–Fock result."
        )
    space = SpinorSpace.of(result, chosen_spinors(result, active, "active", threads))
    electrons = round(result.occupations[space.occupied].sum())
    if not electrons and np.any(result.occupations[: space.virtual[0]] != 1):
        raise InputError(
            "The active spinors hold no electron. Such a space must start at the LUMO: the "
            "spinors below it must be full."
        )
    reference = Reference(result, threads, comm)
    with blas_threads_for(4 * reference.basis.size, reference.threads):
        repulsion = SpinorIntegrals(reference, space, threshold).block("aaaa")
        core_energy, fock = frozen_core(reference, space)
        columns = reference.result.coefficients[:, space.active]
        return ActiveSpace(electrons, core_energy, columns.conj().T @ (fock @ columns), repulsion)


def frozen_core(reference: Reference, space: SpinorSpace) -> tuple[float, QuaternionMatrix]:
    """The energy of the frozen spinors, and their Fock matrix."""
    builder = reference.builder
    frozen = builder.from_standard(reference.result.coefficients[:, space.frozen])
    density = builder.density(frozen, time_even=space.is_paired)
    return reference.correlated_field.energy_and_fock(density, builder.threshold)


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
