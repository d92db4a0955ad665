"""The Hamiltonian over a few spinors, with those below them frozen."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray
from relpauli.errors import InputError
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.runtime.resources import require_memory
from relpauli.scf.result import Result
from relpauli.spin.pauli import PauliMatrix


class ActiveSpace(NamedTuple):
    electrons: int
    core_energy: float
    one_electron: ComplexArray
    two_electron: ComplexArray
    """(pq|rs), with p and r conjugated."""


def active_space(result: Result, active: range) -> ActiveSpace:
    result, occupations, n = result.uncontracted, result.occupations, len(active)
    if np.any(occupations[: active.start] != 1) or np.any(occupations[active.stop :]):
        raise InputError("The spinors below the active ones must be full, and those above empty.")
    require_memory(32 * n**4, f"The integrals of {n} spinors", "Choose fewer.")
    builder = PrimitiveBuilder(result.basis, result.hamiltonian)
    frozen, spinors = result.coefficients[:, : active.start], result.coefficients[:, active]
    density = PauliMatrix.from_dense(frozen @ frozen.conj().T)
    fock = builder.core + builder.two_electron(density)
    return ActiveSpace(
        round(occupations[active].sum()),
        result.molecule.nuclear_repulsion
        + result.energy_terms.get("nuclei_in_field", 0)
        + density.trace_with(builder.core + fock) / 2,
        spinors.conj().T @ fock.to_dense() @ spinors,
        _repulsion(builder, spinors),
    )


def _repulsion(builder: PrimitiveBuilder, spinors: ComplexArray) -> ComplexArray:
    """(pq|rs) = ⟨p|J[C_s C_r†]|q⟩, from the Hermitian and anti-Hermitian halves of that density."""

    def coulomb(half: ComplexArray) -> ComplexArray:
        potential = builder.coulomb(PauliMatrix.from_dense(half + half.conj().T))
        return spinors.conj().T @ potential.to_dense() @ spinors

    n = spinors.shape[1]
    integrals = np.empty((n, n, n, n), complex)
    for r, s in combinations_with_replacement(range(n), 2):
        half = np.outer(spinors[:, s], spinors[:, r].conj()) / 2
        even, odd = coulomb(half), 1j * coulomb(-1j * half) if r != s else 0
        integrals[:, :, r, s], integrals[:, :, s, r] = even + odd, even - odd
    return integrals
