"""The Hamiltonian over a few spinors, with those below them frozen."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray
from relpauli.errors import InputError
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.terms import weighted_terms
from relpauli.runtime.resources import require_memory
from relpauli.scf.result import Result
from relpauli.spin.matrices import QuaternionMatrix


class ActiveSpace(NamedTuple):
    electrons: int
    core_energy: float
    one_electron: ComplexArray
    two_electron: ComplexArray
    """(pq|rs), with p and r conjugated."""


def active_space(result: Result, active: range) -> ActiveSpace:
    occupations = result.occupations
    result = result.uncontracted
    n = len(active)
    if np.any(occupations[: active.start] != 1) or np.any(occupations[active.stop :]):
        raise InputError("The spinors below the active ones must be full, and those above empty.")
    needed = 2 * 16 * n**4  # Room for two complex tensors, in bytes.
    require_memory(needed, f"The integrals of {n} spinors", "Choose fewer.")
    builder = PrimitiveBuilder(result.basis, result.hamiltonian)
    spinors = result.coefficients[:, active]
    density = QuaternionMatrix.from_spinors(result.coefficients[:, : active.start], "LS")
    fock = builder.core + builder.two_electron(density)
    return ActiveSpace(
        round(occupations[active].sum()),
        result.molecule.nuclear_repulsion
        + result.energy_terms.get("nuclei_in_field", 0)
        + density.trace_with(builder.core + fock) / 2,
        spinors.conj().T @ (fock @ spinors),
        _repulsion(builder, spinors),
    )


def _repulsion(builder: PrimitiveBuilder, spinors: ComplexArray) -> ComplexArray:
    """(pq|rs) = ⟨p|J[C_s C_r†]|q⟩, from the Hermitian and anti-Hermitian halves of that density.

    Each half is a difference of two densities: 2 (a b† + b a†) = (a + b)(a + b)† − (a − b)(a − b)†.
    """
    terms = [x._replace(exchange=0) for x in weighted_terms(builder.hamiltonian)]
    n = spinors.shape[1]
    integrals = np.empty((n, n, n, n), complex)
    for r, s in combinations_with_replacement(range(n), 2):
        halves = [
            QuaternionMatrix.from_spinors(spinors[:, [s, r]] @ mixing, "LS", np.array([1, -1]) / 4)
            for mixing in (np.array([[1, 1], [1, -1]]), np.array([[1, 1], [1j, -1j]]))
        ]
        potentials = builder.potentials(terms, halves, builder.threshold)
        even, odd = (spinors.conj().T @ (x @ spinors) for x in potentials)
        integrals[:, :, r, s] = even + 1j * odd
        integrals[:, :, s, r] = even - 1j * odd
    return integrals
