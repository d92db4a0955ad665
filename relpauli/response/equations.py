"""The response equations (CPHF, TDHF and TDDFT) within subspaces of real trial vectors:

    (H − ωJ) z = −h.

With damping, ω is complex. Without a perturbation h they have solutions only at the excitation
energies. For a closed shell, with P and M the Hessian on the even and the odd rotations, they are

    P u − ω J w = −h_even,        M w − ω J u = −h_odd.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.errors import InputError
from relpauli.numerics.davidson import ByBlock, Solutions
from relpauli.numerics.subspace import Subspace, combinations, leading_directions
from relpauli.response.rotations import ResponseRotations

# This many extra roots are converged loosely, in case one of them drops among the wanted roots.
SPARE_ROOTS = 4
_SPARE_TOLERANCE = 2e-2
# The number of guess vectors for each root, and the norm of the random noise added to each.
_STARTS_FOR_A_ROOT = 2
_NOISE = 0.05
# In Eh. No instability is deeper than this, so a lower root is a negative-energy one, or noise.
_DEEPEST = 10.0
# The preconditioner's determinant is kept this far from zero.
_SMALLEST_DETERMINANT = 1e-2
MOST_RESIDUALS = 12
"""In a spectrum of many frequencies, at most this many solutions get a trial vector in a step."""
# Projections on this many random vectors give the norm of a residual to 10%.
_PROBES = 48


@dataclass
class _Equations:
    rotations: ResponseRotations

    def corrections(self, solutions: Solutions, unconverged: Array) -> ByBlock:
        """New trial vectors: the residuals times (H − ωJ)⁻¹, with H replaced by its diagonal."""
        rotations = self.rotations
        members = np.flatnonzero(unconverged.any(axis=0))
        residuals = np.array([x[members] for x in solutions.residuals])
        frequencies = solutions.values[members, None] * (solutions.values[members, None].real > 0)
        determinant = rotations.diagonal**2 - (frequencies * rotations.metric) ** 2
        sizes = np.abs(determinant)
        signs = np.divide(determinant, sizes, out=np.ones_like(determinant), where=sizes > 0)
        trials = rotations.diagonal * residuals + frequencies * rotations.coupled(list(residuals))
        trials /= signs * np.maximum(sizes, _SMALLEST_DETERMINANT)
        trials[:, ~unconverged[0, members], rotations.positive] = 0
        trials[:, ~unconverged[1, members], rotations.negative] = 0
        return [rotations.free_part(x) for x in trials]

    def _residuals(
        self, subspaces: Sequence[Subspace], coefficients: ByBlock, frequencies: Array
    ) -> list[Array]:
        """(H − ωJ) z."""
        pairs = list(zip(coefficients, subspaces, strict=True))
        coupled = self.rotations.coupled([combinations(x, y.vectors) for x, y in pairs])
        return [
            self.rotations.free_part(combinations(x, y.images) - frequencies[:, None] * image)
            for (x, y), image in zip(pairs, coupled, strict=True)
        ]


@dataclass
class LinearEquations(_Equations):
    """There is a solution for each frequency and perturbation, in that order.

    All share the subspaces. So a spectrum needs trial vectors at only as many frequencies as it
    has resolved features, however many states lie under them.
    """

    sides: RealArray
    """The right-hand sides h, as [block, perturbation, element]. Each has the norm one or zero."""
    frequencies: Array

    def starts(self, subspaces: Sequence[Subspace]) -> ByBlock:
        """No guess vectors are needed, since the first residual is the perturbation itself."""
        return [x[:0] for x in self.sides]

    def solved(self, subspaces: Sequence[Subspace]) -> Solutions:
        sides = reduced_sides(self.sides, subspaces)
        found = -self._reduced_solutions(subspaces, sides.T)
        coefficients = np.hsplit(found, np.cumsum([len(x) for x in subspaces])[:-1])
        chosen = self._worst(subspaces, coefficients)
        frequencies, members = self.frequencies[chosen // len(sides)], chosen % len(sides)
        residuals = self._residuals(subspaces, [x[chosen] for x in coefficients], frequencies)
        residuals = list(map(np.add, residuals, self.sides[:, members]))
        energy = float(np.sum(found.real * np.tile(sides, (len(self.frequencies), 1))))
        is_interior = bool(self.frequencies.any())
        return Solutions(coefficients, residuals, frequencies, len(found), energy, 0, is_interior)

    def corrections(self, solutions: Solutions, unconverged: Array) -> ByBlock:
        """Nearby frequencies give similar trial vectors, so a spectrum keeps only the main ones."""
        trials = super().corrections(solutions, unconverged)
        if len(self.frequencies) <= MOST_RESIDUALS:
            return trials
        return [leading_directions(x, MOST_RESIDUALS) for x in trials]

    def _reduced_solutions(self, subspaces: Sequence[Subspace], sides: RealArray) -> Array:
        """(H − ωJ)⁻¹ h, as rows."""
        hessian = linalg.block_diag(*(x.hessian for x in subspaces))
        if not len(hessian) or not self.frequencies.any():
            return np.tile(np.linalg.lstsq(hessian, sides)[0].T, (len(self.frequencies), 1))
        metric = reduced_metric(subspaces, self.rotations)
        if len(self.frequencies) <= MOST_RESIDUALS:
            matrices = (hessian - x * self.rotations.phase * metric for x in self.frequencies)
            return np.hstack([np.linalg.lstsq(x, sides)[0] for x in matrices]).T
        # With H⁻¹J = U T U† and T triangular, a frequency costs one back substitution.
        triangular, unitary = linalg.rsf2csf(*linalg.schur(np.linalg.solve(hessian, metric)))
        static = unitary.conj().T @ np.linalg.solve(hessian, sides)
        identity = np.eye(len(hessian))
        matrices = (identity - x * self.rotations.phase * triangular for x in self.frequencies)
        found = (unitary @ np.hstack([linalg.solve_triangular(x, static) for x in matrices])).T
        return found if np.iscomplexobj(self.frequencies * self.rotations.phase) else found.real

    def _worst(self, subspaces: Sequence[Subspace], coefficients: ByBlock) -> IndexArray:
        """The solutions to improve: those with the largest linearly independent residuals."""
        count = len(coefficients[0])
        if len(self.frequencies) == 1 or count <= MOST_RESIDUALS:
            return np.arange(count)
        probes, coupled_probes = self._probes
        frequencies = self.frequencies.repeat(self.sides.shape[1])[:, None]
        pairs = list(zip(coefficients, subspaces, strict=True))
        coupled = [frequencies * x @ (y.vectors @ coupled_probes) for x, y in pairs][::-1]
        sides = np.tile(self.sides @ probes, (len(self.frequencies), 1))
        projections = [
            x @ (y.images @ probes) - self.rotations.phase.conjugate() * image + side
            for (x, y), image, side in zip(pairs, coupled, sides, strict=True)
        ]
        return linalg.qr(np.hstack(projections).T, mode="r", pivoting=True)[1][:MOST_RESIDUALS]

    @cached_property
    def _probes(self) -> tuple[RealArray, RealArray]:
        noise = np.random.default_rng(0).normal(size=(_PROBES, self.rotations.size))
        probes = self.rotations.free_part(noise)
        return probes.T, self.rotations.turned(probes).T


@dataclass
class _EigenvalueEquations(_Equations):
    """For the lowest `count` excitation energies, and any roots that show an instability."""

    count: int

    def starts(self, subspaces: Sequence[Subspace]) -> ByBlock:
        """Guess vectors: the rotations across the smallest gaps, with noise of every symmetry."""
        rotations = self.rotations
        gaps = (rotations.diagonal / rotations.metric)[rotations.positive]
        # An open shell's root has two real vectors in its one block.
        roots = (self.count + SPARE_ROOTS) * 2 // len(subspaces)
        lowest = np.argsort(gaps, kind="stable")[: _STARTS_FOR_A_ROOT * roots]
        noise = np.random.default_rng(0).normal(size=(len(lowest), len(gaps)))
        noise /= (gaps - gaps.min() + 0.1 * abs(gaps.min()) + 0.1) ** 3
        vectors = np.zeros((len(lowest), rotations.size))
        vectors[:, rotations.positive] = _NOISE * noise / np.linalg.norm(noise, axis=1)[:, None]
        vectors[np.arange(len(lowest)), lowest] += 1
        vectors = rotations.free_part(vectors)
        known = (x.within(rotations.positive).sum() for x in subspaces)
        return [vectors if n < len(lowest) else vectors[:0] for n in known]

    def _solutions(
        self, coefficients: ByBlock, residuals: ByBlock, frequencies: Array
    ) -> Solutions:
        wanted = min(int(np.sum(~is_excitation(frequencies))) + self.count, len(frequencies))
        good_enough = _SPARE_TOLERANCE * (np.arange(len(frequencies)) >= wanted)
        lowest = float(frequencies[0].real - abs(frequencies[0].imag))
        return Solutions(coefficients, residuals, frequencies, wanted, lowest, good_enough)


class ClosedShellRoots(_EigenvalueEquations):
    """Each root has uᵀ J w = 1. An imaginary frequency is given as a negative one."""

    def solved(self, subspaces: Sequence[Subspace]) -> Solutions:
        even, odd = subspaces
        if len(downhill_directions(even)):
            raise InputError(
                "This closed shell is unstable: another closed shell lies lower, or it is itself "
                "excited. It has no excitation energies."
            )
        metric = self.rotations.metric
        overlaps = even.vectors * metric @ odd.vectors.T
        squares, u, w = reduced_roots(even.hessian, odd.hessian, overlaps, self.count + SPARE_ROOTS)
        frequencies = np.sign(squares) * np.sqrt(np.abs(squares))
        residuals = [
            u @ even.images - np.abs(frequencies[:, None]) * w @ odd.vectors * metric,
            w @ odd.images - frequencies[:, None] * u @ even.vectors * metric,
        ]
        return self._solutions((u, w), residuals, frequencies)


class OpenShellRoots(_EigenvalueEquations):
    """Each real root has z† J z = 2. One that is negative leads down to a lower state."""

    def solved(self, subspaces: Sequence[Subspace]) -> Solutions:
        (subspace,) = subspaces
        hessian, metric = subspace.hessian, reduced_metric(subspaces, self.rotations)
        inverses, vectors = np.linalg.eig(np.linalg.solve(hessian, metric))
        inverses, metric = (self.rotations.phase * x for x in (inverses, metric))
        norms = np.einsum("pk,pk->k", vectors.conj(), metric @ vectors).real
        is_low = np.abs(inverses) * _DEEPEST > 1
        is_real = np.abs(inverses.imag) < 1e-6 * np.abs(inverses)
        is_growing = ~is_real & is_low & (inverses.imag < 0)
        (real,) = np.nonzero(is_real & (norms > 1e-12) & (is_low | (inverses.real > 0)))
        real = real[np.argsort(1 / inverses.real[real])]
        real = real[: np.sum(inverses.real[real] < 0) + self.count + SPARE_ROOTS]
        # The general solver has found their span, and a Hermitian one separates them.
        span = np.linalg.qr(vectors[:, real])[0]
        roots, mixing = linalg.eigh(*(span.conj().T @ x @ span for x in (hessian, metric)))
        coefficients = [np.hstack([vectors[:, is_growing], np.sqrt(2) * span @ mixing]).T]
        frequencies = np.concatenate([1 / inverses[is_growing], roots])
        residuals = self._residuals(subspaces, coefficients, frequencies)
        return self._solutions(coefficients, residuals, frequencies)


def is_excitation(frequencies: Array) -> Array:
    return (frequencies.real > 0) & (frequencies.imag == 0)


def reduced_roots(
    even: RealArray, odd: RealArray, overlaps: RealArray, count: int
) -> tuple[RealArray, RealArray, RealArray]:
    """ω², u and w as rows, for every imaginary root and the lowest `count` real ones.

    They solve M w = ω² N w with N = Jᵀ P⁻¹ J. The negative-energy rotations leave neither matrix
    definite. So a general solver finds the span of the roots, and a symmetric one separates them.
    """
    partners = np.linalg.solve(even, overlaps)
    norms = overlaps.T @ partners
    inverses, vectors = np.linalg.eig(np.linalg.solve(odd, norms))
    # Rounding can turn two equal roots into a complex pair, whose two parts then span them.
    vectors = np.where(inverses.imag < 0, vectors.imag, vectors.real)
    squares = np.einsum("pk,pk->k", vectors, odd @ vectors)
    sizes = np.einsum("pk,pk->k", vectors, norms @ vectors)
    (physical,) = np.nonzero((sizes > 0) & (squares > -(_DEEPEST**2) * sizes))
    order = physical[np.argsort(squares[physical] / sizes[physical])]
    span = np.linalg.qr(vectors[:, order[: np.count_nonzero(squares[order] <= 0) + count]])[0]
    squares, mixing = linalg.eigh(span.T @ odd @ span, span.T @ norms @ span)
    roots = np.abs(squares[:, None]) ** 0.25
    w = (span @ mixing).T
    return squares, roots * w @ partners.T, w / roots


def reduced_sides(sides: RealArray, subspaces: Sequence[Subspace]) -> RealArray:
    """The right-hand sides within the subspaces, as [perturbation, trial vector of any block]."""
    return np.hstack([x @ y.vectors.T for x, y in zip(sides, subspaces, strict=True)])


def reduced_metric(subspaces: Sequence[Subspace], rotations: ResponseRotations) -> RealArray:
    """J among the trial vectors of all blocks, without its `phase`."""
    first, last = subspaces[0], subspaces[-1]
    overlaps = first.vectors @ rotations.turned(last.vectors).T
    if first is last:
        return overlaps
    return np.block([[0 * first.hessian, overlaps], [overlaps.T, 0 * last.hessian]])


def poles(subspaces: Sequence[Subspace], rotations: ResponseRotations) -> RealArray:
    """The real excitation energies that these subspaces show."""
    if not all(map(len, subspaces)):
        return np.zeros(0)
    hessian = linalg.block_diag(*(x.hessian for x in subspaces))
    inverses = np.linalg.eigvals(np.linalg.solve(hessian, reduced_metric(subspaces, rotations)))
    inverses = rotations.phase * inverses
    return 1 / inverses.real[inverses.real > 1e6 * np.abs(inverses.imag)]


def downhill_directions(subspace: Subspace) -> RealArray:
    """Instabilities: orthonormal rows that combine the trial vectors to a curvature ≤ 0."""
    positive = subspace.within(subspace.sectors[0])
    curvatures, mixing = np.linalg.eigh(subspace.hessian[np.ix_(positive, positive)])
    return mixing[:, curvatures <= 0].T @ np.eye(len(subspace))[positive]
