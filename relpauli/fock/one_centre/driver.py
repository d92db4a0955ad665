"""The one-centre engine behind the interface of the other drivers."""

from collections.abc import Sequence
from functools import partial

from relpauli.fock.one_centre.engine import OneCentreEngine
from relpauli.fock.spin_average import averaged_over_spin
from relpauli.fock.term import Weighted
from relpauli.runtime.threads import using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.spinor_basis import SpinorBasis
from relpauli.system.formats.basis_sets import Primitive


class OneCentreDriver:
    def __init__(
        self, primitives: Sequence[Primitive], speed_of_light: float, threads: int
    ) -> None:
        self._basis = SpinorBasis(primitives, speed_of_light)
        self._threads = threads
        self._engine = OneCentreEngine(self._basis, threads)
        self.release_tables = self._engine.release_tables

    def potentials(
        self, terms: Sequence[Weighted], densities: Sequence[QuaternionMatrix], threshold: float
    ) -> list[QuaternionMatrix]:
        """The radial integrals are kept in tables, so the densities may go one by one."""
        return [self._potential(terms, density, threshold) for density in densities]

    def _potential(
        self, terms: Sequence[Weighted], density: QuaternionMatrix, threshold: float
    ) -> QuaternionMatrix:
        potential = QuaternionMatrix()
        if plain := [x for x in terms if not x.term.spin_averaged]:
            potential += self._build(plain, threshold, density)
        if averaged := [x for x in terms if x.term.spin_averaged]:
            build = partial(self._build, averaged, threshold)
            potential += averaged_over_spin(build, density, threshold)
        return potential

    def _build(
        self, terms: Sequence[Weighted], threshold: float, density: QuaternionMatrix
    ) -> QuaternionMatrix:
        in_spinors = self._basis.from_quaternions(density)
        with using(self._threads):
            potential = self._engine.potential(terms, in_spinors, threshold)
        return self._basis.to_quaternions(potential)
