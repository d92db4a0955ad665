"""The SCF's view of an atom: matrices over the spinors |l, j, m, n⟩, large and then small.

They are real as long as the state keeps a mirror plane through z.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import erf

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.one_centre.engine import OneCentreEngine
from relpauli.fock.terms import weighted_terms
from relpauli.integrals.radial import RADII
from relpauli.runtime.threads import using
from relpauli.scf.molecular import MolecularModel
from relpauli.scf.orthogonalisation import orthonormal_vectors, orthonormal_within
from relpauli.scf.space import Block, Space
from relpauli.spin.harmonics import shell_states, spin_orbit_coupling
from relpauli.symmetry.spinor_basis import SpinorBasis
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, includes


class AtomicModel:
    def __init__(self, builder: PrimitiveBuilder, contraction: Contraction | None = None) -> None:
        self._contraction = contraction
        self.builder, self._standard = builder, MolecularModel(builder)
        self.spinors = SpinorBasis(builder.basis.primitives[0], builder.hamiltonian.speed_of_light)
        self.components = "LS" if builder.hamiltonian.relativistic else "L"
        self._unitary = sparse.block_diag([self.spinors.unitary] * len(self.components), "csr")
        self._engine = OneCentreEngine(self.spinors, builder.threads)

    @cached_property
    def core(self) -> Array:
        """As in `fock.core`, from radial integrals."""
        molecule, c = self.builder.basis.molecule, self.spinors.speed_of_light
        nucleus = -molecule.nuclear_charges[0] * erf(np.sqrt(molecule.nuclear_exponents[0]) * RADII)
        potential = self.local_operator(nucleus / RADII)
        kinetic = 2 * c**2 * self.spinors.radial_matrix("S", np.ones_like(RADII))
        return potential + np.kron([[0, 1], [1, -1]] if "S" in self.components else 1, kinetic)

    @cached_property
    def metric(self) -> Array:
        return self.local_operator(np.ones_like(RADII))

    def local_operator(self, values: RealArray) -> RealArray:
        """The matrix of a spherical potential with these values at `RADII`."""
        spin_orbit = includes(self.builder.hamiltonian, ONE_ELECTRON_SPIN_ORBIT)
        return block_diag(
            *(self.spinors.radial_matrix(x, values, spin_orbit) for x in self.components)
        )

    def potential(self, term: str, density: Array, threshold: float) -> Array:
        parts = weighted_terms(self.builder.hamiltonian, term)
        if self.builder.algorithm != "one-centre" or any(x.spin_averaged for _, x in parts):
            standard = self._unitary @ density @ self._unitary.conj().T
            matrix = self._standard.potential(term, standard, threshold)
            matrix = self._unitary.conj().T @ matrix @ self._unitary
            return matrix if np.iscomplexobj(density) else matrix.real
        halves = {"L": slice(self.spinors.size), "S": slice(self.spinors.size, None)}
        matrix = np.zeros_like(density)
        for weight, part in parts:
            blocks = {name: density[halves[name[0]], halves[name[1]]] for name in part.blocks}
            with using(self.builder.threads):
                for name, block in self._engine.potential(part, blocks, threshold).items():
                    rows, columns = halves[name[0]], halves[name[1]]
                    matrix[rows, columns] += weight * block
                    if name == "LS":
                        matrix[columns, rows] += weight * block.conj().T
        return matrix

    def without_noise(self, density: Array) -> Array:
        return density

    def to_standard(self, columns: Array) -> ComplexArray:
        return self._standard.to_standard(self._unitary @ columns)

    def from_standard(self, columns: Array) -> Array:
        return self._unitary.conj().T @ self._standard.from_standard(columns)

    def rows(self, l: int, twice_j: int, twice_m: int) -> IndexArray:
        """The radial functions of one Ω, in every component."""
        large = self.spinors.rows(l, twice_j, twice_m)
        return np.concatenate([large + k * self.spinors.size for k in range(len(self.components))])

    @cached_property
    def radial_vectors(self) -> dict[int, list[list[RealArray]]]:
        """[l][j = l − ½ or l + ½][component]: orthonormal radial functions."""
        vectors = {}
        for l in self.spinors.exponents:
            rows = np.split(self.rows(l, 2 * l + 1, 1), len(self.components))
            metrics = [self.metric[np.ix_(x, x)] for x in rows]
            if self._contraction is None:
                vectors[l] = [orthonormal_vectors(*metrics)] * 2
            else:
                functions = self._contraction.atoms[0][l][: len(metrics)].swapaxes(0, 1)
                vectors[l] = [orthonormal_within(x, metrics) for x in functions]
        return vectors

    def levels(self, l: int) -> list[IndexArray]:
        """The sets of (2j, 2m) that a spherical field leaves degenerate."""
        states = shell_states(l)
        if self.components == "L":
            return [states]
        return [states[states[:, 0] == j] for j in np.unique(states[:, 0])]


def spherical_space(model: AtomicModel) -> Space:
    """One block for each of `model.levels`, by rising l."""
    blocks = []
    for l, by_level in model.radial_vectors.items():
        for level in model.levels(l):
            radial = by_level[int(level[0, 0] > 2 * l)]
            rows = np.array([model.rows(l, j, m) for j, m in level])
            blocks.append(Block(rows, block_diag(*radial), sum(x.shape[1] for x in radial[1:])))
    return Space(model, tuple(blocks))


def axial_space(model: AtomicModel) -> Space:
    """Blocks of one m and parity."""
    return _space(model, lambda l, twice_m: (l % 2, twice_m))


def parity_space(model: AtomicModel) -> Space:
    return _space(model, lambda l, twice_m: l % 2)


def general_space(model: AtomicModel) -> Space:
    return _space(model, lambda l, twice_m: 0)


def _space(model: AtomicModel, symmetry: Callable[[int, int], Hashable]) -> Space:
    """Functions mix if they have the same `symmetry` and, without relativity, the same spin."""
    columns: dict[Hashable, list[RealArray]] = {}
    for l, by_level in model.radial_vectors.items():
        states = shell_states(l)
        for spin, angular in _angular_functions(model, l):
            vectors = block_diag(*by_level[int(angular[2 * l :].any())])
            column = np.zeros((len(model.core), vectors.shape[1]))
            for state in np.flatnonzero(angular):
                column[model.rows(l, *states[state])] = angular[state] * vectors
            columns.setdefault((spin, symmetry(l, states[state, 1])), []).append(column)
    blocks = []
    for vectors in map(np.hstack, columns.values()):
        rows, negative = np.flatnonzero(vectors.any(axis=1)), vectors.shape[1] // 2
        blocks.append(Block(rows[None], vectors[rows], negative * (model.components == "LS")))
    return Space(model, tuple(blocks))


def _angular_functions(model: AtomicModel, l: int) -> Iterator[tuple[int | None, RealArray]]:
    """The spin of each, if it is conserved, and its coefficients over `shell_states`."""
    if model.components == "LS":
        return ((None, state) for state in np.eye(4 * l + 2))
    return ((s, spin_orbit_coupling(l)[s, m]) for s, m in product(range(2), range(2 * l + 1)))
