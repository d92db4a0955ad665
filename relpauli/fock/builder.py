"""The Fock build in an uncontracted basis: its settings, and the choice of a driver."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from operator import add
from typing import Any, Protocol

import numba
import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.errors import InputError, checked_choice, checked_flag, checked_number
from relpauli.fock.core import core_matrix, metric_matrix, nuclear_attraction
from relpauli.fock.direct.at_points import (
    ChargeProbe,
    contact_blocks,
    external_attraction,
    moment_operators,
    potential_at_nuclei,
)
from relpauli.fock.direct.driver import DirectDriver
from relpauli.fock.direct.gradient import DirectGradient
from relpauli.fock.direct.hermite_densities import attraction_to
from relpauli.fock.direct.pairs import PairClasses, pair_classes
from relpauli.fock.distributions import Distribution, charges_of
from relpauli.fock.memory import require_build_memory
from relpauli.fock.model.driver import Model, ModelDriver
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.reference.in_core import InCoreDriver
from relpauli.fock.reference.two_spinor import TwoSpinorDriver
from relpauli.fock.reference.unrestricted_balance import UnrestrictedBalanceDriver
from relpauli.fock.spin_average import without_odd_noise, without_spin_noise
from relpauli.fock.term import Weighted
from relpauli.fock.terms import weighted_terms
from relpauli.integrals.tensors import check_tensors_fit
from relpauli.runtime.mpi import SharedWorker, Worker
from relpauli.runtime.threads import thread_count
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.usable_symmetry import UsableSymmetry
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian, checked_hamiltonian, without_fields

STORED_DRIVERS: dict[str, type[InCoreDriver | TwoSpinorDriver | UnrestrictedBalanceDriver]] = {
    "in-core": InCoreDriver,
    "two-spinor": TwoSpinorDriver,
    "unrestricted-balance": UnrestrictedBalanceDriver,
}
ALGORITHMS = ("auto", "direct", "one-centre", *STORED_DRIVERS)
DEFAULT_THRESHOLD = 1e-12


class Driver(Protocol):
    def potentials(
        self, terms: Sequence[Weighted], densities: Sequence[QuaternionMatrix], threshold: float
    ) -> list[QuaternionMatrix]: ...


class PrimitiveBuilder:
    """The matrices of one Hamiltonian, over the primitives. The arguments are `FockBuilder`'s."""

    def __init__(
        self,
        basis: Basis,
        hamiltonian: Hamiltonian | str,
        algorithm: str = "auto",
        threshold: float = DEFAULT_THRESHOLD,
        threads: int | None = None,
        *,
        symmetry: bool = True,
        comm: Any = None,
        isolated: bool = True,
    ) -> None:
        self.basis = basis
        self.hamiltonian = checked_hamiltonian(hamiltonian, basis.molecule)
        self.threshold = _checked_threshold(threshold)
        self.threads = thread_count(threads)
        self.symmetry = checked_flag("symmetry", symmetry)
        self.components = "LS" if self.hamiltonian.relativistic else "L"
        self.isolated = isolated and self.hamiltonian == without_fields(self.hamiltonian)
        """Whether no field and no surroundings lower the symmetry of the nuclei."""
        self._comm = comm
        # By default each MPI rank takes its own number of threads.
        self._threads_on_each_rank = None if threads is None else self.threads
        self._terms = [x.term for x in weighted_terms(self.hamiltonian)]
        self.algorithm = self._chosen(checked_choice("algorithm", algorithm, ALGORITHMS))

    @cached_property
    def core(self) -> QuaternionMatrix:
        """h in no field."""
        if self.algorithm == "direct":
            attraction = self._direct.nuclear_attraction()
        else:
            attraction = nuclear_attraction(self.basis, self.hamiltonian)
        return core_matrix(self.basis, self.hamiltonian, attraction)

    @cached_property
    def metric(self) -> QuaternionMatrix:
        return metric_matrix(self.basis, self.hamiltonian)

    def potentials(
        self,
        terms: Sequence[Weighted],
        densities: Sequence[QuaternionMatrix],
        threshold: float,
        model: Model | None = None,
    ) -> list[QuaternionMatrix]:
        """For each density, the weighted J − K of the terms. All share one pass over integrals.

        With `model`, (LL|LL) is approximated by RI-J and COSX.
        """
        exact, modelled = (terms, []) if model is None else model.divided(terms)
        found = [QuaternionMatrix() for _ in densities]
        if exact:
            names = dict.fromkeys(name for x in exact for name in x.term.blocks)
            found = self._driver.potentials(exact, [x.only(names) for x in densities], threshold)
        for weighted in modelled:
            assert model is not None
            large = [x.only(["LL"]) for x in densities]
            more = self._model.potentials(model, weighted, large, threshold)
            found = list(map(add, found, more))
        pairs = zip(found, densities, strict=True)
        return [potential.time_even() if d.is_real else potential for potential, d in pairs]

    def two_electron(self, density: QuaternionMatrix) -> QuaternionMatrix:
        """V[D], with every term of the Hamiltonian."""
        return self.potentials(weighted_terms(self.hamiltonian), [density], self.threshold)[0]

    def gradient(
        self,
        terms: Sequence[Weighted],
        density: QuaternionMatrix,
        attracted: bool = False,
        fitted: bool = False,
    ) -> RealArray:
        """(atoms, 3): the derivative of ½ tr D V[D] and, if `attracted`, of the attraction.

        With `fitted`, the J between charges is approximated by RI-J.
        """
        return self.direct_gradient.of(terms, density, attracted, fitted)

    def external_attraction(self, point_charges: RealArray) -> QuaternionMatrix:
        """The matrix of −Σ q/|r − R|, for rows of x, y, z and a charge."""
        c = self.hamiltonian.speed_of_light
        charges = charges_of(self.hamiltonian)
        return external_attraction(self.basis, c, charges, point_charges, self.threads)

    def external_attraction_gradient(
        self,
        point_charges: RealArray,
        density: QuaternionMatrix,
        exponents: RealArray | float = np.inf,
    ) -> RealArray:
        """(atoms, 3): the derivative of its trace with D, as the functions move.

        With `exponents`, the charges are Gaussians.
        """
        potential = attraction_to(point_charges[:, :3], point_charges[:, 3], exponents)
        return self.direct_gradient.in_potential(charges_of(self.hamiltonian), potential, density)

    def probe(
        self, points: RealArray, exponents: RealArray, components: str, smallest_bound: float
    ) -> ChargeProbe:
        """Gaussian charges that interact with the charge of these components, "L" or "LS"."""
        c = self.hamiltonian.speed_of_light
        charges = [x for x in charges_of(self.hamiltonian) if x.components in components]
        pairs = self._pairs_of_charges, smallest_bound
        return ChargeProbe(self.basis, c, charges, *pairs, points, exponents, self.threads)

    def potential_at_nuclei(
        self,
        density: QuaternionMatrix,
        distributions: Sequence[Distribution],
        exponents: RealArray,
        degree: int,
    ) -> RealArray:
        """[atom, component, t]: ∂^t of ∫ρ/r₁₂, on a Gaussian at each nucleus."""
        c = self.hamiltonian.speed_of_light
        return potential_at_nuclei(
            self.basis, c, density, distributions, exponents, degree, self.threads
        )

    def moment_operators(self, atoms: Sequence[int]) -> Iterator[QuaternionMatrix]:
        """∂h/∂m for the x, y and z of each atom's nuclear moment. Each has only an LS block."""
        return moment_operators(self.basis, self.hamiltonian.speed_of_light, atoms, self.threads)

    def contact_blocks(self, atoms: Sequence[int]) -> Iterator[RealArray]:
        """The LS block of γ⁵ρ for each atom, with its nucleus's density ρ of unit charge."""
        return contact_blocks(self.basis, self.hamiltonian.speed_of_light, atoms, self.threads)

    def density(self, columns: Array, time_even: bool = False) -> QuaternionMatrix:
        """Σ C C†, or its time-even part."""
        if time_even:
            density = QuaternionMatrix.time_even_from_spinors(columns, self.components)
        else:
            density = QuaternionMatrix.from_spinors(columns, self.components)
        return self.symmetrised(density)

    def symmetrised(self, density: QuaternionMatrix) -> QuaternionMatrix:
        """Impose exactly any symmetry that the density has to within rounding.

        Screening would magnify the rounding, until the build could no longer use the symmetry.
        """
        density = without_odd_noise(density)
        if self._uses_symmetry:
            density = self._usable_symmetry.symmetrised(density)
        if self.hamiltonian.spin_free and density.is_real:
            return without_spin_noise(density)
        return density

    def with_symmetry_of(
        self, density: QuaternionMatrix, fock: QuaternionMatrix
    ) -> QuaternionMatrix:
        """Symmetrise F, since a grid has less symmetry than its molecule."""
        return self._usable_symmetry.symmetrised(fock, density) if self._uses_symmetry else fock

    def to_quaternions(self, matrix: QuaternionMatrix) -> QuaternionMatrix:
        """Only an `AtomBuilder` has another form to convert from, and back to."""
        return matrix

    def from_quaternions(self, potential: QuaternionMatrix, density: object) -> QuaternionMatrix:
        return potential

    def on_all_ranks(self, new_worker: Callable[[int | None], Worker]) -> SharedWorker:
        """`new_worker` is given the number of threads, or None if each rank takes its own."""
        return SharedWorker(self._comm, new_worker(self._threads_on_each_rank))

    def to_standard(self, columns: Array) -> ComplexArray:
        """Spinors over Lα, Lβ, Sα, Sβ. Without relativity that adds small components of zero."""
        padded = np.pad(columns, ((0, 4 * self.basis.size - len(columns)), (0, 0)))
        return padded.astype(complex, copy=False)

    def from_standard(self, columns: Array) -> Array:
        return columns[: 2 * len(self.components) * self.basis.size]

    def free_atom(self, basis: Basis) -> "PrimitiveBuilder":
        """A builder with the same settings for one atom, in no field and on this rank alone."""
        algorithm = self.algorithm if self.algorithm in STORED_DRIVERS else "auto"
        hamiltonian = without_fields(self.hamiltonian)
        settings = algorithm, self.threshold, self.threads
        return PrimitiveBuilder(basis, hamiltonian, *settings, symmetry=self.symmetry)

    @property
    def _uses_symmetry(self) -> bool:
        return self.algorithm == "direct" and self.isolated

    def _chosen(self, algorithm: str) -> str:
        if algorithm in STORED_DRIVERS:
            if self._comm is not None:
                raise InputError(f"The {algorithm} algorithm cannot be spread over MPI ranks.")
            check_tensors_fit(self.basis, STORED_DRIVERS[algorithm].tensors_needed(self._terms))
        elif numba.config.DISABLE_JIT:
            raise InputError(
                'SIMD kernels must be compiled. With NUMBA_DISABLE_JIT, use algorithm="in-core".'
            )
        require_build_memory(self.basis, self.hamiltonian, self.threads, pauli=False)
        is_atom = len(self.basis.molecule.atoms) == 1
        if algorithm == "one-centre" and not is_atom:
            raise InputError("The one-centre algorithm is for a single atom.")
        if algorithm == "auto":
            return "one-centre" if is_atom else "direct"
        return algorithm

    @cached_property
    def _driver(self) -> Driver:
        c = self.hamiltonian.speed_of_light
        if self.algorithm in STORED_DRIVERS:
            return STORED_DRIVERS[self.algorithm](self.basis, self._terms, c)
        if self.algorithm == "one-centre":
            return OneCentreDriver(self.basis.primitives[0], c, self.threads)
        return self._direct

    @cached_property
    def _usable_symmetry(self) -> UsableSymmetry:
        return UsableSymmetry(self.basis, self.symmetry)

    @cached_property
    def _direct(self) -> DirectDriver:
        return DirectDriver(
            self._usable_symmetry,
            charges_of(self.hamiltonian),
            self._terms,
            self.hamiltonian.speed_of_light,
            self._threads_on_each_rank,
            self._comm,
        )

    @cached_property
    def _pairs_of_charges(self) -> PairClasses:
        """The shell pairs. Reuse the direct build's, unless it has rotated a linear molecule."""
        if self.algorithm == "direct" and self._usable_symmetry.basis is self.basis:
            return self._direct.skeleton.classes
        blocks = [x.block for x in charges_of(self.hamiltonian)]
        return pair_classes(self.basis, blocks, self.hamiltonian.speed_of_light, self.threads)

    @cached_property
    def _model(self) -> ModelDriver:
        return ModelDriver(
            self._usable_symmetry,
            self._direct.skeleton.classes["LL"],
            self._threads_on_each_rank,
            self._comm,
        )

    @cached_property
    def direct_gradient(self) -> DirectGradient:
        return DirectGradient(
            self.basis,
            self.hamiltonian,
            self.threshold,
            self._threads_on_each_rank,
            self.symmetry,
            self._comm,
        )


def _checked_threshold(value: float) -> float:
    if not 0 <= (threshold := checked_number("The threshold", value)) < 1:
        raise InputError(f"The threshold must be at least 0 and below 1, not {threshold:g}.")
    return threshold
