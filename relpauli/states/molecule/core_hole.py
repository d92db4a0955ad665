"""A molecule with a hole in one atom's core, held by maximum overlap."""

from functools import partial

import numpy as np
from scipy.linalg import null_space

from relpauli.arrays import Array
from relpauli.errors import InputError
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Frame
from relpauli.scf.orbitals import ScfState
from relpauli.scf.spinors import Solution
from relpauli.spin.unpaired import spin_matrix
from relpauli.states.guess import atomic_shell
from relpauli.states.molecule.spaces import MoleculeSpaces
from relpauli.states.molecule.spin_start import SpinStart
from relpauli.states.search import Remaining, Search, Start
from relpauli.states.subshell_name import SubshellName, parse_subshell_name
from relpauli.system.basis import Basis
from relpauli.system.configurations import ground_configuration
from relpauli.system.elements import ATOMIC_NUMBERS

# The hole is lost if the atom's subshell lacks less than this much of an electron.
_HELD = 0.5


def parse_core_hole(text: str, basis: Basis) -> tuple[int, SubshellName]:
    """The atom's index and its subshell, from "O 1s", or "Au3 2p1/2" for the third atom."""
    molecule = basis.molecule
    if not (hole := parse_subshell_name(text)):
        raise InputError(
            f'Cannot read the core hole {text[:40]!r}: expected one such as "O 1s" or "Au3 2p1/2".'
        )
    symbol, subshell = hole.symbol, hole.subshell
    if not (of_element := hole._replace(number="").atoms(molecule)):
        raise InputError(f"The core hole is on {symbol}, and the molecule has none.")
    if len(atoms := hole.atoms(molecule)) != 1:
        names = ", ".join(f"{symbol}{k + 1}" for k in of_element)
        raise InputError(f"Name the atom of the core hole with its number: {names}.")
    if ground_configuration(ATOMIC_NUMBERS[symbol]).get(subshell) != subshell.capacity:
        raise InputError(f"{subshell} is not a full subshell of {symbol}, so it has no core hole.")
    return atoms[0], hole


def core_hole_start(search: Search[MoleculeSpaces], frame: Frame) -> Start:
    """Fill the guess with one electron more, and take out the one that is most like the atom's."""
    spaces, request, solver = search.spaces, search.request, search.solver
    assert request.core_hole is not None
    builder = spaces.builder
    electrons = builder.basis.molecule.electrons
    unpaired = 2 - electrons % 2 if request.unpaired is None else request.unpaired
    # The missing electron has spin down, which adds to the valence spin. In a singlet it has spin
    # up, which cancels the valence spin.
    filled = SpinStart(spaces, solver, frame).columns(electrons + 1, abs(unpaired - 1))
    spaces.open_up(frame)
    hole = _atomic_spinor(search, request.core_hole, up=unpaired == 0)
    overlaps = (builder.metric @ hole).conj().T @ filled
    start = solver.state_of(spaces.determinant(filled @ null_space(overlaps)))
    name = f"{unpaired or 2}/{2 * (unpaired or 2)}"
    search.bookmark.converging(name, Remaining.SCF)
    return Start(start, partial(held_core_hole, search, name), stage=None)


def held_core_hole(search: Search[MoleculeSpaces], name: str, start: ScfState) -> Solution:
    """A core-hole state is a saddle point, so only DIIS may converge it."""
    spaces, request, solver = search.spaces, search.request, search.solver
    assert request.core_hole is not None
    state = solver.by_diis(start, "core hole", solver.tolerance, patience=np.inf)
    atom, hole = parse_core_hole(request.core_hole, spaces.builder.basis)
    subshell = atomic_shell(solver.mean_field, atom, hole.subshell).columns
    overlaps = (spaces.builder.metric @ subshell).conj().T @ state.orbitals.columns()
    missing = hole.subshell.capacity - np.vdot(overlaps, overlaps).real
    lost = None if missing > _HELD else f"the core hole {request.core_hole}"
    return Solution(state, name, lost=lost)


def _atomic_spinor(search: Search[MoleculeSpaces], text: str, up: bool) -> Array:
    """The spinor of the hole's level with the most spin up, or down. By default j = l + ½."""
    spaces = search.spaces
    builder = spaces.builder
    atom, hole = parse_core_hole(text, builder.basis)
    if builder.hamiltonian.relativistic and hole.twice_j is None:
        hole = hole._replace(twice_j=2 * hole.subshell.l + 1)
    columns = hole.spinors(search.solver.mean_field, atom)
    by_spin = eigenpairs(spin_matrix(spaces.spin_axis, columns, builder.metric))[1]
    return columns @ by_spin[:, [-1 if up else 0]]
