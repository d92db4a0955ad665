"""Whether a molecule's state is the one to return: another spin, or an instability, may lie lower.

An open shell goes on to what is lower. A closed shell stays, with a warning, since Hartree–Fock
favours high spin. It gives way only if the lowest state is asked for, or its fragments are apart.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from relpauli.arrays import Array
from relpauli.scf.orbitals import ScfState
from relpauli.scf.solver import OutOfIterationsError, Progress, Solver
from relpauli.scf.spinors import Solution
from relpauli.spin.unpaired import KramersPairing, excess_of_one_spin
from relpauli.states.determinants import Determinants
from relpauli.states.guess import superposed_atoms
from relpauli.states.molecule_spaces import MoleculeSpaces
from relpauli.states.open_shells import CLOSED_SHELL, degeneracy_warnings, name_for
from relpauli.states.request import Request
from relpauli.states.spin_start import SpinStart
from relpauli.system.molecule import Molecule

# In Eh. If turning a spin over costs less than this, relaxation may make it pay.
_RELAXATION = 0.06
# In Eh. A spin state this near to the lowest may win once its instabilities are followed.
_CONTENDER = 0.03
# In bohr. No bond is this long.
_FAR_APART = 7.5
_INHERITED = "As found for its guess: "
_LOWER_SPIN = "A state of multiplicity"
_UNSTABLE = (
    "This closed shell is unstable: a determinant with less symmetry, or with its pairs parted, "
    'lies lower. To look for it, name the levels around the gap, as with configuration="2/4".'
)
_OUT_OF_ITERATIONS = (
    "The iterations ran out while other spin states were tried, and one of them may lie lower."
)


def has_distant_fragments(molecule: Molecule) -> bool:
    positions = molecule.positions[molecule.nuclear_charges > 0]
    links = minimum_spanning_tree(cdist(positions, positions)).data
    return bool(links.max(initial=0) > _FAR_APART)


def inherited_doubts(warnings: Sequence[str]) -> tuple[str, ...]:
    """Those of a guess's warnings that still hold for a state that continues it untested."""
    texts = (x.removeprefix(_INHERITED) for x in warnings)
    doubts = (_UNSTABLE, _OUT_OF_ITERATIONS, _LOWER_SPIN)
    return tuple(_INHERITED + x for x in texts if x.startswith(doubts))


class Examination:
    """Of a state that is converged: fully if it is a closed shell, and else at least roughly."""

    def __init__(
        self,
        spaces: MoleculeSpaces,
        request: Request,
        solver: Solver,
        soft_shells: Sequence[Array] = (),
    ) -> None:
        self._spaces = spaces
        self._request = request
        self._solver = solver
        self._determinants = Determinants(spaces, request, solver, soft_shells)

    def of_closed_shell(self, state: ScfState) -> Solution:
        solver = self._solver
        closed = Solution(state, CLOSED_SHELL)
        solver.progress = solver.progress._replace(on_trial=state)
        try:
            return self._instead_of(closed)
        except OutOfIterationsError:
            return closed._replace(warnings=(_OUT_OF_ITERATIONS,))

    def of_open_shell(self, state: ScfState, name: str) -> Solution:
        if self._may_gain_by_spin(state):
            self._solver.progress = self._solver.progress._replace(on_trial=state)
            return self._lowest_of(self._ladder(state), name)
        return self._minimum(state, name)

    def _instead_of(self, closed: Solution) -> Solution:
        request = self._request
        state = closed.state
        if request.leaves_spin_open and has_distant_fragments(self._spaces.builder.basis.molecule):
            parted, warnings = self._determinants.stable(state)
            if parted is not state:
                found = self.of_open_shell(parted, CLOSED_SHELL)
                return found._replace(warnings=warnings + found.warnings)
        if self._may_gain_by_spin(state):
            states = self._ladder(state)
            unpaired = min(states, key=lambda x: states[x].energy)
            if request.lowest:
                closed = self._lowest_of(states, CLOSED_SHELL)
                if closed.state is not state:
                    return closed
            elif unpaired:
                drop = state.energy - states[unpaired].energy
                return closed._replace(warnings=(_lower_spin_warning(unpaired + 1, drop),))
        if self._determinants.is_stable(state):
            return closed
        return closed._replace(warnings=(_UNSTABLE,))

    def _may_gain_by_spin(self, state: ScfState) -> bool:
        if not self._request.leaves_spin_open:
            return False
        return self._request.lowest or self._determinants.spin_flip_energy(state) < _RELAXATION

    def _ladder(self, first: ScfState) -> dict[int, ScfState]:
        """By unpaired electrons: `first`, and higher spins until the energy rises for good."""
        spaces = self._spaces
        solver = self._solver
        unpaired = excess_of_one_spin(first.orbitals.columns(), spaces.builder.metric)
        states = {unpaired: first}
        solver.fock.update([superposed_atoms(spaces.builder)])
        start = SpinStart(spaces, solver, spaces.frame_of_guess(solver))
        if self._request.lowest:
            for lower in range(2 - unpaired % 2, unpaired, 2):
                states[lower] = self._rung(start, lower)
        while unpaired + 2 <= start.most_unpaired:
            unpaired += 2
            states[unpaired] = self._rung(start, unpaired)
            rising = states[unpaired].energy > states[unpaired - 2].energy
            if rising and unpaired >= start.high_spin:
                break
        return dict(sorted(states.items()))

    def _rung(self, start: SpinStart, unpaired: int) -> ScfState:
        stage = f"multiplicity {unpaired + 1}"
        return self._determinants.roughly_lowest({stage: start.orbitals(unpaired)})

    def _lowest_of(self, states: dict[int, ScfState], name: str) -> Solution:
        least = min(state.energy for state in states.values())
        found = {}
        for unpaired, state in states.items():
            if state.orbitals.space in self._spaces.paired:
                found[unpaired + 1] = Solution(state, CLOSED_SHELL)
            elif state.energy < least + _CONTENDER:
                found[unpaired + 1] = self._minimum(state, name)
        energies = {unpaired + 1: state.energy for unpaired, state in states.items()}
        energies |= {multiplicity: x.state.energy for multiplicity, x in found.items()}
        return min(found.values(), key=lambda x: x.state.energy)._replace(spin_states=energies)

    def _minimum(self, start: ScfState, name: str) -> Solution:
        state, warnings = self._determinants.stable(start)
        if state is not start:
            state = self._determinants.across_the_axis_if_lower(state)
        pairing = KramersPairing.of(state.orbitals.columns(), self._spaces.builder.metric)
        if self._request.configuration is None:
            name = name_for(int(np.count_nonzero(pairing.is_unpaired)), name)
        if self._solver.progress.on_trial is None:
            self._solver.progress = Progress(name, "scf")
        state = self._determinants.converged_minimum(state)
        return Solution(state, name, degeneracy_warnings(name) + warnings)


def _lower_spin_warning(multiplicity: int, drop: float) -> str:
    return (
        f"{_LOWER_SPIN} {multiplicity} lies at least {drop:.4f} Eh below this closed "
        f"shell. Ask for multiplicity={multiplicity} to have it, or for 1 to keep this one."
    )
