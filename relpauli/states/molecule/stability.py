"""Stability analysis: the lowest eigenvector of a determinant's orbital Hessian.

Only the valence spinors rotate, and the products are approximate. That is enough to find an
instability. A projector confines the search to some rotations, such as those that flip a spin.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.numerics.davidson import ByBlock, Davidson, LowestRoot
from relpauli.numerics.subspace import Subspace
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Spinors
from relpauli.scf.hessian import OrbitalHessian, Rotations
from relpauli.scf.orbitals import UNOCCUPIED, ScfState
from relpauli.scf.solver import Solver
from relpauli.spin.kramers import time_reversed
from relpauli.spin.unpaired import spin_signs

Projector: TypeAlias = Callable[[Array], Array]

# In Eh: how far below and above the HOMO a spinor may lie, to take part.
_DEEPEST = 1.5
_HIGHEST = 20.0
# So many roots are followed. Their trial vectors share one pass over the integrals.
_ROOTS = 2
_MOST_PASSES = 30
# The search ends at a residual of this size, in Eh, or of this share of the eigenvalue.
_RESIDUAL = 2e-3
_RELATIVE_RESIDUAL = 0.15
# The least diagonal element of the preconditioner, in Eh.
_SOFTEST = 0.1
# A projection shorter than this is rounding.
_ROUNDING = 1e-12


class Mode(NamedTuple):
    curvature: float
    rotation: Array
    """X, of norm one."""


class Stability:
    def __init__(self, solver: Solver, state: ScfState) -> None:
        frame = solver.frame_at(state)
        every = frame.spinors(lambda shells, _: shells != UNOCCUPIED)
        homo = every.energies.max(initial=-np.inf)
        in_valence = every.energies > homo - _DEEPEST
        occupied = Spinors(every.energies[in_valence], every.columns[:, in_valence])
        virtual = frame.spinors(lambda shells, e: (shells == UNOCCUPIED) & (e < homo + _HIGHEST))
        self._core = every.columns[:, ~in_valence]
        self._spinors = virtual.columns, occupied.columns
        self._builder = state.orbitals.space.builder
        rotations = Rotations(occupied, virtual, self._builder.components)
        self._hessian = OrbitalHessian(solver.mean_field, solver.fock.density, rotations, _ROOTS)
        self._level = solver.fock.rough_level
        if solver.fock.plan is not None and state.orbitals.space.kramers_restricted:
            self._level = solver.fock.plan.closed_shell_tests

    def spin_projectors(self, axis: RealArray) -> tuple[Projector, Projector]:
        """On the rotations that keep each spin along `axis`, and on those that flip one up."""
        virtual, occupied = (spin_signs(axis, x, self._builder.metric) for x in self._spinors)

        def keeping(x: Array) -> Array:
            return (x + virtual @ x @ occupied) / 2

        def raising(x: Array) -> Array:
            from_down = (x - x @ occupied) / 2
            return (from_down + virtual @ from_down) / 2

        return keeping, raising

    def closed_shell_projector(self) -> Projector:
        """For a closed shell: on the real rotations that move both electrons of a pair alike."""
        along_z, along_x = (self.spin_projectors(axis)[0] for axis in np.eye(3)[[2, 0]])
        virtual, occupied = map(self._time_reversal, self._spinors)

        def paired(x: Array) -> Array:
            x = along_z(along_x(x))
            return (x + virtual @ x.conj() @ occupied.conj().T) / 2

        return paired

    def without(self, parts: Sequence[Callable[[Array], Array]], allowed: Projector) -> Projector:
        """`allowed`, less the rotations that stay within one part of the molecule.

        Each part gives the matrix of its population among some spinors.
        """
        blocks = [[_projector_on_part(part(x)) for x in self._spinors] for part in parts]
        return lambda x: allowed(x - sum(virtual @ x @ occupied for virtual, occupied in blocks))

    def lowest(self, allowed: Projector, soft_shells: Sequence[Array]) -> Mode | None:
        """Among the allowed rotations, or None if there are none."""
        rotations = self._hessian.rotations
        diagonal = rotations.gaps - rotations.gaps.min(initial=np.inf) + _SOFTEST
        seeds = self._seeds(diagonal, soft_shells)
        is_complex = np.iscomplexobj([allowed(x) for x in seeds])

        def matrix(vector: RealArray) -> Array:
            """Real spinors stay real."""
            x = rotations.matrix(vector)
            return x if is_complex else x.real

        def projected(vectors: RealArray) -> RealArray:
            found = np.array([rotations.packed(allowed(matrix(x))) for x in vectors])
            found = found.reshape(vectors.shape)
            return found * (np.linalg.norm(found, axis=1, keepdims=True) > _ROUNDING)

        def products(vectors: ByBlock) -> ByBlock:
            return [projected(self._hessian.products(vectors, self._level, approximate=True)[0])]

        if not (guesses := projected(np.array([rotations.packed(x) for x in seeds]))).any():
            return None
        root = LowestRoot(guesses, lambda x: projected(x / diagonal.repeat(2)), _RELATIVE_RESIDUAL)
        davidson = Davidson([Subspace(rotations.size)], products)
        *_, last = islice(davidson.steps(root, _RESIDUAL), _MOST_PASSES)
        return Mode(float(last.solutions.values[0]), matrix(davidson.vectors(last.solutions)[0, 0]))

    def rotated(self, mode: Mode, angle: float) -> Array:
        """All the occupied spinors, after the one that moves most has rotated by `angle`."""
        virtual, occupied = self._spinors
        left, sizes, right = np.linalg.svd(mode.rotation, full_matrices=False)
        angles = angle * sizes / sizes[0]
        change = occupied @ right.conj().T * (np.cos(angles) - 1) + virtual @ left * np.sin(angles)
        return np.hstack([self._core, occupied + change @ right])

    def excited(self, mode: Mode) -> Array:
        """All the occupied spinors, after one electron has made the mode's leading excitation."""
        left, _, right = np.linalg.svd(mode.rotation, full_matrices=False)
        return self.rotated(mode._replace(rotation=np.outer(left[:, 0], right[0])), np.pi / 2)

    def _seeds(self, diagonal: RealArray, soft_shells: Sequence[Array]) -> list[Array]:
        """Random trial vectors, which have a part in every irrep.

        They favour small gaps. If there are near-degenerate shells, the first lies within those.
        """
        real, imaginary = np.random.default_rng(0).normal(size=(2, _ROOTS, *diagonal.shape))
        noise = real + 1j * imaginary if self._builder.hamiltonian.relativistic else real
        seeds = list(noise / diagonal**2)
        if soft_shells:
            images = self._builder.metric @ np.hstack(soft_shells)
            virtual, occupied = (x.conj().T @ images for x in self._spinors)
            seeds[0] = virtual @ (virtual.conj().T @ noise[0] @ occupied) @ occupied.conj().T
        return seeds

    def _time_reversal(self, columns: Array) -> Array:
        """⟨p|K q⟩ among these spinors."""
        partners = time_reversed(columns, self._builder.basis.size)
        return columns.conj().T @ (self._builder.metric @ partners)


def _projector_on_part(population: Array) -> Array:
    values, vectors = eigenpairs(population)
    return vectors * (values > 0.5) @ vectors.conj().T
