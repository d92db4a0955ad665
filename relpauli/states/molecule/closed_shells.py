"""A molecule's closed shell: its aufbau filling, and cheap tests of whether to look further."""

import numpy as np

from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Aufbau, Frame, lowest_levels
from relpauli.scf.orbitals import UNOCCUPIED, ScfState
from relpauli.scf.solver import Solver
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import on_unit
from relpauli.states.guess import valence_spinors
from relpauli.states.molecule.fragments import align_fermi_levels, fragments_of
from relpauli.states.molecule.spaces import MoleculeSpaces

# In Eh. Exchange can outweigh a smaller HOMO–LUMO gap than this in the guess, as in CH₂ and NiF₂,
SMALL_GAP_OF_GUESS = 0.15
# or than this in the converged Hartree–Fock state, as in TiO.
_SMALL_GAP = 0.3
# The same for a pure functional, whose gap is smaller since it is about an excitation energy.
_SMALL_KOHN_SHAM_GAP = 0.07
# In Eh. A triplet that is estimated below this may relax to below the closed shell.
_LOW_TRIPLET = 0.1
# So many of the lowest antibonding orbitals are tried in that estimate.
_ANTIBONDING_ORBITALS = 3
# A virtual spinor is antibonding, and not diffuse, if it overlaps the atoms' own by this much.
_VALENCE_OVERLAP = 0.5
# In Eh. Levels closer than this are degenerate.
_TIE = 1e-6


def closed_shell_of_guess(
    spaces: MoleculeSpaces, solver: Solver, frame: Frame
) -> tuple[ScfState, Frame]:
    """The aufbau closed shell of the guess, and the canonical basis that it is taken from."""
    builder = spaces.builder
    electrons = builder.basis.molecule.electrons
    if builder.hamiltonian.relativistic and aufbau_gap(frame, electrons) < _TIE:
        frame.clear()
        fock = solver.fock.matrix_of_guess() + _tie_breaker(builder)
        frame = solver.diagonalised(spaces.closed_shell[-1], fock)
        align_fermi_levels(frame)
    frame.fill(lowest_levels(frame.space, [electrons // frame.space.blocks[0].copies]), ())
    return solver.state_of(frame.orbitals()), frame


def refilling(closed: ScfState) -> Aufbau | None:
    """The rule to occupy the lowest levels anew during the SCF. Far fragments get none.

    Each pair of electrons that moved between them would reverse the order of their levels.
    """
    space = closed.orbitals.space
    if len(fragments_of(space.builder.basis.molecule)) > 1:
        return None
    return lowest_levels(space, list(map(len, closed.orbitals.shells)))


def aufbau_gap(frame: Frame, electrons: int) -> float:
    """The HOMO–LUMO gap if the lowest levels are filled."""
    levels = frame.all_levels()
    return np.diff(levels)[electrons - 1] if 0 < electrons < len(levels) else np.inf


def homo_lumo_gap(frame: Frame) -> float:
    """It is negative if a virtual level lies below an occupied one."""
    homo = -np.inf
    lumo = np.inf
    for part in frame.blocks:
        energies = part.energies[part.block.negative :]
        is_virtual = part.shells[part.block.negative :] == UNOCCUPIED
        homo = energies[~is_virtual].max(initial=homo)
        lumo = energies[is_virtual].min(initial=lumo)
    return lumo - homo


def has_small_gap(solver: Solver, closed: ScfState) -> bool:
    exact = solver.mean_field.method.exact_exchange
    small = exact * _SMALL_GAP + (1 - exact) * _SMALL_KOHN_SHAM_GAP
    return homo_lumo_gap(solver.frame_at(closed)) < small


def may_have_low_triplet(spaces: MoleculeSpaces, solver: Solver, closed: ScfState) -> bool:
    """Whether a triplet may lie low despite a wide gap, as in ozone or a stretched F₂.

    Their orbitals are compact, so the electron and the hole attract each other strongly.
    The estimate is ε_a − ε_i − x (aa|ii), with the fraction x of exact exchange, and needs no K
    build. The particle a is one of the lowest antibonding orbitals. The hole i is the mixture of
    occupied spinors that makes the estimate lowest.
    """
    builder = spaces.builder
    frame = solver.frame_at(closed)
    exact = solver.mean_field.method.exact_exchange
    if not exact:
        return homo_lumo_gap(frame) < _LOW_TRIPLET
    occupied = frame.spinors(lambda shells, _: shells != UNOCCUPIED)
    virtual = frame.spinors(lambda shells, _: shells == UNOCCUPIED)
    overlaps = virtual.columns.conj().T @ (builder.metric @ valence_spinors(solver.mean_field))
    mixtures, sizes, _ = np.linalg.svd(overlaps, full_matrices=False)
    mixtures = mixtures[:, sizes > _VALENCE_OVERLAP]
    energies, rotation = eigenpairs(mixtures.conj().T * virtual.energies @ mixtures)
    one_of_each_pair = slice(0, 2 * _ANTIBONDING_ORBITALS, 2)
    large = slice(2 * builder.basis.size)
    particles = virtual.columns[large] @ (mixtures @ rotation[:, one_of_each_pair])
    del virtual  # Its memory is needed for the builds of J.
    if not particles.size or not occupied.energies.size:
        return False
    charges = [QuaternionMatrix.time_even_from_spinors(x[:, None], "L") for x in particles.T]
    holes = occupied.columns[large]
    estimates = []
    for energy, potential in zip(
        energies[one_of_each_pair], solver.fock.rough_coulomb(charges), strict=True
    ):
        fock = np.diag(occupied.energies) + exact * holes.conj().T @ (potential @ holes)
        estimates.append(energy - eigenpairs(fock)[0][-1])
    return min(estimates) < _LOW_TRIPLET


def _tie_breaker(builder: PrimitiveBuilder) -> QuaternionMatrix:
    """A weak, random spin–orbit coupling i σ_z A, which splits a level into Kramers pairs.

    A pair of complex orbitals is spread over the level, so it repels itself less than a real one.
    """
    overlap = builder.metric["LL"][0]
    random = np.random.default_rng(0).normal(size=overlap.shape)
    return QuaternionMatrix(LL=on_unit(-100 * _TIE * overlap @ (random - random.T) @ overlap, 3))
