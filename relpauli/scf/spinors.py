"""From the blocks of a finished SCF to one sorted list of spinors."""

from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.errors import InputError
from relpauli.scf.energy import Point
from relpauli.scf.kramers import kramers_pairs, time_reversed, with_fixed_phases
from relpauli.scf.roothaan import canonical

# Levels closer than this, relative to the whole spectrum, are one level: rounding mixes them.
_RESOLUTION = 2e-13


class Spinors(NamedTuple):
    energies: RealArray
    occupations: RealArray
    coefficients: ComplexArray
    kramers_restricted: bool


def positive_energy_spinors(point: Point, metric: RealArray) -> Spinors:
    """`metric` is over Lα, Lβ, Sα, Sβ."""
    orbitals, by_block = canonical(point)
    space, blocks = orbitals.space, orbitals.space.blocks

    def gathered(values: list[RealArray]) -> RealArray:
        return np.concatenate(
            [np.tile(x[b.negative :], b.copies) for b, x in zip(blocks, values, strict=True)]
        )

    positive = [x[:, b.negative :] for b, x in zip(blocks, orbitals.vectors, strict=True)]
    order = np.argsort(gathered(by_block), kind="stable")
    energies, occupations = gathered(by_block)[order], gathered(orbitals.occupations)[order]
    columns = space.model.to_standard(space.columns(positive))[:, order]
    if space.model.hamiltonian.relativistic:
        _check_gap(energies[0], space.model.hamiltonian.speed_of_light)
    _check_electron_count(columns, occupations, metric)
    levels = _levels(energies, occupations, max(np.abs(x).max() for x in by_block))
    if _is_time_even(columns, occupations) and not np.any(np.bincount(levels) % 2):
        return Spinors(energies, occupations, kramers_pairs(columns, levels, metric), True)
    return Spinors(energies, occupations, with_fixed_phases(columns, len(columns) // 2), False)


def _levels(energies: RealArray, occupations: RealArray, spread: float) -> IndexArray:
    apart = np.diff(energies) > _RESOLUTION * spread + 1e-10
    return np.cumsum([0, *(apart | (np.diff(occupations) != 0))])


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
