"""The Hamiltonian of an active space with a frozen core."""

from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.errors import InputError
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
