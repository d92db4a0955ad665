"""The symmetry blocks of a free atom: by l and j, by m and parity, by parity, or none."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from itertools import product

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.scf.eigensolver import orthonormal_vectors, orthonormal_within
from relpauli.scf.space import Space, SymmetryBlock
from relpauli.spin.harmonics import shell_states, spin_orbit_coupling
from relpauli.system.basis import Basis, basis_on
from relpauli.system.contraction import Contraction
from relpauli.system.molecule import Atom, molecule_from_atoms


def free_atom_basis(basis: Basis, index: int) -> Basis:
    """The functions of one atom of a molecule, on that element alone: neutral, at the origin."""
    atom = basis.molecule.atoms[index]
    at_origin = Atom(atom.symbol, (0, 0, 0), atom.mass_number)
    return basis_on(molecule_from_atoms([at_origin], 0, basis.molecule.nucleus), basis, [index])


class AtomSpaces:
    def __init__(self, builder: AtomBuilder, contraction: Contraction | None = None) -> None:
        self.builder = builder
        self._contraction = contraction

    @cached_property
    def radial_vectors(self) -> dict[int, list[list[RealArray]]]:
        """[l][j = l − ½ or l + ½][component]: orthonormal radial functions."""
        vectors = {}
        for l in self.builder.spinors.exponents:
            rows = self.builder.spinors.rows(l, 2 * l + 1, 1)
            metrics = [block[np.ix_(rows, rows)] for block in self.builder.metric.values()]
            if self._contraction is None:
                vectors[l] = [orthonormal_vectors(*metrics)] * 2
            else:
                functions = self._contraction.atoms[0][l][: len(metrics)].swapaxes(0, 1)
                vectors[l] = [orthonormal_within(x, metrics) for x in functions]
        return vectors

    @cached_property
    def levels(self) -> list[tuple[int, IndexArray]]:
        """By rising l: l, and each set of (2j, 2m) that a spherical field leaves degenerate."""
        found = []
        for l in self.builder.spinors.exponents:
            states = shell_states(l)
            if self.builder.hamiltonian.relativistic:
                found += [(l, states[states[:, 0] == j]) for j in np.unique(states[:, 0])]
            else:
                found.append((l, states))
        return found

    @cached_property
    def spherical(self) -> Space:
        """One block for each of the `levels`."""
        blocks = []
        for l, states in self.levels:
            rows = np.array([self.builder.spinors.rows(l, j, m) for j, m in states])
            upper_level = 1 if states[0, 0] > 2 * l else 0
            blocks.append(SymmetryBlock(rows, self.radial_vectors[l][upper_level]))
        return Space(self.builder, tuple(blocks))

    @cached_property
    def axial(self) -> Space:
        """Blocks of one m and parity."""
        return self._space(lambda l, twice_m: (l % 2, twice_m))

    @cached_property
    def parity(self) -> Space:
        return self._space(lambda l, twice_m: l % 2)

    @cached_property
    def general(self) -> Space:
        return self._space(lambda l, twice_m: 0)

    def _space(self, irrep: Callable[[int, int], Hashable]) -> Space:
        """Functions mix if they have the same `irrep` and, without relativity, the same spin."""
        spinors = self.builder.spinors
        columns: dict[Hashable, list[RealArray]] = {}
        for l, by_level in self.radial_vectors.items():
            states = shell_states(l)
            for spin, angular in self._angular_functions(l):
                radial = np.array(by_level[int(angular[2 * l :].any())])
                column = np.zeros((len(radial), spinors.size, radial.shape[2]))
                for state in np.flatnonzero(angular):
                    column[:, spinors.rows(l, *states[state])] = angular[state] * radial
                columns.setdefault((spin, irrep(l, states[state, 1])), []).append(column)
        blocks = []
        for parts in columns.values():
            vectors = np.concatenate(parts, axis=2)
            rows = np.flatnonzero(vectors.any(axis=(0, 2)))
            blocks.append(SymmetryBlock(rows[None], list(vectors[:, rows])))
        return Space(self.builder, tuple(blocks))

    def _angular_functions(self, l: int) -> Iterator[tuple[int | None, RealArray]]:
        """The spin of each, if it is conserved, and its coefficients over `shell_states`."""
        if self.builder.hamiltonian.relativistic:
            return ((None, state) for state in np.eye(4 * l + 2))
        return ((s, spin_orbit_coupling(l)[s, m]) for s, m in product(range(2), range(2 * l + 1)))


def atom_key(basis: Basis) -> tuple:
    """The nucleus and the functions of a `free_atom_basis`, as plain numbers."""
    molecule = basis.molecule
    nucleus = molecule.nuclear_charges.tolist(), molecule.nuclear_exponents.tolist()
    return nucleus, basis.primitives, basis._functions
