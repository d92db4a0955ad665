"""A molecule's determinant: its convergence, its stability, and the cost of turning a spin over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.scf.hessian import Hessian, Mode
from relpauli.scf.orbitals import Orbitals, ScfState, orthonormalised
from relpauli.scf.solver import Solver
from relpauli.scf.spin_direction import (
    converge_with_spin_direction,
    with_spin_across,
    with_spin_held,
)
from relpauli.spin.unpaired import NO_SPIN, KramersPairing, excess_of_one_spin, spin_vector
from relpauli.states.guess import open_inner_shells
from relpauli.states.molecule_spaces import MoleculeSpaces
from relpauli.states.request import Request
from relpauli.symmetry.angular_momentum import is_linear
from relpauli.system.hamiltonian import field_direction

# The gradient at which a state's Hessian can be trusted.
_ROUGH_TOLERANCE = 5e-4
# In Eh. The Hessian is approximate, so a free rotation can come out a little below zero.
_UNSTABLE_BELOW = -2e-3
_MOST_INSTABILITIES = 5
# The angles that are tried along an instability.
_ANGLES = (0.1, 0.2, 0.4, 0.8, 1.2, np.pi / 2)
# The first turn of the spin, in radians: from a start, and from a state that was converged nearby.
_WIDE_TURN = 0.3
_NARROW_TURN = 0.05
# In Eh. A state that ends this far above a minimum that it started from is a saddle point.
_CLIMB = 1e-4


class Determinants:
    """`soft_shells` are open shells of the guess. Open d and f shells of atoms replace them."""

    def __init__(
        self,
        spaces: MoleculeSpaces,
        request: Request,
        solver: Solver,
        soft_shells: Sequence[Array] = (),
    ) -> None:
        self._spaces = spaces
        self._asked_excess = request.unpaired
        self._solver = solver
        self._rough = max(_ROUGH_TOLERANCE, solver.tolerance)
        hamiltonian = spaces.builder.hamiltonian
        in_field = field_direction(hamiltonian.magnetic_field) is not None
        self._spin_is_free = hamiltonian.relativistic and not in_field
        inner = [shell.columns for shell in open_inner_shells(spaces.builder)]
        self._soft_shells = inner or list(soft_shells)
        self._needing_descent: set[int] = set()
        """The values of 2S at which DIIS has stalled, or has met an instability."""
        self._excited: set[int] = set()
        """Those at which a free descent has turned a spin over."""

    def roughly_lowest(self, starts: Mapping[str, Orbitals]) -> ScfState:
        solver = self._solver
        states = (self.roughly_converged(solver.state_of(x), name) for name, x in starts.items())
        return min(states, key=lambda state: state.energy)

    def roughly_converged(self, state: ScfState, stage: str) -> ScfState:
        return self._with_spin_held(partial(self._converge, state, stage, self._rough))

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

    def converged_minimum(self, rough: ScfState) -> ScfState:
        """DIIS seeks any point with no gradient. If it climbs, a descent takes its place."""
        state = self.converged(rough, "scf")
        if state.energy < rough.energy + _CLIMB:
            return state
        self._needing_descent.add(self._spin_excess(rough))
        return self.converged(rough, "scf")

    def stable(self, state: ScfState) -> tuple[ScfState, tuple[str, ...]]:
        """Roughly, the minimum that a state falls to with its spins kept; and warnings."""
        for _ in range(_MOST_INSTABILITIES):
            if (start := self._downhill(state)) is None:
                return state, ()
            lower = self._with_spin_held(partial(self._descend, start, "stability", self._rough))
            if not lower.lies_below(state):
                return state, ()
            state = lower
        return state, ("This state may be unstable: a lower one was found each time.",)

    def across_the_axis_if_lower(self, state: ScfState) -> ScfState:
        """For a linear molecule's state that has lost its axial symmetry.

        Its spin still has no torque along the axis, but that may now be the highest direction.
        """
        if not self._spin_is_free or not is_linear(self._spaces.builder.basis.molecule):
            return state
        if (across := with_spin_across(state.orbitals)) is None:
            return state
        # The lagging terms are those of the old direction, and would pull the spinors back.
        start = self._solver.refreshed(self._solver.state_of(across))
        turned = self.roughly_converged(start, "spin across")
        return turned if turned.lies_below(state) else state

    def is_stable(self, state: ScfState) -> bool:
        return self._instability(Hessian(self._solver, state), state) is None

    def spin_flip_energy(self, state: ScfState) -> float:
        """The least energy to raise the spin by one, before the other electrons relax."""
        hessian = Hessian(self._solver, state)
        _, raising = hessian.spin_projectors(self._spin_axis(state))
        mode = hessian.lowest(raising, self._soft_shells)
        return np.inf if mode is None else mode.curvature

    def _with_spin_held(self, converge: Callable[[], ScfState]) -> ScfState:
        return with_spin_held(self._solver, converge) if self._spin_is_free else converge()

    def _converge(self, state: ScfState, stage: str, tolerance: float) -> ScfState:
        """By DIIS, and where that stalls by a descent that turns no spin over, if one will do."""
        solver = self._solver
        if self._spin_excess(state) not in self._needing_descent:
            state = solver.by_diis(state, stage, tolerance, patience=3 if self._soft_shells else 8)
        if not state.converged(tolerance):
            state = self._descend(state, f"{stage}, descent", tolerance)
        if not state.converged(tolerance):
            state = solver.by_diis(state, stage, tolerance)
        if not state.converged(tolerance):
            state = solver.minimise(state, f"{stage}, descent", self._soft_shells, tolerance)
        return state

    def _descend(self, state: ScfState, stage: str, tolerance: float) -> ScfState:
        """With relativity an excited spin state is a saddle point, so its spins must be held.

        Any other is left free, since spin–orbit coupling may have to mix its spins a lot.
        """
        solver = self._solver
        minimise = partial(solver.minimise, state, stage, self._soft_shells, tolerance)
        excess = self._spin_excess(state)
        self._needing_descent.add(excess)
        has_too_much = self._asked_excess is not None and excess > self._asked_excess
        if excess <= 1 or has_too_much or not self._spaces.builder.hamiltonian.relativistic:
            return minimise()
        if excess not in self._excited:
            free = minimise(stop_at=lambda x: self._spin_excess(x) < excess)
            if self._spin_excess(free) >= excess:
                return free
            self._excited.add(excess)
        with solver.constrained(_without_spin_flips):
            held = minimise()
        return solver.revisited(held)

    def _spin_excess(self, state: ScfState) -> int:
        return excess_of_one_spin(state.orbitals.columns(), self._spaces.builder.metric)

    def _instability(self, hessian: Hessian, state: ScfState) -> Mode | None:
        keeping, _ = hessian.spin_projectors(self._spin_axis(state))
        mode = hessian.lowest(keeping, self._soft_shells)
        return mode if mode is not None and mode.curvature < _UNSTABLE_BELOW else None

    def _downhill(self, state: ScfState) -> ScfState | None:
        """The lowest of some points along an instability, or None if there is no instability."""
        hessian = Hessian(self._solver, state)
        if (mode := self._instability(hessian, state)) is None:
            return None
        best = None
        for angle in _ANGLES:
            trial = self._solver.state_of(self._spaces.determinant(hessian.rotated(mode, angle)))
            if best is not None and trial.energy > best.energy:
                return self._solver.state_of(best.orbitals)
            best = trial
        return best

    def _spin_axis(self, state: ScfState) -> RealArray:
        spin = spin_vector(state.orbitals.columns(), self._spaces.builder.metric)
        size = np.linalg.norm(spin)
        return spin / size if size > NO_SPIN else self._spaces.spin_axis


def _without_spin_flips(state: ScfState) -> ScfState:
    """The gradient less the part that takes unpaired electrons into their Kramers partners."""
    space = state.orbitals.space
    (c,) = state.orbitals.vectors
    (gradient,) = state.gradients
    pairing = KramersPairing.of(state.orbitals.columns(), space.builder.metric)
    unpaired = c.conj().T @ space.coordinates(pairing.spinors[:, pairing.is_unpaired])[0]
    (partners,) = space.coordinates(pairing.partners[:, pairing.is_unpaired])
    partners = orthonormalised(partners - c @ (c.conj().T @ partners))
    flips = partners @ (partners.conj().T @ gradient @ unpaired) @ unpaired.conj().T
    return replace(state, gradients=(gradient - flips,))
