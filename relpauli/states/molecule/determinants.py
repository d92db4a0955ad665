"""A molecule's determinant: its convergence, its stability, and the cost of a spin flip."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.scf.orbitals import Orbitals, ScfState
from relpauli.spin.unpaired import (
    NO_SPIN,
    KramersPairing,
    axes_by_spin_purity,
    excess_of_one_spin,
    spin_vector,
)
from relpauli.states.guess import open_inner_shells
from relpauli.states.molecule.fragments import (
    closed_fragments,
    mulliken_matrix,
    without_spin_polarisation,
)
from relpauli.states.molecule.held_spins import HeldSpins
from relpauli.states.molecule.spaces import MoleculeSpaces
from relpauli.states.molecule.spin_direction import (
    converge_with_spin_direction,
    with_spin_across,
    with_spin_held,
)
from relpauli.states.molecule.stability import Mode, Projector, Stability
from relpauli.states.search import Search
from relpauli.symmetry.angular_momentum import is_linear
from relpauli.system.hamiltonian import field_direction

# The gradient at which a state's Hessian can be trusted.
_ROUGH_TOLERANCE = 5e-4
# In Eh. The Hessian is approximate, so a free rotation can come out a little below zero.
_UNSTABLE_BELOW = -2e-3
# The angles that are tried along an instability.
_ANGLES = (0.1, 0.2, 0.4, 0.8, 1.2, np.pi / 2)
# The first rotation of the spin, in radians: from a guess, and from a nearby converged state.
_WIDE_TURN = 0.3
_NARROW_TURN = 0.05
# In Eh. A state that ends this far above a minimum that it started from is a saddle point.
_CLIMB = 1e-4


class SpinFlip(NamedTuple):
    energy: float
    """The excitation energy, before the orbitals relax."""
    orbitals: Orbitals


class Determinants:
    """Converges and tests the determinants of one search.

    `soft_shells` are the guess's open shells. If atoms have open d or f shells, those replace them.
    """

    def __init__(self, search: Search[MoleculeSpaces], soft_shells: Sequence[Array] = ()) -> None:
        spaces, request, solver = search.spaces, search.request, search.solver
        self._spaces = spaces
        self._asked_excess = request.unpaired
        self._solver = solver
        self._rough = max(_ROUGH_TOLERANCE, solver.tolerance)
        hamiltonian = spaces.builder.hamiltonian
        in_field = field_direction(hamiltonian.magnetic_field) is not None
        self._spin_is_free = hamiltonian.relativistic and not in_field
        inner = [shell.columns for shell in open_inner_shells(solver.mean_field)]
        self._soft_shells = inner or list(soft_shells)
        self._needing_descent: set[int] = set()
        """The values of 2S at which DIIS has stalled, or has met an instability."""
        self._excited: set[int] = set()
        """The values of 2S at which an unconstrained descent has flipped a spin."""

    def roughly_converged(self, state: ScfState, stage: str, tolerance: float = 0) -> ScfState:
        tolerance = max(tolerance, self._rough)
        return self._with_spin_held(partial(self._converge, state, stage, tolerance, roughly=True))

    def converged(
        self, state: ScfState, stage: str, *, descend: bool = False, nearby: bool = False
    ) -> ScfState:
        """To the full tolerance. `nearby` says that the spin's direction is nearly right."""

        def converge(start: ScfState, tolerance: float) -> ScfState:
            if descend:
                return self._solver.minimise(start, stage, self._soft_shells, tolerance)
            return self._converge(start, stage, tolerance)

        if not self._spin_is_free:
            return converge(state, self._solver.tolerance)
        turn = _NARROW_TURN if nearby else _WIDE_TURN
        return converge_with_spin_direction(self._solver, state, converge, turn)

    def converged_with_spin_held(self, state: ScfState, stage: str) -> ScfState:
        """To the full tolerance in all but the direction of the spin, which may keep a torque."""
        converge = partial(self._converge, state, stage, self._solver.tolerance)
        return with_spin_held(self._solver, converge, np.inf) if self._spin_is_free else converge()

    def converged_minimum(self, rough: ScfState) -> ScfState:
        """DIIS finds any stationary point. If it ends higher, minimise by L-BFGS instead."""
        state = self.converged(rough, "scf")
        if state.energy < rough.energy + _CLIMB or self.spin_excess(rough) in self._excited:
            return state
        self._needing_descent.add(self.spin_excess(rough))
        return self.converged(rough, "scf")

    def minimum(self, start: ScfState) -> ScfState:
        """The minimum below an open shell at the same multiplicity, roughly converged."""
        if not start.converged(self._rough):
            start = self.roughly_converged(start, f"multiplicity {self.spin_excess(start) + 1}")
        state = self.stable(start, open_like=start)
        if state is start or self.spin_excess(state) in self._excited:
            return state
        return self._across_the_axis_if_lower(state)

    def stable(self, state: ScfState, open_like: ScfState) -> ScfState:
        """Follow each instability that flips no spin. The result is roughly converged.

        A far fragment that is a closed shell in `open_like` stays one, as it would alone.
        """
        builder = self._spaces.builder
        spectators = closed_fragments(builder, open_like.orbitals.columns())
        populations = [partial(mulliken_matrix, builder, atoms=x) for x in spectators]
        while True:
            analysis = Stability(self._solver, state)
            keeping, _ = analysis.spin_projectors(self._spin_axis(state))
            mode = self._instability(analysis, analysis.without(populations, keeping))
            if mode is None:
                return state
            start = self._lowest_along(analysis, mode, self._spaces.determinant)
            descent = partial(self._descend, start, "stability", self._rough, open_like)
            lower = self._with_spin_held(descent)
            if not lower.lies_below(state):
                return state
            state = lower

    def lowest_closed_shell(self, state: ScfState) -> ScfState:
        """Follow each instability that keeps the shell closed. The result is roughly converged.

        An excited configuration has such an instability. So has a distant ion pair in which some
        charge must flow back.
        """
        solver = self._solver
        while True:
            analysis = Stability(solver, state)
            if (mode := self._instability(analysis, analysis.closed_shell_projector())) is None:
                return state
            start = self._lowest_along(analysis, mode, self._spaces.closed_determinant)
            lower = solver.minimise(start, "stability", (), self._rough)
            if not lower.lies_below(state):
                return state
            state = lower

    def converged_closed_shell(self, state: ScfState, roughly: bool = False) -> ScfState:
        """By L-BFGS, since DIIS could end on a saddle point of the softest modes."""
        tolerance = self._rough if roughly else self._solver.tolerance
        if state.converged(tolerance):
            return state
        return self._solver.minimise(state, "closed shell, descent", (), tolerance)

    def _across_the_axis_if_lower(self, state: ScfState) -> ScfState:
        """Try the spin perpendicular to a linear molecule whose state has lost its axial symmetry.

        A spin along the axis still feels no torque, but that direction may now be a maximum.
        """
        if not self._spin_is_free or not is_linear(self._spaces.builder.basis.molecule):
            return state
        if (across := with_spin_across(state.orbitals)) is None:
            return state
        # The terms reused from the last full build would pull the spin back to its old direction.
        start = self._solver.refreshed(self._solver.state_of(across))
        turned = self.roughly_converged(start, "spin across")
        return turned if turned.lies_below(state) else state

    def is_stable(self, state: ScfState) -> bool:
        analysis = Stability(self._solver, state)
        keeping, _ = analysis.spin_projectors(self._spin_axis(state))
        return self._instability(analysis, keeping) is None

    def spin_flip(self, state: ScfState) -> SpinFlip | None:
        """The cheapest way to raise the spin by one, or None if the basis has no room for it."""
        analysis = Stability(self._solver, state)
        _, raising = analysis.spin_projectors(self._spin_axis(state))
        if (mode := analysis.lowest(raising, self._soft_shells)) is None:
            return None
        return SpinFlip(mode.curvature, self._spaces.determinant(analysis.excited(mode)))

    def spin_excess(self, state: ScfState) -> int:
        """2S."""
        return excess_of_one_spin(state.orbitals.columns(), self._spaces.builder.metric)

    def _with_spin_held(self, converge: Callable[[], ScfState]) -> ScfState:
        return with_spin_held(self._solver, converge) if self._spin_is_free else converge()

    def _converge(
        self, state: ScfState, stage: str, tolerance: float, roughly: bool = False
    ) -> ScfState:
        """By DIIS, and where that stalls by a descent.

        A constrained descent leaves some gradient, which DIIS then removes unless `roughly`.
        """
        solver = self._solver
        excess = self.spin_excess(state)
        if excess in self._excited and not roughly:
            state = solver.to_saddle_point(state, stage, tolerance)
        elif excess not in self._needing_descent:
            state = solver.by_diis(state, stage, tolerance, patience=3 if self._soft_shells else 8)
        while not state.converged(tolerance):
            state = self._descend(state, f"{stage}, descent", tolerance)
            if roughly:
                break
            if not state.converged(tolerance):
                state = solver.to_saddle_point(state, stage, tolerance)
        return state

    def _descend(
        self, state: ScfState, stage: str, tolerance: float, open_like: ScfState | None = None
    ) -> ScfState:
        """A far fragment that is a closed shell, here or in `open_like`, may not polarise."""
        occupied = (open_like or state).orbitals.columns()
        if not (spectators := closed_fragments(self._spaces.builder, occupied)):
            return self._descend_with_spin_kept(state, stage, tolerance)
        with self._solver.constrained(partial(without_spin_polarisation, spectators)):
            lower = self._descend_with_spin_kept(state, stage, tolerance)
        return self._solver.revisited(lower)

    def _descend_with_spin_kept(self, state: ScfState, stage: str, tolerance: float) -> ScfState:
        """With relativity an excited spin state is a saddle point, so its spins must be held.

        Any other state is left free, since spin–orbit coupling may have to mix its spins strongly.
        """
        solver = self._solver
        minimise = partial(solver.minimise, state, stage, self._soft_shells, tolerance)
        excess = self.spin_excess(state)
        self._needing_descent.add(excess)
        is_wrong = self._asked_excess not in (None, excess)
        if is_wrong or not self._spaces.builder.hamiltonian.relativistic:
            return minimise()

        def has_left(other: ScfState) -> bool:
            """With no multiplicity named, an open shell may fall to a higher one."""
            found = self.spin_excess(other)
            return found < excess if self._asked_excess is None and excess else found != excess

        if excess not in self._excited:
            if not has_left(free := minimise(stop_at=has_left)):
                return free
            self._excited.add(excess)
        with solver.constrained(HeldSpins(state.orbitals, self._spin_axis(state))):
            held = minimise()
        return solver.revisited(held)

    def _instability(self, analysis: Stability, allowed: Projector) -> Mode | None:
        mode = analysis.lowest(allowed, self._soft_shells)
        return mode if mode is not None and mode.curvature < _UNSTABLE_BELOW else None

    def _lowest_along(
        self, analysis: Stability, mode: Mode, determinant: Callable[[Array], Orbitals]
    ) -> ScfState:
        """The lowest of some points along an instability."""
        trials = (self._solver.state_of(determinant(analysis.rotated(mode, x))) for x in _ANGLES)
        best = next(trials)
        for trial in trials:
            if trial.energy > best.energy:
                return self._solver.state_of(best.orbitals)
            best = trial
        return best

    def _spin_axis(self, state: ScfState) -> RealArray:
        """The direction of the net spin or, in a broken-symmetry singlet, of the local ones."""
        occupied = state.orbitals.columns()
        metric = self._spaces.builder.metric
        spin = spin_vector(occupied, metric)
        if (size := np.linalg.norm(spin)) > NO_SPIN:
            return spin / size
        is_open = KramersPairing.of(occupied, metric).is_unpaired.any()
        return axes_by_spin_purity(occupied, metric)[:, -1] if is_open else self._spaces.spin_axis
