"""The part of a molecule's V whose four functions all lie on one atom."""

from collections.abc import Sequence

import numpy as np

from relpauli.arrays import Array
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.term import Weighted
from relpauli.runtime.mpi import Share
from relpauli.runtime.threads import thread_count
from relpauli.spin.matrices import QuaternionMatrix, add_into
from relpauli.symmetry.representations import Representation, atom_weights
from relpauli.system.basis import Basis

# The radial tables of J are freed after each build, unless one atom has this share of the
# functions. Then making them again would take a large part of each build.
_DOMINANT_SHARE = 0.6


class WithinAtoms:
    """The one-centre build, for each atom that the mask `chosen` selects."""

    def __init__(
        self, basis: Basis, chosen: Array, speed_of_light: float, threads: int | None
    ) -> None:
        self._basis = basis
        self._chosen = chosen
        self._speed_of_light = speed_of_light
        self._threads = threads
        self._drivers: dict[tuple, OneCentreDriver] = {}

    def add_to(
        self,
        skeletons: Sequence[QuaternionMatrix],
        share: Share,
        terms: Sequence[Weighted],
        densities: Sequence[QuaternionMatrix],
        threshold: float,
        group: Sequence[Representation],
    ) -> None:
        """One rank's part, from one atom of each set that the group relates."""
        sizes = functions_by_atom(self._basis)
        ends = np.cumsum(sizes)
        for offset, weighted in enumerate(terms):
            weights = share.of(atom_weights(group) * self._chosen, offset)
            for atom in np.flatnonzero(weights).tolist():
                functions = slice(ends[atom] - sizes[atom], ends[atom])
                on_atom = [x.only(weighted.term.blocks).among(functions) for x in densities]
                found = self._driver(atom).potentials([weighted], on_atom, threshold)
                add_into([x.among(functions) for x in skeletons], weights[atom], found)
        if sizes.max() < _DOMINANT_SHARE * ends[-1]:
            for driver in self._drivers.values():
                driver.release_tables()

    def _driver(self, atom: int) -> OneCentreDriver:
        """One for each element, since its radial tables are large."""
        if (shells := self._basis.primitives[atom]) not in self._drivers:
            threads = thread_count(self._threads)
            self._drivers[shells] = OneCentreDriver(shells, self._speed_of_light, threads)
        return self._drivers[shells]


def functions_by_atom(basis: Basis) -> Array:
    return np.bincount(basis.shell_atoms, 2 * basis.momenta + 1).astype(int)
