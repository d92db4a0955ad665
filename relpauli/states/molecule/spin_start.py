"""Where the SCF of a molecule starts, when its spin is given or its symmetry is to be broken.

The guess spreads each atom's open shell evenly over both spins. That puts a d or f level far from
where it lies when it is either full or empty. So the atoms' d and f shells are first given whole
electrons, in the order of the ligand field and with spins as parallel as the multiplicity allows.
The levels of each spin in that field are then filled from below.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree, shortest_path
from scipy.spatial.distance import cdist

from relpauli.arrays import Array, RealArray
from relpauli.errors import InputError
from relpauli.operators.multipoles import multipole_operators
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.frame import Frame
from relpauli.scf.orbitals import Orbitals, ScfState
from relpauli.scf.solver import Solver
from relpauli.spin.kramers import time_reversed
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.unpaired import KramersPairing, spin_matrix
from relpauli.states.guess import AtomicShell, open_inner_shells
from relpauli.states.molecule.spaces import FERMI_WINDOW, MoleculeSpaces

# In bohr. Localised spinors whose centres are closer than this lie on one site.
_SAME_SITE = 1.5
# In Eh. With less hopping than this, the coupling of two sites is below 1e-7 Eh.
_LEAST_HOPPING = 1e-4
# So many random directions are tried in `_localised`.
_DIRECTIONS = 20


class SpinStart:
    """`frame` is that of the guess, in the space of a closed shell."""

    def __init__(self, spaces: MoleculeSpaces, solver: Solver, frame: Frame) -> None:
        self._spaces = spaces
        self._response = solver.fock.rough_response
        self._shells = open_inner_shells(solver.mean_field)
        self._electrons = spaces.builder.basis.molecule.electrons
        levels = frame.all_levels()
        self.most_unpaired = min(self._electrons, len(levels) - self._electrons)
        self._fermi = levels[max(self._electrons - 1, 0)]
        self._levels = levels
        self._spinors = frame.spinors(lambda _, energies: energies < self._highest_needed())

    @property
    def high_spin(self) -> int:
        """The unpaired electrons that Hund's rule gives the atoms' d and f shells."""
        return sum(shell.most_unpaired for shell in self._shells)

    def columns(self, electrons: int, unpaired: int) -> Array:
        if unpaired > min(electrons, len(self._levels) - electrons):
            raise InputError(
                f"{electrons} electrons cannot have multiplicity {unpaired + 1} in the "
                f"{len(self._levels)} independent spinors."
            )
        down = (electrons - unpaired) // 2
        pairs = self._spinors.energies[::2]
        first = min(np.searchsorted(pairs, self._fermi - FERMI_WINDOW), down)
        last = max(np.searchsorted(pairs, self._fermi + FERMI_WINDOW), down + unpaired)
        window = self._spinors.columns[:, 2 * first : 2 * last]
        levels = self._spinors.energies[2 * first : 2 * last]
        fock = np.diag(levels) + self._polarisation(window, levels, unpaired)
        filled = fill_by_spin(self._spaces, window, fock, down + unpaired - first, down - first)
        return np.hstack([self._spinors.columns[:, : 2 * first], window @ filled])

    def orbitals(self, unpaired: int) -> Orbitals:
        return self._spaces.determinant(self.columns(self._electrons, unpaired))

    def _highest_needed(self) -> float:
        """Above the levels of the highest multiplicity."""
        return max(self._fermi + FERMI_WINDOW, self._levels[: 2 * self._electrons + 2][-1]) + 1e-3

    def _polarisation(self, window: Array, levels: RealArray, unpaired: int) -> Array | float:
        """The change of F in the window, when the atoms' shells hold whole electrons."""
        if not self._shells:
            return 0.0
        change = QuaternionMatrix()
        large = slice(2 * self._spaces.builder.basis.size)
        for shell in self._shells:
            spin = min(shell.most_unpaired, unpaired)
            spin += (shell.electrons - spin) % 2
            unpaired = max(unpaired - spin, 0)
            down = (shell.electrons - spin) // 2
            field = self._ligand_field(shell, window, levels)
            mixing = fill_by_spin(self._spaces, shell.columns, field, down + spin, down)
            filled = shell.columns @ mixing
            share = shell.electrons / shell.subshell.capacity
            change += QuaternionMatrix.from_spinors(filled[large], "L")
            change -= QuaternionMatrix.from_spinors(shell.columns[large], "L", share)
        (potential,) = self._response([change])
        found = window[large].conj().T @ (potential @ window[large])
        return found if np.iscomplexobj(window) else found.real

    def _ligand_field(self, shell: AtomicShell, window: Array, levels: RealArray) -> Array:
        """Among the shell's spinors: the energies of the molecular levels most like them."""
        overlaps = window.conj().T @ (self._spaces.builder.metric @ shell.columns)
        weights = np.linalg.norm(overlaps.reshape(len(levels) // 2, -1), axis=1)
        chosen = np.argsort(-np.repeat(weights, 2), kind="stable")[: shell.subshell.capacity]
        left, _, right = np.linalg.svd(overlaps[chosen], full_matrices=False)
        nearest = left @ right
        return nearest.conj().T * levels[chosen] @ nearest


def fill_by_spin(spaces: MoleculeSpaces, columns: Array, fock: Array, up: int, down: int) -> Array:
    """The lowest states of each spin, over `columns`, which are Kramers pairs with this F."""
    by_spin = eigenpairs(-spin_matrix(spaces.spin_axis, columns, spaces.builder.metric))[1]
    filled = []
    for half, count in zip(np.split(by_spin, 2, axis=1), (up, down), strict=True):
        filled.append(half @ eigenpairs(half.conj().T @ fock @ half)[1][:, :count])
    return np.hstack(filled)


def antiferromagnetic(spaces: MoleculeSpaces, state: ScfState) -> Orbitals | None:
    """From a high-spin determinant to Noodleman's broken-symmetry start.

    The unpaired spinors are localised on sites. Kinetic exchange, −4t²/U, favours opposite spins on
    two sites with a hopping integral t. So the spins alternate along the strongest links between
    the sites. It is None if the unpaired electrons share one site, or their sites are not coupled.
    """
    builder = spaces.builder
    orbitals, energies = state.canonical()
    occupied = orbitals.columns()
    pairing = KramersPairing.of(occupied, builder.metric)
    unpaired = pairing.spinors[:, pairing.is_unpaired]
    if unpaired.shape[1] < 2:
        return None
    dipoles = multipole_operators(builder.basis, builder.hamiltonian)
    rotation, centres = _localised(np.array([unpaired.conj().T @ (x @ unpaired) for x in dipoles]))
    unpaired = unpaired @ rotation
    overlaps = occupied.conj().T @ (builder.metric @ unpaired)
    hopping = overlaps.conj().T * np.concatenate(energies) @ overlaps
    is_down = _alternating(centres, np.abs(hopping) ** 2)
    if not is_down.any():
        return None
    flipped = time_reversed(unpaired[:, is_down], builder.basis.size)
    columns = np.hstack([pairing.spinors[:, ~pairing.is_unpaired], unpaired[:, ~is_down], flipped])
    factor = np.linalg.cholesky(columns.conj().T @ (builder.metric @ columns))
    return spaces.determinant(columns @ np.linalg.inv(factor).conj().T)


def _localised(dipoles: Array) -> tuple[Array, RealArray]:
    """A rotation of the spinors, and their centres, from ⟨p|r|q⟩ of shape (3, n, n).

    It diagonalises r·n for several random directions n, and keeps the best by Boys's Σ|⟨r⟩|².
    """
    found = []
    for direction in np.random.default_rng(0).normal(size=(_DIRECTIONS, 3)):
        rotation = eigenpairs(np.tensordot(direction, dipoles, 1))[1]
        found.append(
            (rotation, np.einsum("pi,kpq,qi->ik", rotation.conj(), dipoles, rotation).real)
        )
    return max(found, key=lambda x: np.sum(x[1] ** 2))


def _alternating(centres: RealArray, squared_hopping: RealArray) -> Array:
    """Which spinors are to have spin down."""
    count, sites = connected_components(cdist(centres, centres) < _SAME_SITE)
    members = sites[:, None] == np.arange(count)
    links = np.triu(members.T @ squared_hopping @ members, 1)
    links[links < _LEAST_HOPPING**2] = 0
    weakness = np.divide(1, links, out=np.zeros_like(links), where=links > 0)
    steps = shortest_path(minimum_spanning_tree(weakness), directed=False, unweighted=True)
    first_linked = np.isfinite(steps).argmax(axis=1)
    return (steps[np.arange(count), first_linked] % 2 == 1)[sites]
