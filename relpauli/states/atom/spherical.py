"""The spherical atom: each subshell's electrons spread evenly over it.

Its energy also decides the configuration of a highly charged ion.
"""

from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.energy.mean_field import MeanField
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.integrals.radial import RADII
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Aufbau, Frame
from relpauli.scf.orbitals import CLOSED, UNOCCUPIED, OpenShell, ScfState
from relpauli.scf.schedule import coarse_threshold
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.spin.matrices import BlockMatrix
from relpauli.states.atom.spaces import AtomSpaces
from relpauli.states.request import ROUGH_TOLERANCE
from relpauli.system.configurations import Configuration, Subshell, format_configuration

# A d or f shell collapses in one iteration and becomes too diffuse in the next. So the Thomas–Fermi
# guess is first improved by a few damped steps, each with only this share of the new Fock matrix.
_DAMPED_STEPS = 3
_DAMPING = 0.3

# Up to this charge, `ground_configuration` gives an ion's measured ground configuration.
_HIGHEST_TABULATED_CHARGE = 3
# From actinium on, 5f, 6d and 7s lie so close that the lowest average need not be the usual one.
_ACTINIUM = 89
_MOST_ITERATIONS = 40
# An electron and its hole attract each other by at most about this times √(2|ε|)/n.
_ATTRACTION = 2.0


class _AveragedLevel(NamedTuple):
    """Spinors that are averaged together: a subshell, or one j of it."""

    subshell: Subshell
    twice_j: int | None = None

    @property
    def capacity(self) -> int:
        return self.subshell.capacity if self.twice_j is None else self.twice_j + 1


def _averaged_levels(configuration: Configuration, by_j: bool) -> dict[_AveragedLevel, int]:
    """The electrons of each whole subshell or, `by_j`, of each j. Then j = l − ½ fills first."""
    if not by_j:
        return {_AveragedLevel(shell): n for shell, n in configuration.items()}
    levels = {}
    for shell, n in configuration.items():
        levels[_AveragedLevel(shell, 2 * shell.l - 1)] = min(n, 2 * shell.l)
        levels[_AveragedLevel(shell, 2 * shell.l + 1)] = n - min(n, 2 * shell.l)
    return {level: n for level, n in levels.items() if n}


def converge_spherical(
    spaces: AtomSpaces, solver: Solver, configuration: Configuration, near: ScfState | None = None
) -> ScfState:
    """The average of a configuration, from the density of `near` if that is given.

    It resets the solver's count of iterations. If they run out, it returns the last state.
    """
    solver.history.clear()
    density = None if near is None else near.orbitals.densities()[0]
    state, aufbau = spherical_guess(spaces, solver, configuration, density)
    try:
        return solver.converge(state, "spherical", aufbau)
    except OutOfIterationsError as stop:
        return stop.state


def spherical_guess(
    spaces: AtomSpaces,
    solver: Solver,
    configuration: Configuration,
    density: BlockMatrix | None,
    by_j: bool = False,
) -> tuple[ScfState, Aufbau]:
    """A first state and its aufbau rule, in the field of `density` or of a Thomas–Fermi atom."""
    builder = spaces.builder
    solver.fock.threshold = coarse_threshold(spaces.spherical)
    shells, open_shells = _shells_by_energy(spaces, _averaged_levels(configuration, by_j))

    def state_in(fock: BlockMatrix) -> ScfState:
        frame = solver.diagonalised(spaces.spherical, fock)
        frame.fill(lambda _: shells, open_shells)
        return solver.state_of(frame.orbitals())

    if density is None:
        fock = builder.core + _thomas_fermi_screening(builder, sum(configuration.values()))
        for _ in range(_DAMPED_STEPS):
            state_in(fock)
            fock += _DAMPING * (solver.fock.matrices()[0] - fock)
    else:
        solver.fock.update([density.mapped(np.real)])
        (fock,) = solver.fock.matrices()
    return state_in(fock), lambda _: shells


def _shells_by_energy(
    spaces: AtomSpaces, levels: Mapping[_AveragedLevel, int]
) -> tuple[list[IndexArray], tuple[OpenShell, ...]]:
    """For each symmetry block, the shell of each of its positive-energy states; the open shells."""
    shells = [np.full(block.size - block.negative, UNOCCUPIED) for block in spaces.spherical.blocks]
    open_shells = []
    for level, electrons in levels.items():
        shell = CLOSED
        if electrons < level.capacity:
            open_shells.append(OpenShell(electrons, level.capacity))
            shell = len(open_shells)
        for (l, states), of_block in zip(spaces.levels, shells, strict=True):
            if l == level.subshell.l and level.twice_j in (None, states[0, 0]):
                of_block[level.subshell.radial_nodes] = shell
    return shells, tuple(open_shells)


def subshell_spinors(spaces: AtomSpaces, frame: Frame, shell: Subshell) -> RealArray:
    """The columns of a subshell in the order of `shell_states`, with like signs for both j."""
    by_energy = [x.vectors[:, np.argsort(x.energies)[x.block.negative :]] for x in frame.blocks]
    return _subshell(spaces, by_energy, shell)


def natural_subshell(spaces: AtomSpaces, occupied: Array, shell: Subshell) -> RealArray:
    """The same from the natural orbitals of a determinant's spherical average."""
    parts = spaces.spherical.coordinates(occupied)
    return _subshell(spaces, [eigenpairs(-(x @ x.conj().T).real)[1] for x in parts], shell)


def occupied_subshell(spaces: AtomSpaces, state: ScfState, shell: Subshell) -> RealArray:
    """The same from a spherical state that has no inner hole."""
    orbitals, energies = state.canonical()
    pairs = zip(orbitals.vectors, energies, strict=True)
    return _subshell(spaces, [x[:, np.argsort(e)] for x, e in pairs], shell)


def _subshell(spaces: AtomSpaces, ordered: list[RealArray], shell: Subshell) -> RealArray:
    chosen = [
        x[:, [shell.radial_nodes] if l == shell.l else []]
        for (l, _), x in zip(spaces.levels, ordered, strict=True)
    ]
    radial = [x for x in chosen if x.size]
    radial[-1] *= np.copysign(1, np.vdot(radial[0], radial[-1]))
    return spaces.spherical.columns(chosen)


def _thomas_fermi_screening(builder: AtomBuilder, electrons: int) -> BlockMatrix:
    """The potential of the other electrons, with Tietz's form of the Thomas–Fermi function."""
    charge = max(builder.basis.molecule.atoms[0].nuclear_charge, 1)
    enclosed = 1 - (1 + 0.53625 * RADII * charge ** (1 / 3) / 0.8853) ** -2
    return builder.local_operator(max(min(electrons, charge) - 1, 0) * enclosed / RADII)


def follows_its_levels(atomic_number: int, charge: int, average: bool) -> bool:
    """Whether an ion's default configuration is from `lowest_configuration`, and not the table."""
    if average and atomic_number >= _ACTINIUM:
        return charge > 0
    return charge > _HIGHEST_TABULATED_CHARGE


def departure_warnings(
    charge: int, tabulated: Configuration, lowest: Configuration
) -> tuple[str, ...]:
    if lowest == tabulated or charge > _HIGHEST_TABULATED_CHARGE:
        return ()
    return (
        f"The lowest average is that of {format_configuration(lowest)}, though this ion's usual "
        f"ground state is {format_configuration(tabulated)}. Name that configuration to have it.",
    )


def lowest_configuration(
    spaces: AtomSpaces, mean_field: MeanField, start: Configuration
) -> Configuration:
    """The default configuration of an ion that no table can give, from its own levels.

    The order of the subshells changes as the charge grows: 4f falls below 5p, and then below 5s. So
    electrons are moved one at a time, for as long as that lowers the energy of the average.
    """
    solver = Solver(mean_field, 10 * ROUGH_TOLERANCE, _MOST_ITERATIONS)
    best = start
    state = converge_spherical(spaces, solver, best)
    tried = [best]
    improved = True
    while improved:
        improved = False
        for moved in _moves(spaces, solver.frame_at(state), best):
            if moved not in tried:
                tried.append(moved)
                trial = converge_spherical(spaces, solver, moved, near=state)
                if improved := trial.lies_below(state):
                    best = moved
                    state = trial
                    break
    return best


def _moves(spaces: AtomSpaces, frame: Frame, configuration: Configuration) -> list[Configuration]:
    """One-electron moves that could lower the energy, by rising orbital energy difference."""
    energies = dict(_outer_levels(spaces, frame, configuration))
    moves = []
    for donor, acceptor in permutations(energies, 2):
        cost = energies[acceptor] - energies[donor]
        attraction = _ATTRACTION * np.sqrt(2 * abs(energies[donor])) / donor.n
        has_room = configuration.get(acceptor, 0) < acceptor.capacity
        if donor in configuration and has_room and donor.l != acceptor.l and cost < attraction:
            moved = configuration | {
                donor: configuration[donor] - 1,
                acceptor: configuration.get(acceptor, 0) + 1,
            }
            moves.append((cost, {shell: n for shell, n in sorted(moved.items()) if n}))
    return [moved for _, moved in sorted(moves, key=lambda move: move[0])]


def _outer_levels(
    spaces: AtomSpaces, frame: Frame, configuration: Configuration
) -> Iterator[tuple[Subshell, float]]:
    """For each l, the last subshell with electrons and the first with room, and their energies."""
    by_block = list(zip(spaces.levels, frame.levels(), strict=True))
    for l in spaces.radial_vectors:
        levels = [energies for (of_block, _), energies in by_block if of_block == l]
        weights = [len(states) for (of_block, states), _ in by_block if of_block == l]
        electrons = sum(n for shell, n in configuration.items() if shell.l == l)
        capacity = 4 * l + 2
        for nodes in {(electrons - 1) // capacity, electrons // capacity}:
            if 0 <= nodes < min(map(len, levels)):
                energy = np.average([x[nodes] for x in levels], weights=weights)
                yield Subshell(l + 1 + nodes, l), float(energy)
