"""From the symmetry blocks of an SCF to a result with one sorted list of spinors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.errors import InputError
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.scf.orbitals import UNOCCUPIED, ScfState, occupations_of
from relpauli.scf.result import Result, fields_of
from relpauli.scf.solver import Solver
from relpauli.spin.kramers import kramers_pairs, with_fixed_phases
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.angular_momentum import rotated_to_z
from relpauli.system.hamiltonian import field_direction

# Levels closer than this, relative to the whole spectrum, are one level: rounding mixes them.
_RESOLUTION = 2e-13
# In Eh. A HOMO this close to a virtual level gets a warning.
_CLOSE_LEVELS = 1e-3
_ROUNDING = 1e-8


class Solution(NamedTuple):
    """The state that a search has found, with its name and warnings."""

    state: ScfState
    configuration: str
    warnings: tuple[str, ...] = ()
    spin_states: dict[int, float] | None = None
    lost: str | None = None
    """What the SCF set out to hold and could not, such as "the core hole O 1s"."""


class _Spinors(NamedTuple):
    """In order of rising energy."""

    energies: RealArray
    shells: IndexArray
    columns: ComplexArray


def result_of(solver: Solver, solution: Solution, converged: bool) -> Result:
    """The result with all the positive-energy spinors, which takes a diagonalisation."""
    frame = solver.final_frame(solution.state)
    parts = frame.blocks
    spinors = _sorted(
        solution.state,
        [x.vectors[:, x.block.negative :] for x in parts],
        [x.energies[x.block.negative :] for x in parts],
        [x.shells[x.block.negative :] for x in parts],
    )
    frame.clear()  # Its memory is needed for the pairs.
    return _result(solver, solution, converged, spinors)


def occupied_result_of(solver: Solver, state: ScfState, configuration: str) -> Result:
    """For a checkpoint on the way: with the occupied spinors alone, which cost next to nothing."""
    orbitals, energies = state.canonical()
    spinors = _sorted(state, orbitals.vectors, energies, orbitals.shells)
    return _result(solver, Solution(state, configuration), False, spinors)


def _sorted(
    state: ScfState,
    vectors: Sequence[Array],
    energies: Sequence[RealArray],
    shells: Sequence[IndexArray],
) -> _Spinors:
    space = state.orbitals.space

    def for_each_copy(values: Sequence[Array]) -> Array:
        pairs = zip(space.blocks, values, strict=True)
        return np.concatenate([np.tile(x, block.copies) for block, x in pairs])

    order = np.argsort(for_each_copy(energies), kind="stable")
    columns = space.builder.to_standard(space.columns(vectors)[:, order])
    return _Spinors(for_each_copy(energies)[order], for_each_copy(shells)[order], columns)


def _result(solver: Solver, solution: Solution, converged: bool, spinors: _Spinors) -> Result:
    state = solution.state
    builder = state.orbitals.space.builder
    hamiltonian = builder.hamiltonian
    mean_field = solver.mean_field
    metric = builder.standard.metric if isinstance(builder, AtomBuilder) else builder.metric
    occupations = occupations_of(spinors.shells, state.orbitals.open_shells)
    columns = spinors.columns
    _check_electron_count(columns, occupations, metric)
    if hamiltonian.relativistic:
        _check_gap(spinors.energies.min(initial=0), hamiltonian.speed_of_light)
        if isinstance(builder, AtomBuilder):
            columns = rotated_to_z(builder.basis, columns, occupations, metric)
    levels = _kramers_levels(state, spinors._replace(columns=columns), occupations)
    if levels is None:
        columns = with_fixed_phases(columns, len(columns) // 2)
    elif len(levels):
        is_exact = state.orbitals.space.blocks[0].paired
        columns = kramers_pairs(columns, levels, None if is_exact else metric)
    return Result(
        energy=state.energy,
        energy_terms=state.terms,
        converged=converged,
        iterations=len(solver.history),
        history=tuple(solver.history),
        orbital_energies=spinors.energies,
        occupations=occupations,
        coefficients=columns,
        kramers_restricted=levels is not None,
        open_shells=tuple(
            tuple(np.flatnonzero(spinors.shells == shell + 1).tolist())
            for shell in range(len(state.orbitals.open_shells))
        ),
        configuration=solution.configuration,
        warnings=solution.warnings + _gap_warnings(spinors.energies, occupations),
        spin_states=solution.spin_states or {},
        basis=builder.basis,
        grid_electrons=mean_field.grid_electrons,
        **fields_of(mean_field.method),
    )


def _kramers_levels(state: ScfState, spinors: _Spinors, occupations: RealArray) -> Array | None:
    """The number of each spinor's degenerate level, or None if the state is not in pairs."""
    hamiltonian = state.orbitals.space.builder.hamiltonian
    if field_direction(hamiltonian.magnetic_field) is not None:
        return None
    energies = spinors.energies
    rest_energy = 2 * hamiltonian.speed_of_light**2 if hamiltonian.relativistic else 0
    resolution = _RESOLUTION * (np.abs(energies).max(initial=0) + rest_energy) + 1e-10
    if state.orbitals.in_kramers_pairs() is not None:
        # Partners may lie in two blocks, each with rounding of its own.
        resolution = max(resolution, 2 * np.abs(energies[::2] - energies[1::2]).max(initial=0))
    elif not _is_time_even(spinors.columns[:, spinors.shells != UNOCCUPIED], occupations):
        return None
    gaps = np.diff(energies, prepend=energies[:1])
    levels = np.cumsum(
        (gaps > resolution) | (np.diff(spinors.shells, prepend=spinors.shells[:1]) != 0)
    )
    return None if np.any(np.bincount(levels) % 2) else levels


def _is_time_even(occupied: ComplexArray, occupations: RealArray) -> bool:
    density = QuaternionMatrix.from_spinors(occupied, "LS", occupations[occupations > 0])
    return density.mapped(np.imag).largest <= _ROUNDING * density.largest


def _gap_warnings(energies: RealArray, occupations: RealArray) -> tuple[str, ...]:
    full = energies[occupations == 1]
    if len(full) and np.any(np.abs(energies[occupations == 0] - full[-1]) < _CLOSE_LEVELS):
        return (f"The highest occupied level is within {_CLOSE_LEVELS} Eh of an empty one.",)
    return ()


def _check_gap(lowest: float, speed_of_light: float) -> None:
    if lowest < -1.9 * speed_of_light**2:
        raise InputError(
            f"The lowest spinor, at {lowest:.1f} Eh, has reached the negative-energy states at "
            f"−2c² = {-2 * speed_of_light**2:.1f} Eh. The nuclei are too strong for this c."
        )


def _check_electron_count(
    columns: ComplexArray, occupations: RealArray, metric: QuaternionMatrix
) -> None:
    occupied = columns[:, occupations > 0]
    norms = np.sum(occupied.conj() * (metric @ occupied), axis=0).real
    count = norms @ occupations[occupations > 0]
    if abs(count - occupations.sum()) > 1e-6:
        raise InputError(
            f"The density holds {count:.8f} electrons and not {occupations.sum():.0f}: "
            "the basis is too nearly linearly dependent."
        )
