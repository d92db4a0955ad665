"""V = J − K for a molecule: the J engine, the exchange kernel, and each atom's own part."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from relpauli.arrays import Array
from relpauli.fock.direct.axial.exchange import AxialExchangeEngine
from relpauli.fock.direct.coulomb import CoulombEngine, coulomb_threshold
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.hermite_densities import attraction_to
from relpauli.fock.direct.pairs import pair_classes
from relpauli.fock.distributions import Distribution
from relpauli.fock.one_centre.within_atoms import WithinAtoms, functions_by_atom
from relpauli.fock.spin_average import averaged_over_spin
from relpauli.fock.term import Term, Weighted
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.threads import thread_count, using
from relpauli.spin.matrices import QuaternionMatrix, add_into
from relpauli.symmetry.representations import Representation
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
        skeletons = partial(self._skeletons, terms, threshold)
        return self._symmetry.potentials(skeletons, densities, threshold)

    def _skeletons(
        self,
        terms: Sequence[Weighted],
        threshold: float,
        densities: Sequence[QuaternionMatrix],
        shortcuts: Shortcuts,
    ) -> list[QuaternionMatrix]:
        blocks = iter(self._on_all_ranks(terms, densities, threshold, shortcuts))
        return [QuaternionMatrix({name: next(blocks) for name in x}) for x in densities]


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
        sizes = functions_by_atom(basis)
        # A lone atom gets here only with algorithm="direct", which asks for the general kernels.
        is_large = (sizes >= _LARGE_ATOM) & (len(sizes) > 1)
        large_atoms = np.flatnonzero(is_large)
        self._within_atoms = WithinAtoms(basis, is_large, speed_of_light, threads)
        blocks = [x.block for x in distributions]
        self.classes = pair_classes(
            basis, blocks, speed_of_light, thread_count(threads), large_atoms, group
        )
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
                    add_into(potentials, coulomb_weight, found)
                if exchange_weight:
                    found = exchange.matrices(term, densities, threshold, shortcuts.group)
                    add_into(potentials, -exchange_weight, found)
        self._within_atoms.add_to(potentials, share, terms, densities, threshold, shortcuts.group)
        return [block for potential in potentials for block in potential.values()]

    def nuclear_attraction(self, charges: Sequence[Distribution]) -> QuaternionMatrix:
        engine = self._engine(CoulombEngine, Share())
        molecule = self._basis.molecule
        nuclei = attraction_to(
            molecule.positions, molecule.nuclear_charges, molecule.nuclear_exponents
        )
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
        threshold = coulomb_threshold(threshold, term.bra)
        build = partial(self._engine(CoulombEngine, share).matrices, term, threshold, shortcuts)
        if term.spin_averaged:
            return [averaged_over_spin(lambda x: build([x])[0], d, threshold) for d in densities]
        return build(densities)

    def _engine(self, kind: type, share: Share) -> Any:
        """Made on the rank that uses it, which knows its own threads."""
        if (kind, share) not in self._engines:
            c = [self._speed_of_light] if kind is CoulombEngine else []
            threads = thread_count(self._threads)
            self._engines[kind, share] = kind(self._basis, self.classes, *c, threads, share)
        return self._engines[kind, share]
