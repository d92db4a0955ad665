"""V = J − K for a molecule: the J engine, the exchange kernel, and each atom's own part."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from relpauli.arrays import Array
from relpauli.fock.direct.axial.exchange import AxialExchangeEngine
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.distributions import WHOLE
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.spin_average import as_term_needs
from relpauli.fock.term import Term
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.threads import thread_count, using
from relpauli.spin.matrices import Blocks, summed
from relpauli.symmetry.representations import Action, averaged, orbit_weights
from relpauli.symmetry.usable_symmetry import UsableSymmetry
from relpauli.system.basis import Basis

# With fewer functions than this, an atom's own quartets are cheaper in the general kernels.
_LARGE_ATOM = 45


class DirectDriver:
    """Recomputes the integrals in every build, and skips those that the density makes small."""

    def __init__(
        self,
        basis: Basis,
        terms: Sequence[Term],
        speed_of_light: float,
        threads: int | None,
        symmetry: bool,
        comm: Any,
    ) -> None:
        self._symmetry = UsableSymmetry(basis, symmetry)
        self.skeleton = Skeleton(
            self._symmetry.basis, terms, speed_of_light, threads, self._symmetry.actions
        )
        self._on_all_ranks = SharedWorker(comm, self.skeleton)

    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks:
        """The symmetric part of the density takes the shortcuts, and what is left takes none."""
        density = self._symmetry.into_frame({x: density[x] for term in terms for x in term.blocks})
        symmetric, actions, axial = self._symmetry.symmetric_part(density)
        skeleton = self._on_all_ranks(terms, symmetric, threshold, actions, axial)
        potential = averaged(dict(zip(density, skeleton, strict=True)), actions)
        rest = {name: x - symmetric[name] for name, x in density.items()}
        if any(x.any() for x in rest.values()):
            general = self._on_all_ranks(terms, rest, threshold, actions[:1], False)
            potential = summed(potential, dict(zip(density, general, strict=True)))
        return self._symmetry.out_of_frame(potential)


class Skeleton:
    """One rank's part of V, from one quartet of each set that symmetry relates."""

    def __init__(
        self,
        basis: Basis,
        terms: Sequence[Term],
        speed_of_light: float,
        threads: int | None,
        actions: Sequence[Action],
    ) -> None:
        self._basis = basis
        self._speed_of_light = speed_of_light
        self._threads = threads
        sizes = np.bincount(basis.shell_atoms, 2 * basis.momenta + 1).astype(int)
        self._places = [
            slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)
        ]
        # A lone atom comes here only if the user wants the general kernels.
        self._large = np.flatnonzero(sizes >= _LARGE_ATOM) if len(sizes) > 1 else np.zeros(0, int)
        blocks = dict.fromkeys(x.block for term in terms for x in (term.bra, term.ket))
        self._classes = {
            x: pair_classes(basis, WHOLE[x], speed_of_light, self._large, actions) for x in blocks
        }
        self._engines: dict[tuple, Any] = {}

    def __call__(
        self,
        share: Share,
        terms: Sequence[Term],
        density: Blocks,
        threshold: float,
        actions: tuple[Action, ...],
        axial: bool,
    ) -> list[Array]:
        potential = {name: np.zeros_like(x) for name, x in density.items()}
        exchange = self._engine(AxialExchangeEngine if axial else ExchangeEngine, share)
        with using(exchange.threads):
            for term in terms:
                coulomb = partial(
                    self._engine(CoulombEngine, share).matrix,
                    term,
                    threshold=threshold,
                    actions=actions,
                    axial=axial,
                )
                for name, block in as_term_needs(term, coulomb, density, threshold).items():
                    potential[name] += block
                for name, block in exchange.matrix(term, density, threshold, actions).items():
                    potential[name] -= block
        weights = orbit_weights(np.array([action.operation.atoms for action in actions]))
        for turn, term in enumerate(terms):
            mine = share.of(weights * np.isin(np.arange(len(weights)), self._large), turn)
            for atom in np.flatnonzero(mine):
                place = np.s_[:, self._places[atom], self._places[atom]]
                own = {name: density[name][place] for name in term.blocks}
                one_centre = self._one_centre[self._basis.primitives[atom]]
                for name, block in one_centre.potential([term], own, threshold).items():
                    potential[name][place] += mine[atom] * block
        return list(potential.values())

    def _engine(self, kind: type, share: Share) -> Any:
        """Made on the rank that uses it, which knows its own threads."""
        if (kind, share) not in self._engines:
            self._engines[kind, share] = kind(
                self._basis, self._classes, self._speed_of_light, thread_count(self._threads), share
            )
        return self._engines[kind, share]

    @cached_property
    def _one_centre(self) -> dict[tuple, OneCentreDriver]:
        return {
            shells: OneCentreDriver(shells, self._speed_of_light, thread_count(self._threads))
            for shells in {self._basis.primitives[atom] for atom in self._large}
        }
