"""An atom's state: first the spherical average, then, if asked for, the best determinant."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from relpauli.arrays import Array
from relpauli.errors import InputError
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.lbfgs import Lbfgs
from relpauli.scf.orbitals import Orbitals, ScfState
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.spinors import Solution
from relpauli.spin.matrices import BlockMatrix
from relpauli.states.atom.fillings import Filling, explicit_filling, hund_filling, jj_filling
from relpauli.states.atom.spaces import AtomSpaces
from relpauli.states.atom.spherical import (
    departure_warnings,
    follows_its_levels,
    lowest_configuration,
    natural_subshell,
    spherical_guess,
    subshell_spinors,
)
from relpauli.states.request import ROUGH_TOLERANCE, Request, shells_of
from relpauli.states.search import Bookmark, Remaining, Search, Start, degeneracy_warning
from relpauli.system.basis import Basis
from relpauli.system.configurations import (
    Configuration,
    filled_from_below,
    fitted_to,
    format_configuration,
    ground_configuration,
    has_inner_hole,
    open_subshells,
    parse_configuration,
)
from relpauli.system.molecule import Atom

# The gradient at which a perturbed state has shown whether it falls lower.
_STABILITY_TOLERANCE = 1e-4


def atomic_configuration(spaces: AtomSpaces, text: str | None, charge: int) -> Configuration:
    """The configuration in `text`, or else the ground one as far as the basis has room for it."""
    functions = {l: radial[1][0].shape[1] for l, radial in spaces.radial_vectors.items()}
    return _configuration(spaces.builder.basis.molecule.atoms[0], functions, text, charge)


def check_atomic_request(request: Request, basis: Basis) -> None:
    """Refuse a bad request before any integral is computed."""
    # Linear dependence may remove some of these later, so `atomic_start` checks again.
    if basis.contraction == "none":
        functions = dict(Counter(basis.momenta.tolist()))
    else:
        functions = {x.l: x.size for x in basis._functions[0]}
    if request.check_stability:
        raise InputError(
            "check_stability is for molecules. An atom's search has a test of its own."
        )
    if request.core_hole is not None:
        raise InputError('Name an atom\'s core hole by its configuration, such as "1s1 2s2 2p6".')
    molecule = basis.molecule
    configuration = _configuration(
        molecule.atoms[0], functions, request.configuration, molecule.charge
    )
    open_shells = open_subshells(configuration)
    request.check_open_shells(shells_of(open_shells))
    if request.named_spinors:
        explicit_filling(request.named_spinors, open_shells)


def _configuration(
    atom: Atom, functions: dict[int, int], text: str | None, charge: int
) -> Configuration:
    if text is None:
        return fitted_to(ground_configuration(atom.nuclear_charge, charge), functions)
    configuration = parse_configuration(text)
    electrons = atom.nuclear_charge - charge
    if (count := sum(configuration.values())) != electrons:
        raise InputError(
            f"The configuration {text!r} has {count} electrons, and the atom has {electrons}."
        )
    if missing := [
        shell for shell in configuration if shell.radial_nodes >= functions.get(shell.l, 0)
    ]:
        raise InputError(f"The basis has too few functions for a {missing[0]} subshell.")
    return configuration


def atomic_start(search: Search[AtomSpaces], density: BlockMatrix | None) -> Start:
    """The spherical average, from a guess's density if there is one."""
    spaces, request, solver = search.spaces, search.request, search.solver
    molecule = spaces.builder.basis.molecule
    charge = molecule.charge
    usual = atomic_configuration(spaces, request.configuration, charge)
    configuration = usual
    may_differ = follows_its_levels(molecule.atoms[0].nuclear_charge, charge, request.average)
    if request.configuration is None and usual and may_differ:
        configuration = lowest_configuration(spaces, solver.mean_field, usual)
    name = format_configuration(configuration)
    open_shells = open_subshells(configuration)
    request.check_open_shells(shells_of(open_shells))
    by_j = request.average and request.filling == "jj"
    state, aufbau = spherical_guess(spaces, solver, configuration, density, by_j)
    if request.average or not open_shells:
        search.bookmark.converging(name, Remaining.SCF)
        warnings = departure_warnings(charge, usual, configuration)
        then = partial(Solution, configuration=name, warnings=warnings)
        return Start(state, then, "spherical", aufbau)
    search.bookmark.converging(name, Remaining.SEARCH)
    then = partial(_lowest_determinant, search, configuration)
    tolerance = max(10 * ROUGH_TOLERANCE, solver.tolerance)
    return Start(state, then, "spherical", aufbau, tolerance=tolerance)


def _lowest_determinant(
    search: Search[AtomSpaces], configuration: Configuration, average: ScfState
) -> Solution:
    spaces, request, solver = search.spaces, search.request, search.solver
    open_shells = open_subshells(configuration)
    spinors = {x: subshell_spinors(spaces, solver.frame_at(average), x) for x in open_shells}
    flips = request.flips_in(shells_of(open_shells))
    candidates = {}
    for label, filling in _fillings(spaces, request, open_shells, flips).items():
        columns = [average.orbitals.columns(), *(spinors[x] @ filling[x] for x in open_shells)]
        orbitals = Orbitals.projected(spaces.axial, [np.hstack(columns)])
        assert orbitals is not None, "Every filling conserves m and parity."
        candidates[label] = orbitals
    determinants = AtomDeterminants(spaces, solver, configuration, list(spinors.values()))
    state = determinants.best_of(candidates)
    # With relativity, a descent from low spin would end at high spin.
    would_flip = spaces.builder.hamiltonian.relativistic and flips > 0
    is_free = request.filling is None and not would_flip
    if is_free and _can_descend(configuration):
        return determinants.stable_solution(state, search.bookmark)
    return determinants.solution(state)


def continued_atom(
    search: Search[AtomSpaces], state: ScfState, configuration: Configuration, remaining: Remaining
) -> Start:
    """A start from the determinant of an earlier result, in the symmetry that it has."""
    spaces, solver = search.spaces, search.solver
    occupied = state.orbitals.columns()
    shells = [natural_subshell(spaces, occupied, x) for x in open_subshells(configuration)]
    determinants = AtomDeterminants(spaces, solver, configuration, shells)
    if remaining is Remaining.STABILITY:
        then = partial(determinants.stable_solution, bookmark=search.bookmark)
        return Start(state, then, soft_shells=shells)
    has_lost_m = len(state.orbitals.space.blocks) <= 4  # Parity and spin, at most.
    if has_lost_m and _can_descend(configuration):
        descend = partial(
            solver.minimise, stage="descent", soft_shells=shells, tolerance=solver.tolerance
        )
        return Start(state, lambda x: determinants.solution(descend(x)), stage=None)
    return Start(state, determinants.solution, soft_shells=shells)


def _can_descend(configuration: Configuration) -> bool:
    """Whether there is a degenerate open shell, and no hole for an electron to fall into."""
    return any(s.l for s in open_subshells(configuration)) and not has_inner_hole(configuration)


def _fillings(
    spaces: AtomSpaces, request: Request, open_shells: Configuration, flips: int
) -> dict[str, Filling]:
    if request.named_spinors:
        return {"filling": explicit_filling(request.named_spinors, open_shells)}
    fillings = {"hund": hund_filling(open_shells, flips), "jj": jj_filling(open_shells)}
    if request.filling is not None:
        return {request.filling: fillings[request.filling]}
    hund, jj = fillings.values()
    are_alike = all(np.allclose(hund[s] @ hund[s].T, jj[s] @ jj[s].T) for s in jj)
    if are_alike or flips or not spaces.builder.hamiltonian.relativistic:
        del fillings["jj"]
    return fillings


@dataclass(frozen=True)
class AtomDeterminants:
    """The search for the lowest determinant of an atom's open shell."""

    spaces: AtomSpaces
    solver: Solver
    configuration: Configuration
    soft_shells: Sequence[Array]
    """The open subshells, as columns."""

    def best_of(self, candidates: Mapping[str, Orbitals]) -> ScfState:
        """Converge each filling roughly, and the lowest fully."""
        tolerance = ROUGH_TOLERANCE if len(candidates) > 1 else 0.0
        states = {
            name: self._converge(self.solver.state_of(orbitals), name, tolerance)
            for name, orbitals in candidates.items()
        }
        name = min(states, key=lambda x: (not self._has_configuration(states[x]), states[x].energy))
        if states[name].gradient_norm < self.solver.tolerance:
            return states[name]
        return self._converge(states[name], name, 0.0)

    def stable_solution(self, state: ScfState, bookmark: Bookmark) -> Solution:
        """`state`, or a lower one of the same configuration with less symmetry."""
        bookmark.comparing(state, descending=True)
        try:
            lower = self._minimum_below(state)
        except OutOfIterationsError as stop:
            if stop.state.lies_below(state):
                raise
            warning = "The iterations ran out while the stability of this state was checked."
            return self.solution(state, warning)
        if lower is None or self._has_configuration(lower):
            return self.solution(lower or state)
        drop = state.energy - lower.energy
        warning = f"This state is unstable: another configuration lies {drop:.6f} Eh below."
        return self.solution(state, warning)

    def solution(self, state: ScfState, *warnings: str) -> Solution:
        """A state that has lost the configuration is named by the one that it has now."""
        configuration = self.configuration
        name = format_configuration(configuration)
        shells = [(str(s), n, s.capacity) for s, n in open_subshells(configuration).items() if s.l]
        if shells:
            warnings = (degeneracy_warning(*shells[-1]), *warnings)
        if self._has_configuration(state):
            return Solution(state, name, warnings)
        lost = f"the configuration {name}"
        counts = self._electrons_by_l(state)
        if sum(counts.values()) == sum(configuration.values()):
            name = format_configuration(filled_from_below(counts))
        return Solution(state, name, warnings, lost=lost)

    def _converge(self, start: ScfState, stage: str, tolerance: float) -> ScfState:
        tolerance = max(tolerance, self.solver.tolerance)
        found = self.solver.converge(
            start, stage, soft_shells=self.soft_shells, tolerance=tolerance
        )
        if self._has_configuration(start) and not self._has_configuration(found):
            held = self.solver.by_diis(start, stage, tolerance)
            return held if held.converged(tolerance) and self._has_configuration(held) else found
        return found

    def _minimum_below(self, state: ScfState) -> ScfState | None:
        """Where a state falls once its symmetry is broken, or None if it is stable.

        If the descent restores parity, it goes on in the parity blocks, which are cheaper.
        """
        solver = self.solver
        space = self.spaces.general
        start = solver.revisited(state)
        if space is not state.orbitals.space:
            orbitals = Orbitals.projected(space, [state.orbitals.columns()])
            assert orbitals is not None, "A state fits every space with less symmetry than its own."
            start = solver.state_of(orbitals)
        lbfgs = Lbfgs(solver.frame_at(start), self.soft_shells)
        tolerance = max(_STABILITY_TOLERANCE, solver.tolerance)
        rough = solver.iterate(solver.state_of(lbfgs.perturbed()), lbfgs, "stability", tolerance)
        if not rough.lies_below(state):
            return None
        columns = [rough.orbitals.columns()]
        if within := Orbitals.projected(self.spaces.parity, columns, (), _STABILITY_TOLERANCE):
            start = solver.state_of(within)
            return solver.minimise(start, "stability", self.soft_shells, solver.tolerance)
        return solver.iterate(rough, lbfgs, "stability", solver.tolerance)

    def _has_configuration(self, state: ScfState) -> bool:
        return all(
            count == sum(n for shell, n in self.configuration.items() if shell.l == l)
            for l, count in self._electrons_by_l(state).items()
        )

    def _electrons_by_l(self, state: ScfState) -> dict[int, int]:
        """How many of a determinant's spinors have more than half their weight in each l."""
        builder = self.spaces.builder
        occupied = state.orbitals.columns()
        shape = (len(builder.components), builder.spinors.size, occupied.shape[1])
        columns = occupied.reshape(shape)
        images = (builder.metric @ occupied).reshape(shape)
        counts = {}
        for l, rows in builder.spinors.slices.items():
            shares = np.sum(columns[:, rows].conj().swapaxes(1, 2) @ images[:, rows], axis=0)
            counts[l] = int(np.sum(eigenpairs(shares)[0] > 0.5))
        return counts
