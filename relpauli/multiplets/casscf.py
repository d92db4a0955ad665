"""State-averaged CASSCF: the spinors that minimise the mean energy of some states, by L-BFGS.

The spinors C turn into C exp(κ − κ†). Here κ[p, q] rotates a core or active q towards a p of a
later set, in the order core, active, virtual, negative-energy. Then δE = 2 Re Σ κ* g + Σ h |κ|²,
with g = G − G†. G is the generalised Fock matrix, and in canonical and natural spinors h is about

    h_pq = n_q F_pp + n_p F_qq − G_pp − G_qq.

Towards the negative-energy spinors h is near −2c², and E is a maximum. One Newton step finds that,
so those rotations stay out of L-BFGS.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag, expm

from relpauli.arrays import ComplexArray, RealArray
from relpauli.correlation.interactions import interactions_of
from relpauli.correlation.transformation import estimated_pivots, work_bytes
from relpauli.errors import ConvergenceError, InputError, checked_number
from relpauli.io.saved_work import Arrays, SavedWork
from relpauli.multiplets.averaged_energy import AveragedEnergy, Point
from relpauli.multiplets.casci import CHOLESKY_THRESHOLD, states_of
from relpauli.multiplets.ci import levels_of
from relpauli.multiplets.model import Partition
from relpauli.multiplets.states import Multiplets
from relpauli.numerics.lbfgs import InverseHessian, dot
from relpauli.reference.reference import Reference
from relpauli.response.rotations import negative_spinors
from relpauli.runtime.resources import require_memory
from relpauli.runtime.threads import product_threads
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.memory import scf_bytes
from relpauli.scf.result import Iteration, Result
from relpauli.spin.kramers import with_partners

TOLERANCES = {"full": 1e-5, "fast": 1e-4}
"""The convergence threshold on the norm of the gradient. The energy errs by about its square."""
_HISTORY = 40
# In radians: how far a spinor may turn in one step, or between two full builds.
_TRUST_RADIUS = 0.5
_SHORTEST_STEP = 1e-4
# In Eh: a floor for h, which nearly vanishes for an active spinor that is nearly full or empty.
_LEAST_CURVATURE = 2e-3
# A step is taken back if it raises the energy by more than this, in Eh.
_NOISE = 1e-8
# The next full build comes when the gradient has fallen to this share of its norm at the last one.
_FALL = 0.01
# The Fock matrix that gives the negative-energy spinors needs only this screening threshold.
_ROUGH = 1e-7
# A starting active spinor that keeps less of its weight in the active space has been rotated out.
_SAME_SPINOR = 0.5


class _Steps:
    """The gradient and the approximate Hessian at one point. Arrays are [p, core or active q]."""

    def __init__(self, point: Point, partition: Partition, negative_energies: RealArray) -> None:
        sizes = [len(x) for x in partition[:3]]
        core, active, virtual = (
            slice(*x) for x in zip(np.cumsum([0, *sizes]), np.cumsum(sizes), strict=False)
        )
        generalised, occupied = point.generalised_fock, slice(active.stop)
        sets = np.repeat(np.arange(4), [*sizes, len(negative_energies)])
        self._allowed = sets[:, None] > sets[occupied]
        gradient = generalised.copy()
        gradient[occupied] -= generalised[occupied].conj().T
        self.norm = float(np.linalg.norm(self._allowed * gradient))

        blocks = point.fock[core, core], -point.density.T, point.fock[virtual, virtual]
        values, mixings = zip(*(eigenpairs(x.copy(), paired=True) for x in blocks), strict=True)
        self.canonical = block_diag(*mixings)
        """The canonical core and virtual spinors, and the natural active ones."""
        natural = mixings[1]
        f_active, g_active = (
            np.diag(natural.conj().T @ x[active, active] @ natural).real
            for x in (point.fock, generalised)
        )
        self.energies = np.concatenate([values[0], f_active, values[2]])
        self.occupations = np.concatenate([np.ones(sizes[0]), -values[1], np.zeros(sizes[2])])
        f = np.concatenate([self.energies, negative_energies])
        n, g = (
            np.pad(x, (0, len(f) - len(x)))
            for x in (self.occupations, np.append(values[0], g_active))
        )
        curvatures = np.outer(f, n[occupied]) + np.outer(n, f[occupied]) - g[:, None] - g[occupied]
        self._curvatures = np.maximum(np.abs(curvatures[: virtual.stop]), _LEAST_CURVATURE)
        self._among_occupied = self.canonical[occupied, occupied]

        self.gradient = (self._allowed * gradient)[: virtual.stop]
        """The gradient for rotations among the positive-energy spinors."""
        negative = gradient[virtual.stop :] @ self._among_occupied
        ascent = negative / np.maximum(np.abs(curvatures[virtual.stop :]), _LEAST_CURVATURE)
        ascent *= _TRUST_RADIUS / max(float(np.linalg.norm(ascent)), _TRUST_RADIUS)
        self.ascent = ascent @ self._among_occupied.conj().T
        """The Newton step towards the negative-energy spinors."""
        self.energy = point.energy + dot(negative, ascent)
        """The energy predicted after that step, at the maximum over those rotations."""

    def over_curvatures(self, gradient: ComplexArray) -> ComplexArray:
        canonical = self.canonical.conj().T @ gradient @ self._among_occupied
        return self.canonical @ (canonical / self._curvatures) @ self._among_occupied.conj().T


class Search:
    """The orbital optimisation, from a Kramers-restricted result.

    With `is_named`, it is an error if an active spinor is rotated out of the active space.
    """

    def __init__(
        self,
        result: Result,
        partition: Partition,
        weights: RealArray,
        is_named: bool,
        work: SavedWork,
        threads: int | None,
        comm: Any,
    ) -> None:
        self._result, self._partition = result, partition
        self._is_named, self._work = is_named, work
        self._reference = reference = Reference(result, threads, comm)
        _require_memory(reference, partition)
        negative = work.remembered("negative", partial(_negative_spinors, reference))
        positive = reference.result.coefficients[:, np.concatenate(partition[:3])]
        self._columns = np.hstack([positive, negative["columns"]])
        weights_of = partial(_weights_of, weights)
        self._energy = AveragedEnergy(reference, partition, self._columns, len(weights), weights_of)
        self._steps_at = partial(
            _Steps, partition=partition, negative_energies=negative["energies"]
        )

    def converged(
        self, tolerance: float, max_iterations: int, callback: Callable[[Iteration], object] | None
    ) -> Multiplets:
        clock = time.perf_counter()
        with product_threads(len(self._columns), self._reference.threads):
            for number, (point, here, is_exact) in enumerate(self._descent(tolerance), 1):
                self._work.save("spinors", {"rotation": point.rotation[:, ::2]})
                clock += (seconds := time.perf_counter() - clock)
                if callback:
                    callback(Iteration(number, point.energy, here.norm, seconds, "casscf"))
                if is_exact and here.norm < tolerance:
                    return self._states_at(point, here)
                if number == max_iterations:
                    break
        self._checked_identity(point)
        raise ConvergenceError(
            f"CASSCF did not converge in {max_iterations} iterations: the gradient is "
            f"{here.norm:.1e}. Raise max_iterations, or average over all states that lie close.",
            self._result,
        )

    def _descent(self, tolerance: float) -> Iterator[tuple[Point, _Steps, bool]]:
        """The best point after each step, and whether all its terms are up to date.

        The outer loop makes a full build, and the inner one takes L-BFGS steps from it. `trust`
        limits the whole rotation until the next full build, and `reach` limits one step.
        """
        stored, hessian = self._work.group("spinors"), InverseHessian(_HISTORY)
        size = self._columns.shape[1]
        rotation = with_partners(stored["rotation"]) if stored else np.eye(size, dtype=complex)
        trust, moved, last_energy = _TRUST_RADIUS, 0.0, np.inf
        while True:
            point = fresh = self._energy.refreshed(rotation)
            here = self._steps_at(point)
            has_risen = here.energy > last_energy + _NOISE  # The reused terms misled the steps.
            trust = max(moved / 3, _SHORTEST_STEP) if has_risen else min(1.5 * trust, _TRUST_RADIUS)
            goal, reach, last_energy = max(_FALL * here.norm, 0.7 * tolerance), trust, here.energy
            while point is fresh or (here.norm > goal and moved < 0.9 * trust):
                yield point, here, point is fresh
                direction = -hessian.times(here.gradient, here.over_curvatures)
                length = float(np.linalg.norm(direction, 2))
                share = reach / max(length, reach)
                step = share * direction
                trial = self._energy.at(_turned(point.rotation, np.vstack([step, here.ascent])))
                there = self._steps_at(trial)
                if len(trial.weights) == len(point.weights):
                    hessian.update(step, there.gradient - here.gradient, -share * here.gradient)
                    if there.energy > here.energy + _NOISE and share * length > _SHORTEST_STEP:
                        reach = share * length / 3
                        continue
                point, here, reach, rotation = trial, there, min(2 * reach, trust), trial.rotation
                moved = np.linalg.norm((rotation - fresh.rotation)[:, : step.shape[1]], 2)

    def _checked_identity(self, point: Point) -> tuple[str, ...]:
        """Raise an error if a named active spinor has been rotated out, or warn of a numbered one.

        A spinor that was given by number may be meant to change, so a virtual one is not checked.
        """
        core, given, *_ = self._partition
        active = len(core) + np.arange(len(given))
        began = active if self._is_named else active[self._result.occupations[given] > 0]
        kept = np.linalg.svd(point.rotation[np.ix_(began, active)], compute_uv=False).min() ** 2
        if kept > _SAME_SPINOR:
            return ()
        text = (
            f"The active spinors have turned into others: of one, only {kept:.0%} is still active."
        )
        if self._is_named:
            advice = "Average over more states, or make more spinors active."
            raise ConvergenceError(f"{text} {advice}", self._result)
        return (text,)

    def _states_at(self, point: Point, steps: _Steps) -> Multiplets:
        """A CASCI over the canonical and natural spinors."""
        warnings = self._checked_identity(point)
        ends = np.cumsum([len(x) for x in self._partition[:3]])
        core, active, virtual = np.split(np.arange(ends[2]), ends[:2])
        spinors = replace(
            self._reference.result,
            energy=point.energy,
            coefficients=self._columns @ (point.rotation[:, : ends[2]] @ steps.canonical),
            orbital_energies=steps.energies,
            occupations=steps.occupations,
            open_shells=(tuple(active.tolist()),),
        )
        partition = Partition(core, active, virtual, self._partition.electrons)
        found = states_of(self._reference.with_spinors(spinors), partition, len(point.weights))
        model = replace(found._model, scf=self._result, weights=point.weights)
        return replace(found, method="CASSCF", warnings=warnings, _model=model)


def checked_weights(weights: Any, count: int) -> RealArray:
    if weights is None:
        return np.ones(count)
    if not isinstance(weights, list | tuple | np.ndarray) or np.shape(weights) != (count,):
        raise InputError(f"weights must be a list of {count} numbers, one for each state.")
    found = np.array([checked_number("A weight", x) for x in weights])
    if found.min() < 0 or not found.any():
        raise InputError("The weights must not be negative, or all zero.")
    return found


def _weights_of(given: RealArray, energies: RealArray) -> RealArray:
    """The normalised weights. States added to complete the last level get that level's weight."""
    weights = np.pad(given, (0, len(energies) - len(given)), "edge")
    differs = (np.diff(levels_of(energies)) == 0) & ~np.isclose(weights[1:], weights[:-1])
    if differs.any():
        raise InputError(
            f"The states {differs.argmax()} and {differs.argmax() + 1} (counted from 0) are "
            "degenerate, so they need the same weight."
        )
    return weights / weights.sum()


def _negative_spinors(reference: Reference) -> Arrays:
    columns = reference.result.coefficients
    if not reference.hamiltonian.relativistic:
        return {"energies": np.zeros(0), "columns": columns[:, :0]}
    _, fock = reference.mean_field.energy_and_fock(reference.density, _ROUGH)
    return negative_spinors(reference.spaces.general, columns, fock)._asdict()


def _turned(rotation: ComplexArray, kappa: ComplexArray) -> ComplexArray:
    """rotation exp(κ − κ†), from the exponential of a small matrix.

    κ acts only within the core and active columns, and at most as many combinations of the others.
    """
    occupied = kappa.shape[1]
    others, towards = np.linalg.qr(kappa[occupied:])
    generator = np.zeros((occupied + len(towards),) * 2, complex)
    generator[:, :occupied] = np.vstack([kappa[:occupied], towards])
    change = expm(generator - generator.conj().T) - np.eye(len(generator))
    basis = block_diag(np.eye(occupied), others)
    return with_partners(rotation[:, ::2] + rotation @ basis @ (change @ basis[::2].conj().T))


def _require_memory(reference: Reference, partition: Partition) -> None:
    size, n = reference.basis.size, len(partition.active)
    interactions = interactions_of(reference.hamiltonian)
    pivots = [estimated_pivots(size, x, CHOLESKY_THRESHOLD) for x in interactions]
    vectors = max(x * (len(y.signs) + 4) for x, y in zip(pivots, interactions, strict=True))
    needed = 4 * size * (8 * n * vectors + 16 * (4 * n**3 + 10 * 4 * size))
    needed += 2 * _HISTORY * 16 * 2 * size * (len(partition.core) + n)
    needed += work_bytes(size, max(pivots), reference.threads)
    needed += scf_bytes(reference.basis, reference.hamiltonian, reference.threads, True, False) / 2
    require_memory(needed, f"CASSCF with {n} active spinors", "Make fewer spinors active.")
