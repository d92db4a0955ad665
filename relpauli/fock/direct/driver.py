"""V = J − K for a molecule: the J engine, the exchange kernel, and each atom's own part."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from relpauli.arrays import Array
from relpauli.fock.direct.axial.exchange import AxialExchangeEngine
from relpauli.fock.direct.coulomb import CoulombEngine
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.hermite_densities import nuclear_potential
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.distributions import WHOLE, Distribution
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.spin_average import averaged_over_spin
from relpauli.fock.term import Term, Weighted
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.threads import thread_count, using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.representations import Representation, averaged, orbit_weights
from relpauli.symmetry.usable_symmetry import Shortcuts, UsableSymmetry
from relpauli.system.basis import Basis

# With fewer functions than this, an atom's own quartets are cheaper in the general kernels.
_LARGE_ATOM = 45


class DirectDriver:
    """Recomputes the integrals in every build, and skips those that the density makes small."""

    def __init__(
        self,
        symmetry: UsableSymmetry,
        charges: Sequence[Distribution],
        terms: Sequence[Term],
        speed_of_light: float,
        threads: int | None,
        comm: Any,
    ) -> None:
        self._symmetry = symmetry
        self._charges = charges
        used = [*charges, *(x for term in terms for x in (term.bra, term.ket))]
        self.skeleton = Skeleton(symmetry.basis, used, speed_of_light, threads, symmetry.group)
        self._on_all_ranks = SharedWorker(comm, self.skeleton)

    def nuclear_attraction(self) -> QuaternionMatrix:
        return self._symmetry.out_of_frame(self.skeleton.nuclear_attraction(self._charges))

    def potentials(
        self, terms: Sequence[Weighted], densities: Sequence[QuaternionMatrix], threshold: float
    ) -> list[QuaternionMatrix]:
        """The symmetric part of a density takes the shortcuts, and what is left takes none."""
        densities = [self._symmetry.into_frame(x) for x in densities]
        shortcuts, symmetric = self._symmetry.symmetric_parts(densities)
        potentials = self._built(terms, symmetric, threshold, shortcuts)
        if shortcuts.save_work:
            remainders = [x - part for x, part in zip(densities, symmetric, strict=True)]
            if any(x.largest for x in remainders):
                none = Shortcuts(shortcuts.group[:1], axial=False)
                corrections = self._built(terms, remainders, threshold, none)
                potentials = [x + more for x, more in zip(potentials, corrections, strict=True)]
        return [self._symmetry.out_of_frame(x) for x in potentials]

    def _built(
        self,
        terms: Sequence[Weighted],
        densities: Sequence[QuaternionMatrix],
        threshold: float,
        shortcuts: Shortcuts,
    ) -> list[QuaternionMatrix]:
        blocks = iter(self._on_all_ranks(terms, densities, threshold, shortcuts))
        skeletons = [QuaternionMatrix({name: next(blocks) for name in x}) for x in densities]
        return [averaged(skeleton, shortcuts.group) for skeleton in skeletons]


class Skeleton:
    """V from the petite list: one quartet of each set that symmetry relates.

    It holds the tables that divide the work. Rank 0 makes it, and every MPI rank gets a copy.
    """

    def __init__(
        self,
        basis: Basis,
        distributions: Sequence[Distribution],
        speed_of_light: float,
        threads: int | None,
        group: Sequence[Representation],
    ) -> None:
        self._basis = basis
        self._speed_of_light = speed_of_light
        self._threads = threads
        self._identity = group[:1]
        sizes = np.bincount(basis.shell_atoms, 2 * basis.momenta + 1).astype(int)
        self._functions = [
            slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)
        ]
        # A lone atom comes here only if the user wants the general kernels.
        self._is_large = (sizes >= _LARGE_ATOM) & (len(sizes) > 1)
        large_atoms = np.flatnonzero(self._is_large)
        self._classes = {
            block: pair_classes(basis, WHOLE[block], speed_of_light, large_atoms, group)
            for block in dict.fromkeys(x.block for x in distributions)
        }
        self._engines: dict[tuple[type, Share], Any] = {}

    def __call__(
        self,
        share: Share,
        terms: Sequence[Weighted],
        densities: Sequence[QuaternionMatrix],
        threshold: float,
        shortcuts: Shortcuts,
    ) -> list[Array]:
        """One rank's part of each block of each potential."""
        potentials = [density.mapped(np.zeros_like) for density in densities]
        exchange = self._engine(AxialExchangeEngine if shortcuts.axial else ExchangeEngine, share)
        with using(exchange.threads):
            for term, coulomb_weight, exchange_weight in terms:
                if coulomb_weight:
                    found = self._coulomb(share, term, densities, threshold, shortcuts)
                    _add(potentials, coulomb_weight, found)
                if exchange_weight:
                    found = exchange.matrices(term, densities, threshold, shortcuts.group)
                    _add(potentials, -exchange_weight, found)
        weights = orbit_weights(np.array([x.operation.atoms for x in shortcuts.group]))
        for offset, weighted in enumerate(terms):
            atom_weights = share.of(weights * self._is_large, offset)
            for atom in np.flatnonzero(atom_weights):
                functions = self._functions[atom]
                on_atom = [x.only(weighted.term.blocks).among(functions) for x in densities]
                driver = self._one_centre[self._basis.primitives[atom]]
                found = driver.potentials([weighted], on_atom, threshold)
                _add([x.among(functions) for x in potentials], atom_weights[atom], found)
        return [block for potential in potentials for block in potential.values()]

    def nuclear_attraction(self, charges: Sequence[Distribution]) -> QuaternionMatrix:
        engine = self._engine(CoulombEngine, Share())
        nuclei = nuclear_potential(self._basis.molecule, np.full(len(self._functions), -1))
        with using(engine.threads):
            return QuaternionMatrix(
                {x.block: engine.blocks(x, nuclei, 0, self._identity)[0] for x in charges}
            )

    def _coulomb(
        self,
        share: Share,
        term: Term,
        densities: Sequence[QuaternionMatrix],
        threshold: float,
        shortcuts: Shortcuts,
    ) -> list[QuaternionMatrix]:
        build = partial(self._engine(CoulombEngine, share).matrices, term, threshold, shortcuts)
        if term.spin_averaged:
            return [averaged_over_spin(lambda x: build([x])[0], d, threshold) for d in densities]
        return build(densities)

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
            for shells in {self._basis.primitives[k] for k in np.flatnonzero(self._is_large)}
        }


def _add(totals: Sequence[QuaternionMatrix], weight: float, parts: list[QuaternionMatrix]) -> None:
    """In place, using up the parts. A time-even density has no time-odd potential."""
    for total, part in zip(totals, parts, strict=True):
        while part:
            name, block = part.popitem()
            total[name] += weight * (block if np.iscomplexobj(total[name]) else block.real)
