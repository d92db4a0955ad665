"""Where an SCF starts: from its atoms, or from an earlier result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray, frozen
from relpauli.energy.mean_field import MeanField
from relpauli.energy.method import Method
from relpauli.errors import InputError
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.integrals.one_electron import kinetic_matrix, overlap_matrix
from relpauli.runtime.cache import kept_on_disk
from relpauli.runtime.threads import blas_threads
from relpauli.scf.eigensolver import eigenpairs, orthonormal_vectors
from relpauli.scf.orbitals import OpenShell, Orbitals
from relpauli.scf.result import Result
from relpauli.scf.solver import Solver
from relpauli.scf.space import Builder, Space
from relpauli.spin.kramers import time_reversed
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.states.atom.search import atomic_configuration
from relpauli.states.atom.spaces import AtomSpaces, atom_key, free_atom_basis
from relpauli.states.atom.spherical import converge_spherical, occupied_subshell
from relpauli.states.request import ROUGH_TOLERANCE
from relpauli.system.basis import Basis, basis_from_shells
from relpauli.system.configurations import Subshell, ground_configuration


class AtomicShell(NamedTuple):
    """A subshell of a spherical, neutral atom."""

    subshell: Subshell
    electrons: int
    columns: Array
    """Its spinors. With relativity, they are in the order of `shell_states`."""

    @property
    def most_unpaired(self) -> int:
        return min(self.electrons, self.subshell.capacity - self.electrons)


def free_atom_shells(mean_field: MeanField) -> list[tuple[int, AtomicShell]]:
    """Each occupied subshell of each free atom, over the molecule's functions, with its atom."""
    builder = mean_field.builder
    return [
        (atom, shell._replace(columns=_in_molecule(builder, atom, shell.columns)))
        for atom in range(len(builder.basis.molecule.atoms))
        for shell in _shells_of(mean_field, atom)
    ]


def superposed_atoms(mean_field: MeanField) -> QuaternionMatrix:
    """The superposition of atomic densities, each of a spherical, neutral atom."""
    builder = mean_field.builder
    parts = [builder.from_standard(np.zeros((4 * builder.basis.size, 0)))]
    for _, (subshell, electrons, columns) in free_atom_shells(mean_field):
        parts.append(np.sqrt(electrons / subshell.capacity) * columns)
    return builder.density(np.hstack(parts), time_even=True)


def atomic_shell(mean_field: MeanField, atom: int, subshell: Subshell) -> AtomicShell:
    """A subshell of one free atom, over the molecule's functions."""
    builder = mean_field.builder
    shell = next((x for x in _shells_of(mean_field, atom) if x.subshell == subshell), None)
    element = builder.basis.molecule.atoms[atom]
    if shell is None and subshell not in ground_configuration(element.nuclear_charge):
        raise InputError(
            f"{element.symbol} {subshell} is empty in the free atom, so there are no atomic "
            "spinors to recognise it by. Choose its spinors by number."
        )
    if shell is None:
        raise InputError(f"The basis has too few functions for a {subshell} subshell.")
    columns = _in_molecule(builder, atom, shell.columns)
    if not builder.hamiltonian.relativistic:
        columns = _real_orthonormal(columns, builder.metric)
    return shell._replace(columns=columns)


def valence_spinors(mean_field: MeanField) -> Array:
    """The outermost subshell of each l in each free atom, as columns: a minimal valence basis."""
    builder = mean_field.builder
    parts = []
    for atom in range(len(builder.basis.molecule.atoms)):
        shells = sorted(_shells_of(mean_field, atom), key=lambda x: x.subshell.n)
        outermost = {x.subshell.l: x.columns for x in shells}
        parts += [_in_molecule(builder, atom, x) for x in outermost.values()]
    return np.hstack(parts)


def open_inner_shells(mean_field: MeanField) -> list[AtomicShell]:
    """The atoms' open f and then d shells, whose electrons stay on their atoms."""
    found = [
        atomic_shell(mean_field, atom, shell.subshell)
        for atom in range(len(mean_field.builder.basis.molecule.atoms))
        for shell in _shells_of(mean_field, atom)
        if shell.subshell.l >= 2 and shell.most_unpaired
    ]
    return sorted(found, key=lambda shell: -shell.subshell.l)


def projected_density(builder: Builder, guess: Result) -> BlockMatrix:
    """The guess's D, averaged with its time reverse so that open shells are degenerate again."""
    occupied = guess.occupations > 0
    columns = projected_spinors(guess, builder.basis, occupied) * np.sqrt(
        guess.occupations[occupied] / 2
    )
    both = np.hstack([columns, time_reversed(columns, builder.basis.size)])
    return builder.density(builder.from_standard(both), time_even=True)


def in_basis(result: Result, basis: Basis) -> Result:
    """The same spinors, over an uncontracted basis that holds all their functions."""
    if basis == result.basis:
        return result
    every = np.ones(len(result.occupations), bool)
    return replace(result, basis=basis, coefficients=projected_spinors(result, basis, every))


def projected_orbitals(spaces: Sequence[Space], guess: Result) -> Orbitals | None:
    """The state of `guess` in the first of `spaces` whose symmetry it has."""
    builder = spaces[0].builder
    members = [np.flatnonzero(guess.occupations == 1), *map(np.array, guess.open_shells)]
    open_shells = tuple(OpenShell(round(guess.occupations[x].sum()), len(x)) for x in members[1:])
    columns = builder.from_standard(
        projected_spinors(guess, builder.basis, np.concatenate(members))
    )
    if (orthonormal := _orthonormalised(spaces[-1], columns)) is None:
        return None
    by_shell = np.split(orthonormal, np.cumsum([len(x) for x in members])[:-1], axis=1)
    by_shell = list(map(_real_if_possible, by_shell))
    found = (Orbitals.projected(space, by_shell, open_shells) for space in spaces)
    return next((orbitals for orbitals in found if orbitals is not None), None)


def _shells_of(mean_field: MeanField, index: int) -> tuple[AtomicShell, ...]:
    """The subshells of one free atom, over that atom's own functions. A ghost has none."""
    builder = mean_field.builder
    if builder.basis.molecule.atoms[index].ghost:
        return ()
    alone = free_atom_basis(builder.basis, index)
    free = builder.free_atom(alone)
    method = mean_field.method.of_free_atom
    method = replace(
        method, kohn_sham=method.kohn_sham and method.kohn_sham._replace(grid="coarse")
    )
    return _free_atom(alone, method, free.algorithm, free.threads, free.symmetry)


@lru_cache(maxsize=32)
def _free_atom(
    basis: Basis, method: Method, algorithm: str, threads: int, symmetry: bool
) -> tuple[AtomicShell, ...]:
    standard = method.builder(basis, algorithm=algorithm, threads=threads, symmetry=symmetry)
    key = "subshells", atom_key(basis), method, algorithm
    return kept_on_disk(key, partial(_solved_atom, standard, method))


def _solved_atom(standard: PrimitiveBuilder, method: Method) -> tuple[AtomicShell, ...]:
    spaces = AtomSpaces(AtomBuilder(standard))
    solver = Solver(MeanField(spaces.builder, method), ROUGH_TOLERANCE, max_iterations=50)
    configuration = atomic_configuration(spaces, None, 0)
    with blas_threads(1):  # An atom's blocks are small.
        state = converge_spherical(spaces, solver, configuration)  # Even unconverged, it serves.
        spinors = {x: occupied_subshell(spaces, state, x) for x in configuration}
        return tuple(
            AtomicShell(x, electrons, frozen(spaces.builder.to_standard(spinors[x])))
            for x, electrons in configuration.items()
        )


def _in_molecule(builder: PrimitiveBuilder, atom: int, columns: Array) -> Array:
    """From the functions of one atom to those of the builder."""
    basis = builder.basis
    first = int(np.sum(2 * basis.momenta[basis.shell_atoms < atom] + 1))
    by_component = columns.reshape(4, len(columns) // 4, -1)
    margins = (first, basis.size - first - by_component.shape[1])
    padded = np.pad(by_component, ((0, 0), margins, (0, 0)))
    return builder.from_standard(padded.reshape(4 * basis.size, -1))


def _real_orthonormal(columns: Array, metric: BlockMatrix) -> RealArray:
    """Real orthonormal columns with the same span, which must contain its complex conjugate."""
    both = np.hstack([columns.real, columns.imag])
    return both @ eigenpairs(both.T @ (metric @ both))[1][:, columns.shape[1] :]


def projected_spinors(guess: Result, new: Basis, chosen: Array) -> ComplexArray:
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
