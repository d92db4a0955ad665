"""V = J − K for a molecule: the J engine, the exchange kernel, and each atom's own part."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from relpauli.arrays import RealArray
from relpauli.basis import Basis, basis_on
from relpauli.fock.blocks import Blocks, largest_difference, summed
from relpauli.fock.direct.axial.exchange import AxialExchangeEngine
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.direct.slices import Share
from relpauli.fock.direct.symmetrise import Action, averaged, orbit_weights, symmetric_part
from relpauli.fock.distributions import WHOLE
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.spin_average import as_term_needs
from relpauli.fock.term import Term
from relpauli.jit.threads import using
from relpauli.molecule import moved_to
from relpauli.symmetry import identity, linear_frame, point_operations

# With fewer functions than this, an atom's own quartets are cheaper in the general kernels.
_LARGE_ATOM = 45
# With fewer than this in all, symmetry costs more than it saves.
_LARGE_MOLECULE = 60
# What is left of a density after averaging is built without symmetry, so this decides only speed.
_NEARLY_EQUAL = 1e-7


class DirectDriver:
    """Recomputes the integrals in every build, and skips those that the density makes small."""

    def __init__(
        self,
        basis: Basis,
        terms: Sequence[Term],
        speed_of_light: float,
        threads: int,
        symmetry: bool,
        share: Share,
    ) -> None:
        symmetry &= basis.size >= _LARGE_MOLECULE
        frame = linear_frame(basis.molecule) if symmetry else None
        self._turns = [] if frame is None else _turns(basis, frame)
        basis = basis if frame is None else _along_z(basis, frame)
        operations = point_operations(basis.molecule) if symmetry else [identity(basis.molecule)]
        self._threads, self._actions = threads, [Action.of(x, basis) for x in operations]
        sizes = np.bincount(basis.shell_atoms, 2 * basis.momenta + 1).astype(int)
        self._places = [
            slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)
        ]
        # A lone atom comes here only if the user wants the general kernels.
        large = np.flatnonzero(sizes >= _LARGE_ATOM) if len(sizes) > 1 else np.zeros(0, int)
        drivers = {
            x: OneCentreDriver(x, speed_of_light, threads)
            for x in {basis.primitives[k] for k in large}
        }
        self._atoms = {atom: drivers[basis.primitives[atom]] for atom in large}
        self._share = share
        blocks = dict.fromkeys(x.block for term in terms for x in (term.bra, term.ket))
        classes = {
            x: pair_classes(basis, WHOLE[x], speed_of_light, large, self._actions) for x in blocks
        }
        settings = basis, classes, speed_of_light, threads, share
        self._coulomb, self._exchange = CoulombEngine(*settings), ExchangeEngine(*settings)
        self._axial = None if frame is None else AxialExchangeEngine(*settings)

    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks:
        density = {name: density[name] for term in terms for name in term.blocks}
        if not self._turns:
            return self._potential(terms, density, threshold)
        there, back = self._turns
        return back.on_blocks(self._potential(terms, there.on_blocks(density), threshold))

    def _potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks:
        actions, symmetric = symmetric_part(density, self._actions, _NEARLY_EQUAL)
        exchange = self._exchange
        if self._axial is not None:
            axial = self._axial.symmetric_part(symmetric)
            if largest_difference(axial, symmetric) < _NEARLY_EQUAL:
                exchange, symmetric = self._axial, axial
        skeleton = self._skeleton(terms, symmetric, threshold, actions, exchange)
        potential = averaged(skeleton, actions)
        rest = {name: x - symmetric[name] for name, x in density.items()}
        if any(x.any() for x in rest.values()):
            general = self._skeleton(terms, rest, threshold, actions[:1], self._exchange)
            potential = summed(potential, general)
        return potential

    def _skeleton(
        self,
        terms: Sequence[Term],
        density: Blocks,
        threshold: float,
        actions: tuple[Action, ...],
        exchange: ExchangeEngine,
    ) -> Blocks:
        potential = {name: np.zeros_like(x) for name, x in density.items()}
        axial = exchange is self._axial
        with using(self._threads):
            for term in terms:
                coulomb = partial(
                    self._coulomb.matrix, term, threshold=threshold, actions=actions, axial=axial
                )
                for name, block in as_term_needs(term, coulomb, density, threshold).items():
                    potential[name] += block
                for name, block in exchange.matrix(term, density, threshold, actions).items():
                    potential[name] -= block
        weights = orbit_weights(np.array([action.operation.atoms for action in actions]))
        for turn, term in enumerate(terms):
            mine = self._share.of(
                weights * np.isin(np.arange(len(weights)), list(self._atoms)), turn
            )
            for atom in np.flatnonzero(mine):
                place = np.s_[:, self._places[atom], self._places[atom]]
                own = {name: density[name][place] for name in term.blocks}
                for name, block in self._atoms[atom].potential([term], own, threshold).items():
                    potential[name][place] += mine[atom] * block
        return potential


def _along_z(basis: Basis, frame: RealArray) -> Basis:
    molecule = basis.molecule
    return basis_on(moved_to(molecule, np.outer(molecule.positions @ frame[2], [0, 0, 1])), basis)


def _turns(basis: Basis, frame: RealArray) -> list[Action]:
    """Into the frame and back, unless it is the molecule's own."""
    matrices = [] if np.array_equal(frame, np.eye(3)) else [frame, frame.T]
    return [Action.of(identity(basis.molecule)._replace(matrix=x), basis) for x in matrices]
