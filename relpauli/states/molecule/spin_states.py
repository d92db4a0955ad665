"""The search for a molecule's lowest spin state.

From the state of the guess it climbs to higher multiplicities, and steps down to lower ones, while
the energy falls. If an open shell is then the lowest, its broken-symmetry states are tried too. So
a closed shell gives way only to a higher multiplicity, and never to its own spin-polarised form.
"""

from functools import cached_property

from relpauli.scf.frame import Frame
from relpauli.scf.orbitals import Orbitals, ScfState
from relpauli.scf.spinors import Solution
from relpauli.spin.unpaired import KramersPairing
from relpauli.states.guess import superposed_atoms
from relpauli.states.molecule.closed_shells import closed_shell_of_guess, homo_lumo_gap, refilling
from relpauli.states.molecule.determinants import Determinants, SpinFlip
from relpauli.states.molecule.open_shells import degeneracy_warnings, name_for
from relpauli.states.molecule.spaces import MoleculeSpaces
from relpauli.states.molecule.spin_start import SpinStart, antiferromagnetic
from relpauli.states.search import Remaining, Search
from relpauli.system.configurations import CLOSED_SHELL

# In Eh. If a spin flip costs less than this before the orbitals relax, it may gain once they do.
_RELAXATION = 0.06
# The orbital gradient at which a trial state shows whether it can be the lowest.
_TRIAL_TOLERANCE = 5e-3
# In Eh. A trial this near to the lowest may win once its instabilities are followed,
_CONTENDER = 0.05
# and a roughly converged minimum this near may win once it is converged fully.
_NEAR_TIE = 1e-4


class SpinSearch:
    """Tries other multiplicities, from a state that is converged at least roughly."""

    def __init__(self, search: Search[MoleculeSpaces], determinants: Determinants) -> None:
        self._spaces = search.spaces
        self._request = search.request
        self._solver = search.solver
        self._bookmark = search.bookmark
        self._determinants = determinants
        self._closed: ScfState | None = None
        self._open: dict[int, ScfState] = {}
        """The lowest unrestricted determinant so far, for each value of 2S."""
        self._minima: list[ScfState] = []

    def from_closed_shell(self, closed: ScfState) -> Solution:
        self._closed = closed
        self._bookmark.comparing(closed)
        self._climb(closed, 0)
        self._minimise_contenders()
        return self._lowest(CLOSED_SHELL)

    def from_open_shell(self, state: ScfState, name: str) -> Solution:
        if not self._request.leaves_spin_open:
            return self._finished(self._determinants.minimum(state), name)
        self._bookmark.comparing(state)
        self._climb(state, self._keep(state))
        self._minimise_contenders()
        self._step_down(min(self._open))
        self._minimise_contenders()
        return self._lowest(name)

    def _climb(self, state: ScfState, unpaired: int) -> None:
        """Raise 2S to what Hund's rule gives the atoms' d and f shells, and on while E falls."""
        flip = self._determinants.spin_flip(state)
        if not self._may_pay(flip):
            return
        high_spin = self._start.high_spin
        while unpaired + 2 <= self._start.most_unpaired:
            unpaired += 2
            trials = []
            if high_spin or flip is None:
                trials.append(self._trial(self._start.orbitals(unpaired)))
            if flip is not None and all(x.energy > state.energy + flip.energy for x in trials):
                trials.append(self._trial(flip.orbitals))
            higher = min(trials, key=lambda x: x.energy)
            if not higher.lies_below(state) and unpaired >= high_spin:
                return
            state = higher
            flip = self._determinants.spin_flip(state)
            if not self._may_pay(flip) and unpaired >= high_spin:
                return

    def _may_pay(self, flip: SpinFlip | None) -> bool:
        return flip is not None and (flip.energy < _RELAXATION or self._request.lowest)

    def _step_down(self, unpaired: int) -> None:
        """The levels of a guess can be degenerate by accident, and then give too much spin."""
        lowest = self._least_energy()
        is_falling = self._open[unpaired].energy < lowest + _NEAR_TIE
        while unpaired >= 2 and (is_falling or self._request.lowest):
            unpaired -= 2
            if unpaired:
                energy = self._trial(self._start.orbitals(unpaired)).energy
            else:
                self._closed = self._closed_trial()
                energy = self._closed.energy
            is_falling = energy < lowest
            lowest = min(lowest, energy)

    def _lowest(self, name: str) -> Solution:
        best = min(self._open.values(), key=lambda x: x.energy, default=None)
        if best is not None and (self._closed is None or best.energy < self._closed.energy):
            self._try_broken_symmetry(best)
        # In a tie, the earlier wins: a closed shell, and then the highest spin.
        found = []
        least = self._least_energy()
        if self._closed is not None and self._closed.energy < least + _NEAR_TIE:
            self._closed = self._determinants.converged_closed_shell(self._closed)
            found.append(Solution(self._closed, CLOSED_SHELL))
        for unpaired, state in sorted(self._open.items(), reverse=True):
            if state.energy < least + _NEAR_TIE:
                found.append(self._finished(state, name))
                self._open[unpaired] = found[-1].state
        winner = found[0]
        for other in found[1:]:
            winner = other if other.state.lies_below(winner.state) else winner
        return self._with_energies(winner)

    def _minimise_contenders(self) -> None:
        cutoff = self._least_energy() + _CONTENDER
        for unpaired, state in list(self._open.items()):
            if state.energy < cutoff and state not in self._minima:
                del self._open[unpaired]
                self._minima.append(self._determinants.minimum(state))
                self._keep(self._minima[-1])

    def _try_broken_symmetry(self, high_spin: ScfState) -> None:
        """Flip the spins of some sites, and follow the closed shell's triplet instability."""
        if self._determinants.spin_excess(high_spin) < 2:
            return
        if (start := antiferromagnetic(self._spaces, high_spin)) is not None:
            trial = self._converged_trial(start)
            is_contender = trial.energy < high_spin.energy + _CONTENDER
            self._keep(self._determinants.minimum(trial) if is_contender else trial)
        if self._closed is not None:
            parted = self._determinants.stable(self._closed, open_like=high_spin)
            if parted is not self._closed:
                self._keep(parted)

    def _trial(self, start: Orbitals) -> ScfState:
        self._keep(state := self._converged_trial(start))
        return state

    def _converged_trial(self, start: Orbitals) -> ScfState:
        state = self._solver.state_of(start)
        unpaired = self._determinants.spin_excess(state)
        stage = f"multiplicity {unpaired + 1}" if unpaired else "broken symmetry"
        return self._determinants.roughly_converged(state, stage, _TRIAL_TOLERANCE)

    def _closed_trial(self) -> ScfState:
        solver = self._solver
        tolerance = max(_TRIAL_TOLERANCE, solver.tolerance)
        start, frame = closed_shell_of_guess(self._spaces, solver, self._frame_of_guess())
        state = solver.converge(start, "closed shell", refilling(start), (), tolerance, frame)
        is_high = state.energy > self._least_energy() + _CONTENDER
        if is_high and homo_lumo_gap(solver.frame_at(state)) > 0:
            return state
        state = self._determinants.converged_closed_shell(state, roughly=True)
        return self._determinants.lowest_closed_shell(state)

    def _keep(self, state: ScfState) -> int:
        """Keep a state if it is the lowest of its 2S, which spin–orbit coupling may have changed.

        Returns that 2S.
        """
        unpaired = self._determinants.spin_excess(state)
        if unpaired not in self._open or state.energy < self._open[unpaired].energy - _NEAR_TIE:
            self._open[unpaired] = state
        return unpaired

    def _least_energy(self) -> float:
        return min(x.energy for x in (self._closed, *self._open.values()) if x is not None)

    @cached_property
    def _start(self) -> SpinStart:
        return SpinStart(self._spaces, self._solver, self._frame_of_guess())

    def _frame_of_guess(self) -> Frame:
        self._solver.set_guess(superposed_atoms(self._solver.mean_field))
        return self._spaces.frame_of_guess(self._solver)

    def _finished(self, minimum: ScfState, name: str) -> Solution:
        if self._request.configuration is None:
            pairing = KramersPairing.of(minimum.orbitals.columns(), self._spaces.builder.metric)
            name = name_for(int(pairing.is_unpaired.sum()), name)
        if self._closed is None and len(self._open) <= 1:  # It has no rival.
            self._bookmark.converging(name, Remaining.SCF)
        state = self._determinants.converged_minimum(minimum)
        return Solution(state, name, degeneracy_warnings(name))

    def _with_energies(self, winner: Solution) -> Solution:
        energies = {unpaired + 1: x.energy for unpaired, x in sorted(self._open.items())}
        closed = self._closed
        if closed is not None:
            if winner.state is not closed:
                note = _closed_shell_note(closed.energy, energies)
                winner = winner._replace(warnings=(note, *winner.warnings))
            if winner.state is not self._open.get(0):
                energies = dict(sorted((energies | {1: closed.energy}).items()))
        return winner._replace(spin_states=energies) if len(energies) > 1 else winner


def _closed_shell_note(closed_energy: float, energies: dict[int, float]) -> str:
    """`energies` are those of the unrestricted determinants, by multiplicity."""
    others = ", ".join(
        f"{f'multiplicity {m}' if m > 1 else 'the broken-symmetry singlet'} at {energy:.6f}"
        for m, energy in energies.items()
    )
    return (
        f"This is the lowest state found, and an open shell. The closed shell is at "
        f"{closed_energy:.6f} Eh, {others}. Exact exchange favours high spin, so the true order "
        "may differ. multiplicity=1 gives the closed shell."
    )
