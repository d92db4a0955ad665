"""Where an SCF starts: from its atoms, or from an earlier result."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from relpauli.arrays import Array, ComplexArray, frozen
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.integrals.one_electron import kinetic_matrix, overlap_matrix
from relpauli.runtime.threads import blas_threads
from relpauli.scf.eigensolver import eigenpairs, orthonormal_vectors
from relpauli.scf.mean_field import MeanField
from relpauli.scf.orbitals import OpenShell, Orbitals
from relpauli.scf.result import Result
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.space import Builder, Space
from relpauli.spin.kramers import time_reversed
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.states.atom_search import atomic_configuration
from relpauli.states.atom_spaces import AtomSpaces
from relpauli.states.request import ROUGH_TOLERANCE
from relpauli.states.spherical import converge_spherical, whole_subshells
from relpauli.system.basis import Basis, basis_from_shells, basis_on
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Atom, molecule_from_atoms


def superposed_atoms(builder: PrimitiveBuilder) -> QuaternionMatrix:
    """The superposition of atomic densities, each of a spherical, neutral atom."""
    basis = builder.basis
    molecule = basis.molecule
    parts = [np.zeros((4, basis.size, 0))]
    first = 0
    for k, atom in enumerate(molecule.atoms):
        at_origin = Atom(atom.symbol, (0, 0, 0), atom.mass_number)
        alone = basis_on(molecule_from_atoms([at_origin], 0, molecule.nucleus), basis, [k])
        if not atom.ghost:
            free = builder.free_atom(alone)
            columns = _atom_columns(
                alone, free.hamiltonian, free.algorithm, free.threads, free.symmetry
            )
            margins = (first, basis.size - first - alone.size)
            parts.append(np.pad(columns.reshape(4, alone.size, -1), ((0, 0), margins, (0, 0))))
        first += alone.size
    joined = np.concatenate(parts, axis=2).reshape(4 * basis.size, -1)
    return builder.density(builder.from_standard(joined), time_even=True)


def projected_density(builder: Builder, guess: Result) -> BlockMatrix:
    """Averaged with its time reverse, so that the guess's open shells are degenerate again."""
    occupied = guess.occupations > 0
    columns = _projected(guess, builder.basis, occupied) * np.sqrt(guess.occupations[occupied] / 2)
    both = np.hstack([columns, time_reversed(columns, builder.basis.size)])
    return builder.density(builder.from_standard(both), time_even=True)


def projected_orbitals(spaces: Sequence[Space], guess: Result) -> Orbitals | None:
    """The state of `guess` in the first of `spaces` whose symmetry it has."""
    builder = spaces[0].builder
    members = [np.flatnonzero(guess.occupations == 1), *map(np.array, guess.open_shells)]
    open_shells = tuple(OpenShell(round(guess.occupations[x].sum()), len(x)) for x in members[1:])
    columns = builder.from_standard(_projected(guess, builder.basis, np.concatenate(members)))
    if (orthonormal := _orthonormalised(spaces[-1], columns)) is None:
        return None
    by_shell = np.split(orthonormal, np.cumsum([len(x) for x in members])[:-1], axis=1)
    by_shell = list(map(_real_if_possible, by_shell))
    found = (Orbitals.projected(space, by_shell, open_shells) for space in spaces)
    return next((orbitals for orbitals in found if orbitals is not None), None)


@lru_cache(maxsize=32)
def _atom_columns(
    basis: Basis, hamiltonian: Hamiltonian, algorithm: str, threads: int, symmetry: bool
) -> ComplexArray:
    """√n C for the occupied spinors of a spherical atom, over Lα, Lβ, Sα, Sβ."""
    standard = PrimitiveBuilder(basis, hamiltonian, algorithm, threads=threads, symmetry=symmetry)
    spaces = AtomSpaces(AtomBuilder(standard))
    solver = Solver(MeanField(spaces.builder), ROUGH_TOLERANCE, max_iterations=50)
    levels = whole_subshells(atomic_configuration(spaces, None, 0))
    try:
        with blas_threads(1):  # An atom's blocks are small.
            state = converge_spherical(spaces, solver, levels)
    except OutOfIterationsError as stop:
        state = stop.state  # It is only a guess.
    return frozen(spaces.builder.to_standard(np.hstack(state.orbitals.weighted_columns())))


def _projected(guess: Result, new: Basis, chosen: Array) -> ComplexArray:
    """Some spinors of `guess` in the new basis. If the atoms are the same, they move with them."""
    old = guess.basis
    components = guess.coefficients[:, chosen].reshape(2, 2, old.size, -1)
    if not guess.hamiltonian.relativistic:
        components = components[[0, 0]]  # Kinetic balance.
    if [a.symbol for a in old.molecule.atoms] == [a.symbol for a in new.molecule.atoms]:
        if old.primitives == new.primitives:
            return components.reshape(4 * new.size, -1)
        new = basis_from_shells(old.molecule, new.primitives, new.name)
    metrics = (overlap_matrix, kinetic_matrix)
    vectors = orthonormal_vectors(*(metric(new) for metric in metrics))
    projectors = [x @ (x.T @ metric(new, old)) for x, metric in zip(vectors, metrics, strict=True)]
    return (np.array(projectors)[:, None] @ components).reshape(4 * new.size, -1)


def _orthonormalised(space: Space, columns: Array) -> Array | None:
    """Löwdin's nearest orthonormal set within `space`, unless it has too little room for them."""
    parts = space.coordinates(columns)
    values, vectors = eigenpairs(np.sum([x.conj().T @ x for x in parts], axis=0))
    if values.min(initial=1) < 1e-3:
        return None
    inside = space.columns(parts).reshape(len(columns), len(parts), -1).sum(axis=1)
    return inside @ (vectors / np.sqrt(values)) @ vectors.conj().T


def _real_if_possible(columns: Array) -> Array:
    """Real orthonormal columns with the same span, if there are any."""
    both, count = np.hstack([columns.real, columns.imag]), columns.shape[1]
    _, weights, mixing = np.linalg.svd(both, full_matrices=False)
    if weights[count:].max(initial=0) > 1e-10 * weights.max(initial=0):
        return columns
    return both @ mixing[:count].T
