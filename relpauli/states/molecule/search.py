"""A molecule's state: fill the levels of a guess, converge, and look for a lower state."""

from dataclasses import replace
from functools import partial

import numpy as np

from relpauli.arrays import IndexArray
from relpauli.errors import InputError
from relpauli.scf.frame import Frame, Spinors
from relpauli.scf.orbitals import OpenShell, Orbitals, ScfState
from relpauli.scf.spinors import Solution
from relpauli.spin.unpaired import KramersPairing
from relpauli.states.guess import open_inner_shells
from relpauli.states.molecule.closed_shells import (
    SMALL_GAP_OF_GUESS,
    aufbau_gap,
    closed_shell_of_guess,
    has_small_gap,
    homo_lumo_gap,
    may_have_low_triplet,
    refilling,
)
from relpauli.states.molecule.core_hole import core_hole_start, held_core_hole, parse_core_hole
from relpauli.states.molecule.determinants import Determinants
from relpauli.states.molecule.fragments import align_fermi_levels, fragments_of
from relpauli.states.molecule.inner_shell import inner_shell_start, named_inner_shell
from relpauli.states.molecule.open_shells import (
    degeneracy_warnings,
    fillings,
    format_open_shells,
    name_for,
    open_shells_of,
    parse_open_shells,
)
from relpauli.states.molecule.spaces import MoleculeSpaces
from relpauli.states.molecule.spin_start import SpinStart
from relpauli.states.molecule.spin_states import SpinSearch
from relpauli.states.request import Request, most_unpaired
from relpauli.states.search import Remaining, Search, Start
from relpauli.system.basis import Basis
from relpauli.system.configurations import CLOSED_SHELL

# A determinant whose Kramers partners all overlap to within this is a closed shell.
_NO_POLARISATION = 1e-8
_UNSTABLE = (
    "This closed shell is unstable: a determinant with less symmetry, or with its pairs parted, "
    'lies lower. To look for it, name the levels around the gap, as with configuration="2/4".'
)


def check_molecular_request(request: Request, basis: Basis) -> None:
    """Refuse a request that is bad whatever the guess turns out to be."""
    if request.named_spinors:
        raise InputError(f'A molecule\'s filling is "hund" or "jj", not {request.filling!r}.')
    if request.average and request.filling:
        raise InputError(
            'Only a free atom can be averaged with filling="jj". For a molecule, name each shell, '
            'as in configuration="2/2 1/4".'
        )
    if request.core_hole is not None:
        parse_core_hole(request.core_hole, basis)
    if request.configuration is not None and not named_inner_shell(request, basis.molecule):
        shells = parse_open_shells(request.configuration, basis.molecule.electrons, 2 * basis.size)
        request.check_open_shells(shells)


def molecular_start(search: Search[MoleculeSpaces]) -> Start:
    """Fill the levels of the guess, whose Fock matrix the solver has."""
    spaces, request, solver = search.spaces, search.request, search.solver
    electrons = spaces.builder.basis.molecule.electrons
    frame = spaces.frame_of_guess(solver)
    levels = frame.all_levels()
    if electrons > len(levels):
        raise InputError(
            f"{electrons} electrons do not fit in the {len(levels)} independent spinors."
        )
    if request.core_hole is not None:
        return core_hole_start(search, frame)
    if request.average and (start := inner_shell_start(spaces, solver.mean_field, request, frame)):
        spaces.open_up(frame)
        return _averaged_from(search, start)
    if named_inner_shell(request, spaces.builder.basis.molecule):
        return _closed_shell(search, frame)  # That shell is full or empty.
    shells = open_shells_of(request, levels, electrons)
    request.check_open_shells(shells)
    if not shells:
        return _closed_shell(search, frame)
    if request.average:
        return _averaged(search, shells, frame)
    return _open_shell(search, shells, frame)


def continued_molecule(
    search: Search[MoleculeSpaces], state: ScfState, name: str, remaining: Remaining
) -> Start:
    """A start from the determinant of an earlier result."""
    if search.request.core_hole is not None:
        return Start(state, partial(held_core_hole, search, name), stage=None)
    if name == CLOSED_SHELL:
        return Start(
            state, partial(_lowest_from_closed, search, remaining), "scf", refilling(state)
        )
    return Start(state, partial(_continued_open_shell, search, name, remaining), stage=None)


def _continued_open_shell(
    search: Search[MoleculeSpaces], name: str, remaining: Remaining, state: ScfState
) -> Solution:
    determinants = Determinants(search)
    if remaining is Remaining.STABILITY:
        state = determinants.roughly_converged(state, "scf")
        return SpinSearch(search, determinants).from_open_shell(state, name)
    descend = remaining is Remaining.DESCENT
    state = determinants.converged(state, remaining.value, descend=descend, nearby=True)
    occupied = state.orbitals.columns()
    overlaps = KramersPairing.of(occupied, search.spaces.builder.metric).overlaps
    if overlaps.min(initial=1) > 1 - _NO_POLARISATION and not search.request.names_a_state:
        # A broken-symmetry singlet becomes the closed shell as its bond gets shorter.
        closed = search.solver.state_of(search.spaces.closed_determinant(occupied))
        return Solution(search.solver.converge(closed, "scf"), CLOSED_SHELL)
    return Solution(state, name, degeneracy_warnings(name))


def _closed_shell(search: Search[MoleculeSpaces], frame: Frame) -> Start:
    request = search.request
    molecule = search.spaces.builder.basis.molecule
    gap = aufbau_gap(frame, molecule.electrons)
    in_doubt = gap < SMALL_GAP_OF_GUESS or len(fragments_of(molecule)) > 1
    remaining = Remaining.STABILITY if in_doubt else Remaining.GAP
    if request.check_stability or request.lowest:
        remaining = Remaining.STABILITY
    elif request.configuration is not None or request.average:
        remaining = Remaining.SCF
    search.bookmark.converging(CLOSED_SHELL, remaining)
    state, frame = closed_shell_of_guess(search.spaces, search.solver, frame)
    then = partial(_lowest_from_closed, search, remaining)
    return Start(state, then, "scf", refilling(state), frame=frame)


def _lowest_from_closed(
    search: Search[MoleculeSpaces], remaining: Remaining, closed: ScfState
) -> Solution:
    """Look for a lower closed shell, and then for a lower spin state, where either is plausible."""
    request, solver = search.request, search.solver
    determinants = Determinants(search)
    in_doubt = remaining is Remaining.STABILITY or (
        remaining is Remaining.GAP and has_small_gap(solver, closed)
    )
    if in_doubt or homo_lumo_gap(solver.frame_at(closed)) < 0:
        closed = determinants.lowest_closed_shell(closed)
    may_open = request.leaves_spin_open and remaining is not Remaining.SCF
    if may_open and (in_doubt or may_have_low_triplet(search.spaces, solver, closed)):
        found = SpinSearch(search, determinants).from_closed_shell(closed)
    else:
        found = Solution(determinants.converged_closed_shell(closed), CLOSED_SHELL)
    is_closed = found.configuration == CLOSED_SHELL
    if request.check_stability and is_closed and not determinants.is_stable(found.state):
        return found._replace(warnings=(_UNSTABLE,))
    return found


def _averaged(search: Search[MoleculeSpaces], shells: list[OpenShell], frame: Frame) -> Start:
    spaces, solver = search.spaces, search.solver
    if len(frame.blocks) > 1:
        frame.clear()
        frame = solver.diagonalised(spaces.general, solver.fock.matrix_of_guess())
        align_fermi_levels(frame)
    spaces.open_up(frame)
    counts = _spinor_counts(spaces, shells) // frame.space.blocks[0].copies
    frame.fill(lambda _: [np.repeat(np.arange(len(counts)), counts)], tuple(shells))
    return _averaged_from(search, frame.orbitals())


def _averaged_from(search: Search[MoleculeSpaces], orbitals: Orbitals) -> Start:
    soft_shells = [orbitals.columns(k + 1) for k in range(len(orbitals.open_shells))]
    name = format_open_shells(orbitals.open_shells)
    search.bookmark.converging(name, Remaining.SCF)
    then = partial(Solution, configuration=name)
    return Start(search.solver.state_of(orbitals), then, soft_shells=soft_shells)


def _open_shell(search: Search[MoleculeSpaces], shells: list[OpenShell], frame: Frame) -> Start:
    spaces, request, solver = search.spaces, search.request, search.solver
    name = format_open_shells(shells)
    parts = _by_shell(frame, _spinor_counts(spaces, shells))
    soft_shells = [part.columns for part in parts[1:]]
    is_named = request.configuration is not None or request.filling is not None
    starts = fillings(spaces, request, shells, parts)
    if not is_named and (request.unpaired or open_inner_shells(solver.mean_field)):
        unpaired = request.unpaired or most_unpaired(shells)
        electrons = spaces.builder.basis.molecule.electrons
        degenerate = open_shells_of(replace(request, unpaired=None), frame.all_levels(), electrons)
        name = name_for(unpaired, format_open_shells(degenerate))
        # SpinStart's neutral atoms mislead in a high oxidation state, where the guess's levels do
        # not. So take the start with the lowest energy.
        candidates = [*starts.values(), SpinStart(spaces, solver, frame).orbitals(unpaired)]
        best = min(candidates, key=lambda x: solver.state_of(x).energy)
        starts = {f"multiplicity {unpaired + 1}": best}
    spaces.open_up(frame)
    determinants = Determinants(search, soft_shells)
    (stage, first), *others = starts.items()

    def as_named(state: ScfState) -> Solution:
        return Solution(determinants.converged(state, stage), name, degeneracy_warnings(name))

    def lowest(state: ScfState) -> Solution:
        rough = [determinants.roughly_converged(state, stage)]
        rough += [determinants.roughly_converged(solver.state_of(x), key) for key, x in others]
        search.bookmark.converging(name, Remaining.STABILITY)
        best = min(rough, key=lambda x: x.energy)
        return SpinSearch(search, determinants).from_open_shell(best, name)

    if request.filling is not None and not request.check_stability:
        search.bookmark.converging(name, Remaining.SCF)
        return Start(solver.state_of(first), as_named, stage=None)
    search.bookmark.converging(name, Remaining.SEARCH if others else Remaining.STABILITY)
    return Start(solver.state_of(first), lowest, stage=None)


def _spinor_counts(spaces: MoleculeSpaces, shells: list[OpenShell]) -> IndexArray:
    """The number of closed-shell spinors, and then that of each open shell."""
    closed = spaces.builder.basis.molecule.electrons - sum(x.electrons for x in shells)
    return np.array([closed, *(x.spinors for x in shells)])


def _by_shell(frame: Frame, counts: IndexArray) -> list[Spinors]:
    ends = np.cumsum(counts)
    highest = frame.all_levels()[ends[-1] - 1]
    energies, columns = frame.spinors(lambda _, levels: levels <= highest)
    parts = map(Spinors, np.split(energies, ends), np.split(columns, ends, axis=1))
    return list(parts)[:-1]
