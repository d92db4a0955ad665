"""Convergence of an open shell whose spin can point almost anywhere.

Only spin–orbit coupling ties the spin to the molecule, so rotating it costs a millionth of what
other rotations do, and the path is curved. DIIS and L-BFGS crawl along it. So the direction n is a
coordinate of its own. The SCF converges with n held, which leaves a torque. The torques so far are
fitted by the energy E(n) = nᵀ A n, and the spin is turned to its minimum in one finite rotation.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relpauli.arrays import RealArray
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.orbitals import Orbitals, ScfState
from relpauli.scf.solver import Solver
from relpauli.spin.anisotropy import shortest_rotation, symmetric_units
from relpauli.states.molecule.spin_rotation import TORQUE_ERROR, SpinRotation, Tangents, Torque

# Below this orbital gradient the spin has formed, so that its direction can be held.
_HOLD_BELOW = 3e-2
# Below this one the torque on the spin is reliable.
_TORQUE_BELOW = 5e-3
_MOST_ROUNDS = 15
# Just under 1/√2: the held and the free gradient, each this share, together meet the tolerance.
_SHARE = 0.7


def with_spin_held(
    solver: Solver, converge: Callable[[], ScfState], below: float = _HOLD_BELOW
) -> ScfState:
    """Converge all but the direction of the spin, which is held from the gradient `below` on.

    The state that it returns has its whole gradient, with the torque on the spin.
    """
    with solver.constrained(_Hold(below)):
        state = converge()
    return solver.revisited(state)


def with_spin_across(orbitals: Orbitals) -> Orbitals | None:
    """The spin turned by a right angle, or None if it is not free to turn.

    It turns about the axis that moves the spinors most. In OH that leads to the lower direction.
    """
    rotation = SpinRotation(orbitals)
    tangents = rotation.tangents()
    return None if tangents is None else rotation.orbitals(np.pi / 2 * tangents.axes[:, 1])


def converge_with_spin_direction(
    solver: Solver,
    state: ScfState,
    converge: Callable[[ScfState, float], ScfState],
    first_turn: float,
) -> ScfState:
    """`converge` takes a state to a tolerance. `first_turn` is in radians."""
    goal = _SHARE * solver.tolerance
    torques = []
    for _ in range(_MOST_ROUNDS):
        if state.converged(solver.tolerance):
            break
        tolerance = goal
        if state.is_final and state.gradient_norm < _TORQUE_BELOW:
            rotation = SpinRotation(state.orbitals)
            if (tangents := rotation.tangents()) is None:
                break
            if (held := float(np.linalg.norm(tangents.part_of_gradient(state)))) > goal:
                tolerance = min(2 * held, _TORQUE_BELOW / 2)
            else:
                tolerance = np.sqrt(solver.tolerance**2 - held**2)
            if held > max(goal, 3 * TORQUE_ERROR * state.gradient_norm):
                torques.append(tangents.torque(state))
                turn = _turn_to_minimum(torques, first_turn, 0.3 * solver.tolerance)
                state = solver.state_of(rotation.orbitals(turn))
        else:
            tolerance = max(goal, min(_TORQUE_BELOW, state.gradient_norm) / 10)
        state = with_spin_held(solver, partial(converge, state, tolerance))
    return converge(state, solver.tolerance)


class _Hold:
    """Takes the rotations of the spin out of each state's gradient, once there is a free spin."""

    def __init__(self, below: float) -> None:
        self._below = below
        self._tangents: Tangents | None = None
        self._looked = False

    def __call__(self, state: ScfState) -> ScfState:
        if not self._looked and state.gradient_norm < self._below:
            self._looked = True
            self._tangents = SpinRotation(state.orbitals).tangents()
        if self._tangents is None:
            return state
        held = self._tangents.part_of_gradient(state)
        return replace(state, gradients=(state.gradients[0] - held,))


def _turn_to_minimum(torques: Sequence[Torque], first_turn: float, negligible: float) -> RealArray:
    """From the last direction to the nearest whose fitted energy is least, within `negligible`."""
    last = torques[-1].direction
    energies, axes = eigenpairs(_fitted_anisotropy(torques, first_turn))
    easy = axes[:, energies <= energies[0] + negligible]
    return shortest_rotation(last, easy @ (easy.T @ last))


def _fitted_anisotropy(torques: Sequence[Torque], first_turn: float) -> RealArray:
    """A, from torques 2 n × A n. Where they do not fix A, it is isotropic about the last n."""
    last = torques[-1]
    angles = [float(np.linalg.norm(np.cross(x.direction, last.direction))) for x in torques]
    depth = np.linalg.norm(last.vector) / (2 * first_turn)
    if len(torques) > 1:
        farthest = int(np.argmax(angles))
        change = np.linalg.norm(torques[farthest].vector - last.vector)
        depth = change / (2 * angles[farthest] + 1e-9)
    units = symmetric_units()
    bowl = np.eye(3) - np.outer(last.direction, last.direction)
    rows = [np.eye(6) / depth]
    values = [np.tensordot(units, bowl, 2)]
    for (direction, vector, error), angle in zip(torques, angles, strict=True):
        weight = 1 / (min(error, np.linalg.norm(vector)) + TORQUE_ERROR * depth * (angle + 1e-3))
        rows.append(weight * 2 * np.cross(direction, units @ direction).T)
        values.append(weight * vector)
    return np.tensordot(np.linalg.lstsq(np.vstack(rows), np.concatenate(values))[0], units, 1)
