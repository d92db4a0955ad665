"""V = J − K for a molecule: the J engine, the exchange kernel, and each atom's own part."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from relpauli.basis import Basis
from relpauli.fock.blocks import Blocks, summed
from relpauli.fock.direct.axial.exchange import AxialExchangeEngine
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.direct.slices import Share
from relpauli.fock.direct.symmetrise import Action, averaged, orbit_weights
from relpauli.fock.direct.usable_symmetry import UsableSymmetry
from relpauli.fock.distributions import WHOLE
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.spin_average import as_term_needs
from relpauli.fock.term import Term
from relpauli.jit.threads import using

# With fewer functions than this, an atom's own quartets are cheaper in the general kernels.
_LARGE_ATOM = 45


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
        self._threads, self._symmetry = threads, UsableSymmetry(basis, symmetry)
        basis, actions = self._symmetry.basis, self._symmetry.actions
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
        classes = {x: pair_classes(basis, WHOLE[x], speed_of_light, large, actions) for x in blocks}
        settings = basis, classes, speed_of_light, threads, share
        self._coulomb, self._exchange = CoulombEngine(*settings), ExchangeEngine(*settings)
        self._axial = AxialExchangeEngine(*settings)

    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks:
        """The symmetric part of the density takes the shortcuts, and what is left takes none."""
        density = self._symmetry.into_frame({x: density[x] for term in terms for x in term.blocks})
        symmetric, actions, axial = self._symmetry.symmetric_part(density)
        skeleton = self._skeleton(terms, symmetric, threshold, actions, axial)
        potential = averaged(skeleton, actions)
        rest = {name: x - symmetric[name] for name, x in density.items()}
        if any(x.any() for x in rest.values()):
            general = self._skeleton(terms, rest, threshold, actions[:1], False)
            potential = summed(potential, general)
        return self._symmetry.out_of_frame(potential)

    def _skeleton(
        self,
        terms: Sequence[Term],
        density: Blocks,
        threshold: float,
        actions: tuple[Action, ...],
        axial: bool,
    ) -> Blocks:
        potential = {name: np.zeros_like(x) for name, x in density.items()}
        exchange = self._axial if axial else self._exchange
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
