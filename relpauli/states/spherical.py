"""The spherical atom: each subshell's electrons spread evenly over it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.integrals.radial import RADII
from relpauli.scf.diis import canonical, eigenvectors
from relpauli.scf.incremental import Potential
from relpauli.scf.orbitals import DETERMINANT, EMPTY, FULL, Group, Orbitals
from relpauli.scf.schedule import coarse_threshold
from relpauli.scf.space import Space
from relpauli.scf.state import Point
from relpauli.states.atom_spaces import AtomicModel, spherical_space
from relpauli.system.configurations import Configuration, Subshell


class Level(NamedTuple):
    """Spinors that are averaged together: a subshell, or one j of it."""

    subshell: Subshell
    twice_j: int | None = None

    @property
    def capacity(self) -> int:
        return self.subshell.capacity if self.twice_j is None else self.twice_j + 1


def whole_subshells(configuration: Configuration) -> dict[Level, int]:
    return {Level(shell): n for shell, n in configuration.items()}


def jj_levels(configuration: Configuration) -> dict[Level, int]:
    """In each subshell, j = l − ½ fills first."""
    levels = {}
    for shell, n in configuration.items():
        levels[Level(shell, 2 * shell.l - 1)] = min(n, 2 * shell.l)
        levels[Level(shell, 2 * shell.l + 1)] = n - min(n, 2 * shell.l)
    return {level: n for level, n in levels.items() if n}


def spherical_start(
    model: AtomicModel, levels: Mapping[Level, int], density: Array | None = None
) -> Point:
    """Orbitals in the field of `density` or, without one, of a Thomas–Fermi atom."""
    space, groups = spherical_space(model), list(DETERMINANT)
    threshold = coarse_threshold(space)
    if density is None:
        fock = model.core + _thomas_fermi_screening(model, sum(levels.values()))
    else:
        fock = model.core + Potential.of(model, density.real, threshold).matrix()
    kinds = [(l, level[0, 0]) for l in model.radial_vectors for level in model.levels(l)]
    membership = tuple(np.full(block.size, EMPTY) for block in space.blocks)
    for level, n in levels.items():
        if n < level.capacity:
            groups.append(Group(n, level.capacity))
        for (l, twice_j), block, members in zip(kinds, space.blocks, membership, strict=True):
            if l == level.subshell.l and level.twice_j in (None, twice_j):
                members[block.negative + level.subshell.place] = (
                    FULL if n == level.capacity else len(groups) - 1
                )
    vectors = tuple(eigenvectors(block.project(fock)) for block in space.blocks)
    return Point.of(Orbitals(space, vectors, membership, tuple(groups)), threshold)


def subshell_spinors(model: AtomicModel, point: Point, shell: Subshell) -> RealArray:
    """The columns of a subshell in the order of `shell_states`, with like signs for both j."""
    orbitals = canonical(point)[0]
    positive = [
        x[:, b.negative :] for b, x in zip(orbitals.space.blocks, orbitals.vectors, strict=True)
    ]
    return _subshell(model, orbitals.space, positive, shell)


def natural_subshell(model: AtomicModel, filled: Array, shell: Subshell) -> RealArray:
    """The same from the natural orbitals of a determinant's spherical average."""
    space = spherical_space(model)
    natural = [eigenvectors(-(x @ x.conj().T).real) for x in space.coordinates(filled)]
    return _subshell(model, space, natural, shell)


def _subshell(
    model: AtomicModel, space: Space, ordered: list[RealArray], shell: Subshell
) -> RealArray:
    momenta = [l for l in model.radial_vectors for _ in model.levels(l)]
    chosen = [
        x[:, [shell.place] if l == shell.l else []] for l, x in zip(momenta, ordered, strict=True)
    ]
    radial = [x for x in chosen if x.size]
    radial[-1] *= np.copysign(1, np.vdot(radial[0], radial[-1]))
    return space.columns(chosen)


def _thomas_fermi_screening(model: AtomicModel, electrons: int) -> RealArray:
    """The potential of the other electrons, with Tietz's form of the Thomas–Fermi function."""
    charge = max(model.builder.basis.molecule.atoms[0].nuclear_charge, 1)
    enclosed = 1 - (1 + 0.53625 * RADII * charge ** (1 / 3) / 0.8853) ** -2
    return model.local_operator(max(min(electrons, charge) - 1, 0) * enclosed / RADII)
