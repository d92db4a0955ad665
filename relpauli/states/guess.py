"""Where an SCF starts: from its atoms, or from an earlier result."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from relpauli.arrays import Array, ComplexArray, frozen
from relpauli.fock.builder import STORED_DRIVERS, PrimitiveBuilder
from relpauli.integrals.one_electron import kinetic_matrix, overlap_matrix
from relpauli.scf.orbitals import DETERMINANT, FULL, Group, Orbitals, adopted
from relpauli.scf.orthogonalisation import orthonormal_vectors
from relpauli.scf.result import Result
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.space import Model, Space
from relpauli.spin.kramers import time_reversed
from relpauli.states.atom_search import atomic_configuration
from relpauli.states.atom_spaces import AtomicModel
from relpauli.states.request import ROUGH_TOLERANCE
from relpauli.states.spherical import spherical_start, whole_subshells
from relpauli.system.basis import basis_from_shells
from relpauli.system.formats.basis_sets import Primitive
from relpauli.system.hamiltonian import Hamiltonian, without_fields
from relpauli.system.molecule import Atom, molecule_from_atoms


def superposed_atoms(model: Model) -> Array:
    """The sum of the densities of spherical, neutral atoms."""
    builder, basis = model.builder, model.builder.basis
    molecule, parts, first = basis.molecule, [], 0
    algorithm = builder.algorithm if builder.algorithm in STORED_DRIVERS else "auto"
    for atom, primitives in zip(molecule.atoms, basis.primitives, strict=True):
        size = sum(2 * l + 1 for l, _ in primitives)
        if not atom.ghost:
            at_origin = Atom(atom.symbol, (0, 0, 0), atom.mass_number)
            own = _atom_columns(
                at_origin,
                molecule.nucleus,
                primitives,
                without_fields(builder.hamiltonian),
                algorithm,
                builder.threads,
                builder.symmetry,
            )
            parts.append(np.zeros((4, basis.size, own.shape[1]), complex))
            parts[-1][:, first : first + size] = own.reshape(4, size, -1)
        first += size
    columns = np.concatenate([np.zeros((4, basis.size, 0)), *parts], axis=2)
    return _density(model, columns.reshape(4 * basis.size, columns.shape[2]))


def carried_density(model: Model, guess: Result) -> Array:
    """Averaged with its time reverse, so that the guess's open shells are degenerate again."""
    occupied, size = guess.occupations > 0, model.builder.basis.size
    columns = _carried(guess, model.builder, occupied) * np.sqrt(guess.occupations[occupied] / 2)
    return _density(model, np.hstack([columns, time_reversed(columns, size)]))


def carried_orbitals(spaces: Sequence[Space], guess: Result) -> Orbitals | None:
    """The state of `guess` in the first of `spaces` whose symmetry it has."""
    model = spaces[0].model
    members = [np.flatnonzero(guess.occupations == 1), *map(np.array, guess.open_shells)]
    shells = [Group(round(guess.occupations[x].sum()), len(x)) for x in members[FULL:]]
    columns = model.from_standard(_carried(guess, model.builder, np.concatenate(members)))
    if (orthonormal := _orthonormalised(spaces[-1], columns)) is None:
        return None
    by_group = np.split(orthonormal, np.cumsum([len(x) for x in members])[:-1], axis=1)
    by_group = list(map(_real_if_possible, by_group))
    found = (adopted(space, by_group, (*DETERMINANT, *shells)) for space in spaces)
    return next((orbitals for orbitals in found if orbitals is not None), None)


@lru_cache(maxsize=32)
def _atom_columns(
    atom: Atom,
    nucleus: str,
    primitives: tuple[Primitive, ...],
    hamiltonian: Hamiltonian,
    algorithm: str,
    threads: int,
    symmetry: bool,
) -> ComplexArray:
    """√n C for the occupied spinors of a spherical atom, over Lα, Lβ, Sα, Sβ."""
    basis = basis_from_shells(molecule_from_atoms([atom], 0, nucleus), [primitives], "")
    model = AtomicModel(
        PrimitiveBuilder(basis, hamiltonian, algorithm, threads=threads, symmetry=symmetry)
    )
    start = spherical_start(model, whole_subshells(atomic_configuration(model, None, 0)))
    try:
        orbitals = Solver(ROUGH_TOLERANCE, 50).converge(start, "atom").orbitals
    except OutOfIterationsError as stop:
        orbitals = stop.point.orbitals  # It is only a guess.
    groups = enumerate(orbitals.groups[FULL:], start=FULL)
    columns = np.hstack([orbitals.columns(g) * group.occupation**0.5 for g, group in groups])
    return frozen(model.to_standard(columns))


def _density(model: Model, standard_columns: Array) -> Array:
    columns = model.from_standard(standard_columns)
    density = model.without_noise(columns @ columns.conj().T)
    return density if model.builder.hamiltonian.relativistic else density.real


def _carried(guess: Result, builder: PrimitiveBuilder, chosen: Array) -> ComplexArray:
    """Some spinors of `guess` in the new basis. If the atoms are the same, they move with them."""
    old, new = guess.basis, builder.basis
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
    values, vectors = np.linalg.eigh(sum(x.conj().T @ x for x in parts))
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
