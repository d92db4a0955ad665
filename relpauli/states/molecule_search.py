"""A molecule's state: fill the levels of a guess, with care where they are degenerate."""

import re

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.errors import InputError
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Frame, lowest_levels
from relpauli.scf.orbitals import CLOSED, OpenShell, Orbitals
from relpauli.scf.solver import Progress, Solver
from relpauli.scf.space import Builder, Space
from relpauli.scf.spinors import Solution
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.pauli import SIGMA
from relpauli.spin.quaternions import on_unit
from relpauli.states.molecule_spaces import MoleculeSpaces
from relpauli.states.request import Request, most_unpaired
from relpauli.states.search import Search, degeneracy_warning
from relpauli.symmetry.angular_momentum import principal_axis
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import field_direction

_DEGENERATE = 0.01
"""Levels of the guess closer than this, in Eh, are taken as one open shell."""
_TIE = 1e-6
CLOSED_SHELL = "closed"
_OPEN_SHELL = "([0-9]{1,4})/([0-9]{1,4})"


def parse_open_shells(text: str, electrons: int, spinors: int) -> list[OpenShell]:
    """From "3/4", which is three electrons in the four spinors above the closed shells."""
    shells = []
    for word in [] if text.strip().lower() == CLOSED_SHELL else text.replace(",", " ").split():
        match = re.fullmatch(_OPEN_SHELL, word)
        if not match or not 0 < int(match[1]) < int(match[2]) or int(match[2]) % 2:
            raise InputError(
                f'Cannot use {word[:40]!r} in a molecule\'s configuration: expected "closed", or '
                'open shells such as "3/4", with fewer electrons than spinors, and these in pairs.'
            )
        shells.append(OpenShell(int(match[1]), int(match[2])))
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


def find_molecular_state(spaces: MoleculeSpaces, request: Request, solver: Solver) -> Solution:
    """The solver's Fock matrix is that of the guess."""
    builder = spaces.builder
    relativistic = builder.hamiltonian.relativistic
    electrons = builder.basis.molecule.electrons
    space = spaces.closed_shell[0] if relativistic else spaces.restricted
    frame = solver.diagonalised(space, solver.fock.matrices()[0])
    copies = space.blocks[0].copies
    levels = np.sort(np.concatenate(frame.levels() * copies))
    if electrons > len(levels):
        raise InputError(
            f"{electrons} electrons do not fit in the {len(levels)} independent spinors."
        )
    shells = _open_shells(request, levels, electrons)
    request.check_filling_applies(bool(shells))
    if shells:
        return _open_shell_state(spaces, request, solver, tuple(shells), frame)
    if relativistic and 0 < electrons < len(levels) and np.diff(levels)[electrons - 1] < _TIE:
        space = spaces.closed_shell[-1]
        frame.blocks.clear()
        frame = solver.diagonalised(space, solver.fock.matrices()[0] + _tie_breaker(builder))
    aufbau = lowest_levels(space, [electrons // copies])
    frame.fill(aufbau, ())
    solver.progress = Progress(CLOSED_SHELL, "scf")
    state = solver.converge(solver.state_of(frame.orbitals()), "scf", aufbau, frame=frame)
    return Solution(state, CLOSED_SHELL)


def _tie_breaker(builder: PrimitiveBuilder) -> QuaternionMatrix:
    """A weak, random spin–orbit coupling i σ_z A, which splits a level into Kramers pairs.

    A pair of complex orbitals is spread over the level, so it repels itself less than a real one.
    """
    overlap = builder.metric["LL"][0]
    random = np.random.default_rng(0).normal(size=overlap.shape)
    return QuaternionMatrix(LL=on_unit(-100 * _TIE * overlap @ (random - random.T) @ overlap, 3))


def _open_shell_state(
    spaces: MoleculeSpaces,
    request: Request,
    solver: Solver,
    shells: tuple[OpenShell, ...],
    frame: Frame,
) -> Solution:
    """`frame` is that of the guess, in the space of a closed shell."""
    relativistic = spaces.builder.hamiltonian.relativistic
    if len(frame.blocks) > 1:
        frame.blocks.clear()
        frame = solver.diagonalised(spaces.general, solver.fock.matrices()[0])
    elif relativistic:
        frame.space = spaces.general  # It has the same block, but does not keep Kramers pairs.
    closed = spaces.builder.basis.molecule.electrons - sum(x.electrons for x in shells)
    counts = np.array([closed, *(x.spinors for x in shells)]) // frame.space.blocks[0].copies
    frame.fill(lambda _: [np.repeat(np.arange(len(counts)), counts)], shells)
    averaged = frame.orbitals()
    soft_shells = [averaged.columns(k) for k in range(1, len(counts))]
    searches = (
        not request.average and request.filling is None and any(x.spinors > 2 for x in shells)
    )
    name = " ".join(f"{n}/{m}" for n, m in shells)
    solver.progress = Progress(name, "search" if searches else "scf")
    if request.average:
        state = solver.converge(solver.state_of(averaged), "scf", soft_shells=soft_shells)
        return Solution(state, name)
    if relativistic:
        candidates = _spinor_fillings(averaged, frame.levels()[0], request.filling)
    else:
        candidates = {"hund": _spin_filling(spaces, averaged, request)}
        frame.blocks.clear()
    first = next(iter(candidates.values()))
    aufbau = lowest_levels(first.space, list(map(len, first.shells)))
    search = Search(solver, soft_shells, aufbau if request.configuration is None else None)
    state = search.best_of(candidates)
    warnings: tuple[str, ...] = ()
    if searches:
        state, warnings = search.stable(state, first.space)
    return Solution(state, name, degeneracy_warnings(name) + warnings)


def degeneracy_warnings(configuration: str) -> tuple[str, ...]:
    """For a determinant. A single Kramers pair is not worth one."""
    shells = [(int(n), int(m)) for n, m in re.findall(_OPEN_SHELL, configuration) if int(m) > 2]
    return tuple(degeneracy_warning("open shell", *shell) for shell in shells[-1:])


def _open_shells(request: Request, levels: RealArray, electrons: int) -> list[OpenShell]:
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
    return [] if closed else [OpenShell(int(electrons - first), int(last - first))]


def _spinor_fillings(
    averaged: Orbitals, levels: RealArray, filling: str | None
) -> dict[str, Orbitals]:
    """Fill each open shell in a magnetic field along the axis: strong for Hund, and weak for jj."""
    if filling is None and all(1 in (n, m - n) for n, m in averaged.open_shells):
        filling = "jj"  # One electron or one hole has no spins to align.
    fillings = {}
    for name, field in (("hund", 10.0), ("jj", 1e-5)):
        if filling in (None, name):
            columns = averaged.of_shell(CLOSED)
            for k, shell in enumerate(averaged.open_shells, start=1):
                energies = levels[np.flatnonzero(averaged.shells[0] == k)]
                spin = _spin(averaged.space.builder, averaged.columns(k))
                lowest = eigenpairs(np.diag(energies) - field * spin)[1][:, : shell.electrons]
                columns.append(averaged.of_shell(k)[0] @ lowest)
            fillings[name] = _determinant(averaged.space, [np.hstack(columns)])
    return fillings


def _spin(builder: Builder, columns: Array) -> Array:
    """σ·n among the large components: against a magnetic field, or along the principal axis."""
    along = field_direction(builder.hamiltonian.magnetic_field)
    axis = principal_axis(builder.basis.molecule) if along is None else -along
    large = columns[: 2 * builder.basis.size]
    sigma = np.kron(np.tensordot(axis, SIGMA, 1), builder.metric["LL"][0])
    return large.conj().T @ sigma @ large


def _spin_filling(spaces: MoleculeSpaces, averaged: Orbitals, request: Request) -> Orbitals:
    shells = averaged.open_shells
    flips = (most_unpaired(shells) - request.unpaired_in(shells)) // 2
    alpha = averaged.of_shell(CLOSED)
    beta = averaged.of_shell(CLOSED)
    for k, (n, m) in enumerate(shells, start=1):
        flipped = min(flips, n, m - n)
        flips -= flipped
        up = min(n, m // 2) - flipped
        (vectors,) = averaged.of_shell(k)
        alpha.append(vectors[:, :up])
        beta.append(vectors[:, : n - up])
    return _determinant(spaces.unrestricted, [np.hstack(alpha), np.hstack(beta)])


def _determinant(space: Space, vectors: list[Array]) -> Orbitals:
    return Orbitals(space, tuple(vectors), tuple(np.full(x.shape[1], CLOSED) for x in vectors))
