"""A molecule's state: fill the levels of a guess, with care where they are degenerate."""

import re

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.errors import InputError
from relpauli.scf.diis import eigenvectors
from relpauli.scf.incremental import Potential
from relpauli.scf.molecular import MolecularModel, spin_space, spinor_space
from relpauli.scf.orbitals import (
    DETERMINANT,
    EMPTY,
    FULL,
    Group,
    Orbitals,
    closed_membership,
    in_order,
)
from relpauli.scf.schedule import coarse_threshold
from relpauli.scf.solver import Progress, Solver
from relpauli.scf.space import Space
from relpauli.scf.state import Point
from relpauli.spin.pauli import SIGMA
from relpauli.states.molecule_spaces import closed_shell_spaces
from relpauli.states.request import Found, Request, most_unpaired
from relpauli.states.search import Search, degeneracy_warning
from relpauli.symmetry.angular_momentum import principal_axis
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import field_direction

_DEGENERATE = 0.01
"""Levels of the guess closer than this, in Eh, are taken as one open shell."""
_TIE = 1e-6
CLOSED = "closed"
_OPEN_SHELL = "([0-9]{1,4})/([0-9]{1,4})"


def parse_open_shells(text: str, electrons: int, spinors: int) -> list[Group]:
    """From "3/4", which is three electrons in the four spinors above the closed shells."""
    shells = []
    for word in [] if text.strip().lower() == CLOSED else text.replace(",", " ").split():
        match = re.fullmatch(_OPEN_SHELL, word)
        if not match or not 0 < int(match[1]) < int(match[2]) or int(match[2]) % 2:
            raise InputError(
                f'Cannot use {word[:40]!r} in a molecule\'s configuration: expected "closed", or '
                'open shells such as "3/4", with fewer electrons than spinors, and these in pairs.'
            )
        shells.append(Group(int(match[1]), int(match[2])))
    closed = electrons - sum(shell.electrons for shell in shells)
    if closed < 0 or closed % 2:
        raise InputError(f"The configuration {text!r} leaves {closed} electrons for closed shells.")
    if closed + sum(shell.spinors for shell in shells) > spinors:
        raise InputError(f"The configuration {text!r} needs more spinors than the basis has.")
    return shells


def check_molecular_request(request: Request, basis: Basis) -> None:
    """Raise for what is wrong whatever the guess turns out to be."""
    if request.filling not in (None, "hund", "jj"):
        raise InputError(f'A molecule\'s filling is "hund" or "jj", not {request.filling!r}.')
    if request.configuration is not None:
        shells = parse_open_shells(request.configuration, basis.molecule.electrons, 2 * basis.size)
        request.check_filling_applies(bool(shells))
        request.unpaired_in(shells)


def find_molecular_state(
    model: MolecularModel, request: Request, solver: Solver, density: Array
) -> Found:
    relativistic = model.builder.hamiltonian.relativistic
    electrons = model.builder.basis.molecule.electrons
    spaces = closed_shell_spaces(model) if relativistic else [spin_space(model, restricted=True)]
    known = Potential.of(model, density, coarse_threshold(spaces[0]))
    fock = model.core + known.matrix()
    levels, orbitals = _lowest_filled(spaces[0], fock, electrons)
    shells = _open_shells(request, levels, electrons)
    request.check_filling_applies(bool(shells))
    if shells:
        return _open_shell_state(model, request, solver, shells, known)
    if relativistic and 0 < electrons < len(levels) and np.diff(levels)[electrons - 1] < _TIE:
        _, orbitals = _lowest_filled(spaces[-1], fock + _tie_breaker(model), electrons)
    solver.progress = Progress(CLOSED, "scf")
    return Found(solver.converge(Point.near(orbitals, known), "scf"), CLOSED)


def _lowest_filled(space: Space, fock: Array, electrons: int) -> tuple[RealArray, Orbitals]:
    """The positive-energy levels, one for each spinor, and the closed shell of the lowest."""
    spectra, vectors = zip(*(np.linalg.eigh(x.project(fock)) for x in space.blocks), strict=True)
    positive = [x[block.negative :] for block, x in zip(space.blocks, spectra, strict=True)]
    copies = space.blocks[0].copies
    levels = np.sort(np.concatenate(positive * copies))
    if electrons > len(levels):
        raise InputError(
            f"{electrons} electrons do not fit in the {len(levels)} independent spinors."
        )
    membership = closed_membership(space, space.shared_out([electrons // copies], spectra))
    return levels, Orbitals(space, vectors, membership)


def _tie_breaker(model: MolecularModel) -> Array:
    """A weak, random spin–orbit coupling i σ_z A, which splits a level into Kramers pairs.

    A pair of complex orbitals is spread over the level, so it repels itself less than a real one.
    """
    size = model.builder.basis.size
    overlap, random = model.metric[:size, :size], np.random.default_rng(0).normal(size=(size, size))
    return 100j * _TIE * np.kron(np.diag([1, -1, 0, 0]), overlap @ (random - random.T) @ overlap)


def _open_shell_state(
    model: MolecularModel, request: Request, solver: Solver, shells: list[Group], known: Potential
) -> Found:
    relativistic = model.builder.hamiltonian.relativistic
    space = spinor_space(model) if relativistic else spin_space(model, restricted=True)
    (block,) = space.blocks
    energies, vectors = np.linalg.eigh(block.project(model.core + known.matrix()))
    closed = model.builder.basis.molecule.electrons - sum(x.electrons for x in shells)
    name = " ".join(f"{n}/{m}" for n, m in shells)
    membership = in_order(
        block, [n // block.copies for n in (closed, *(x.spinors for x in shells))]
    )
    averaged = Orbitals(space, (vectors,), (membership,), (*DETERMINANT, *shells))
    columns = [averaged.columns(g) for g in averaged.open_groups]
    searches = (
        not request.average and request.filling is None and any(x.spinors > 2 for x in shells)
    )
    solver.progress = Progress(name, "search" if searches else "scf")
    if request.average:
        point = Point.near(averaged, known)
        return Found(solver.converge(point, "scf", follow=True, shells=columns), name)
    if relativistic:
        candidates = _spinor_fillings(averaged, energies, request.filling)
    else:
        candidates = {"hund": _spin_filling(model, averaged, request)}
    search = Search(solver, columns, follow=request.configuration is not None)
    point, warnings = search.best_of(candidates, known), tuple[str, ...]()
    if searches:
        point, warnings = search.stable(point, point.orbitals.space)
    return Found(point, name, degeneracy_warnings(name) + warnings)


def degeneracy_warnings(configuration: str) -> tuple[str, ...]:
    """For a determinant. A single Kramers pair is not worth one."""
    shells = [(int(n), int(m)) for n, m in re.findall(_OPEN_SHELL, configuration) if int(m) > 2]
    return tuple(degeneracy_warning("open shell", *shell) for shell in shells[-1:])


def _open_shells(request: Request, levels: RealArray, electrons: int) -> list[Group]:
    if request.configuration is not None:
        return parse_open_shells(request.configuration, electrons, len(levels))
    # Pairs are kept whole, even where the guess is not even under time reversal.
    edges = np.array(
        [0, *(2 + 2 * np.flatnonzero(np.diff(levels[::2]) > _DEGENERATE)), len(levels)]
    )
    unpaired = request.unpaired or 0
    first = edges[edges <= electrons - unpaired].max()
    last = edges[edges >= min(electrons + unpaired, len(levels))].min()
    closed = first == last or request.unpaired == 0
    return [] if closed else [Group(int(electrons - first), int(last - first))]


def _spinor_fillings(
    averaged: Orbitals, energies: RealArray, filling: str | None
) -> dict[str, Orbitals]:
    """Fill each open shell in a magnetic field along the axis: strong for Hund, and weak for jj."""
    space, fillings = averaged.space, dict[str, Orbitals]()
    shells = averaged.groups[len(DETERMINANT) :]
    for name, field in (("hund", 10.0), ("jj", 1e-5)):
        vectors, members = averaged.vectors[0].copy(), np.minimum(averaged.membership[0], FULL)
        for g, shell in zip(averaged.open_groups, shells, strict=True):
            own = np.flatnonzero(averaged.membership[0] == g)
            operator = np.diag(energies[own]) - field * _spin(space, averaged.columns(g))
            vectors[:, own] = vectors[:, own] @ eigenvectors(operator)
            members[own[shell.electrons :]] = EMPTY
        fillings[name] = Orbitals(space, (vectors,), (members,))
    if filling is None and all(1 in (n, m - n) for n, m in shells):
        filling = "jj"  # One electron or one hole has no spins to align.
    return fillings if filling is None else {filling: fillings[filling]}


def _spin(space: Space, columns: Array) -> Array:
    """σ·n among the large components: against a magnetic field, or along the principal axis."""
    basis, field = space.model.builder.basis, space.model.builder.hamiltonian.magnetic_field
    along = field_direction(field)
    sigma = np.tensordot(principal_axis(basis.molecule) if along is None else -along, SIGMA, 1)
    large = columns[: 2 * basis.size]
    return large.conj().T @ np.kron(sigma, space.model.metric[: basis.size, : basis.size]) @ large


def _spin_filling(model: MolecularModel, averaged: Orbitals, request: Request) -> Orbitals:
    shells = averaged.groups[len(DETERMINANT) :]
    flips = (most_unpaired(shells) - request.unpaired_in(shells)) // 2
    alpha, beta = np.minimum([averaged.membership[0]] * 2, FULL)
    for g, (n, m) in zip(averaged.open_groups, shells, strict=True):
        own, flipped = np.flatnonzero(averaged.membership[0] == g), min(flips, n, m - n)
        up, flips = min(n, m // 2) - flipped, flips - flipped
        alpha[own[up:]], beta[own[n - up :]] = EMPTY, EMPTY
    return Orbitals(spin_space(model, restricted=False), averaged.vectors * 2, (alpha, beta))
