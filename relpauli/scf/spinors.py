"""From the blocks of a finished SCF to a result with one sorted list of spinors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.errors import InputError
from relpauli.scf.diis import canonical
from relpauli.scf.result import Iteration, Result
from relpauli.scf.state import Point
from relpauli.spin.kramers import kramers_pairs, time_reversed, with_fixed_phases
from relpauli.states.atom_spaces import AtomicModel
from relpauli.states.molecule_spaces import ClosedShellSpace
from relpauli.states.request import Found
from relpauli.symmetry.angular_momentum import turned_to_z
from relpauli.system.hamiltonian import field_direction

# Levels closer than this, relative to the whole spectrum, are one level: rounding mixes them.
_RESOLUTION = 2e-13
_CLOSE_LEVELS = 1e-3


class _Spinors(NamedTuple):
    energies: RealArray
    occupations: RealArray
    coefficients: ComplexArray
    kramers_restricted: bool
    open_shells: tuple[tuple[int, ...], ...]


def result_of(found: Found, history: Sequence[Iteration], converged: bool) -> Result:
    point, builder = found.point, found.point.orbitals.space.model.builder
    spinors, warnings = _positive_energy_spinors(point), found.warnings
    full, empty = (spinors.energies[spinors.occupations == n] for n in (1, 0))
    if len(full) and np.any(np.abs(empty - full[-1]) < _CLOSE_LEVELS):
        warnings += (f"The highest occupied level is within {_CLOSE_LEVELS} Eh of an empty one.",)
    return Result(
        energy=point.energy,
        energy_terms=point.terms,
        converged=converged,
        iterations=len(history),
        history=tuple(history),
        orbital_energies=spinors.energies,
        occupations=spinors.occupations,
        coefficients=spinors.coefficients,
        kramers_restricted=spinors.kramers_restricted,
        open_shells=spinors.open_shells,
        configuration=found.configuration,
        warnings=warnings,
        basis=builder.basis,
        hamiltonian=builder.hamiltonian,
    )


def _positive_energy_spinors(point: Point) -> _Spinors:
    space, blocks = point.orbitals.space, point.orbitals.space.blocks
    pairs = space.paired(point.orbitals) if isinstance(space, ClosedShellSpace) else None
    orbitals, by_block = canonical(point if pairs is None else replace(point, orbitals=pairs))

    def gathered(values: list[RealArray]) -> RealArray:
        return np.concatenate(
            [np.tile(x[b.negative :], b.copies) for b, x in zip(blocks, values, strict=True)]
        )

    positive = [x[:, b.negative :] for b, x in zip(blocks, orbitals.vectors, strict=True)]
    order = np.argsort(gathered(by_block), kind="stable")
    energies, occupations = gathered(by_block)[order], gathered(orbitals.occupations)[order]
    columns = space.model.to_standard(space.columns(positive))[:, order]
    builder, members = space.model.builder, gathered(list(orbitals.membership))[order]
    if builder.hamiltonian.relativistic:
        _check_gap(energies[0], builder.hamiltonian.speed_of_light)
    metric = np.real(builder.metric.to_dense()).copy()
    _check_electron_count(columns, occupations, metric)
    if isinstance(space.model, AtomicModel) and builder.hamiltonian.relativistic:
        columns = turned_to_z(builder.basis, columns, occupations, metric)
    resolution = _RESOLUTION * max(np.abs(x).max() for x in by_block) + 1e-10
    if pairs is not None:  # Partners lie in two sectors, each with rounding of its own.
        resolution = max(resolution, 2 * np.abs(energies[::2] - energies[1::2]).max())
    levels = np.cumsum([0, *((np.diff(energies) > resolution) | (np.diff(members) != 0))])
    paired = pairs is not None or _is_time_even(columns, occupations)
    paired &= not np.any(np.bincount(levels) % 2)
    paired &= field_direction(builder.hamiltonian.magnetic_field) is None
    columns = (
        kramers_pairs(columns, levels, metric)
        if paired
        else with_fixed_phases(columns, len(columns) // 2)
    )
    open_shells = tuple(tuple(np.flatnonzero(members == g).tolist()) for g in orbitals.open_groups)
    return _Spinors(energies, occupations, columns, paired, open_shells)


def _is_time_even(columns: ComplexArray, occupations: RealArray) -> bool:
    occupied = columns[:, occupations > 0] * np.sqrt(occupations[occupations > 0])
    mirrored = time_reversed(occupied, len(columns) // 4)
    density = occupied @ occupied.conj().T
    return bool(
        np.abs(density - mirrored @ mirrored.conj().T).max() <= 1e-8 * np.abs(density).max()
    )


def _check_gap(lowest: float, speed_of_light: float) -> None:
    if lowest < -1.9 * speed_of_light**2:
        raise InputError(
            f"The lowest spinor, at {lowest:.1f} Eh, has reached the negative-energy states at "
            f"−2c² = {-2 * speed_of_light**2:.1f} Eh. The nuclei are too strong for this c."
        )


def _check_electron_count(columns: ComplexArray, occupations: RealArray, metric: Array) -> None:
    occupied = columns[:, occupations > 0]
    count = (
        np.sum(occupied.conj() * (metric @ occupied), axis=0).real @ occupations[occupations > 0]
    )
    if abs(count - occupations.sum()) > 1e-6:
        raise InputError(
            f"The density holds {count:.8f} electrons and not {occupations.sum():.0f}: "
            "the basis is too nearly linearly dependent."
        )
