"""The Fock build in an uncontracted basis: the choice of a driver, and the sum of the terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numba

from relpauli.errors import InputError, checked_choice, checked_flag, checked_number
from relpauli.fock.core import core_matrix, metric_matrix
from relpauli.fock.direct.driver import DirectDriver
from relpauli.fock.memory import LESS_MEMORY, build_bytes
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.reference.in_core import InCoreDriver
from relpauli.fock.reference.two_spinor import TwoSpinorDriver
from relpauli.fock.reference.unrestricted_balance import UnrestrictedBalanceDriver
from relpauli.fock.term import Term
from relpauli.fock.terms import weighted_terms
from relpauli.integrals.tensors import check_tensors_fit
from relpauli.runtime.resources import require_memory
from relpauli.runtime.threads import thread_count
from relpauli.spin.matrices import Blocks, summed, to_blocks, to_matrix
from relpauli.spin.pauli import PauliMatrix
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian, checked_hamiltonian

STORED_DRIVERS: dict[str, type[InCoreDriver | TwoSpinorDriver | UnrestrictedBalanceDriver]] = {
    "in-core": InCoreDriver,
    "two-spinor": TwoSpinorDriver,
    "unrestricted-balance": UnrestrictedBalanceDriver,
}
ALGORITHMS = ("auto", "direct", "one-centre", *STORED_DRIVERS)
DEFAULT_THRESHOLD = 1e-12


class Driver(Protocol):
    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks: ...


class PrimitiveBuilder:
    """What `FockBuilder` does, in an uncontracted basis, and term by term if the SCF wants."""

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
    ) -> None:
        self.basis, self.hamiltonian = basis, checked_hamiltonian(hamiltonian, basis.molecule)
        self.threshold, self.threads = checked_threshold(threshold), thread_count(threads)
        self.symmetry = checked_flag("symmetry", symmetry)
        self._comm = comm
        self._threads_asked_for = None if threads is None else self.threads
        self._terms = [term for _, term in weighted_terms(self.hamiltonian)]
        self.algorithm = self._chosen(checked_choice("algorithm", algorithm, ALGORITHMS))

    @cached_property
    def core(self) -> PauliMatrix:
        return core_matrix(self.basis, self.hamiltonian)

    @cached_property
    def metric(self) -> PauliMatrix:
        return metric_matrix(self.basis, self.hamiltonian)

    def two_electron(self, density: PauliMatrix) -> PauliMatrix:
        return self.weighted_sum(weighted_terms(self.hamiltonian), density, self.threshold)

    def term_potential(self, name: str, density: PauliMatrix, threshold: float) -> PauliMatrix:
        return self.weighted_sum(weighted_terms(self.hamiltonian, name), density, threshold)

    def coulomb(self, density: PauliMatrix) -> PauliMatrix:
        """J alone, from the direct or the one-centre build."""
        terms = [(w, replace(term, exchange=None)) for w, term in weighted_terms(self.hamiltonian)]
        return self.weighted_sum(terms, density, self.threshold)

    def weighted_sum(
        self, terms: Sequence[tuple[float, Term]], density: PauliMatrix, threshold: float
    ) -> PauliMatrix:
        blocks, parts = to_blocks(density), []
        for weight in dict.fromkeys(weight for weight, _ in terms):
            part = self._driver.potential([x for w, x in terms if w == weight], blocks, threshold)
            parts.append(part if weight == 1 else {name: weight * x for name, x in part.items()})
        return to_matrix(summed(*parts), self.basis.size)

    def _chosen(self, algorithm: str) -> str:
        if algorithm in STORED_DRIVERS and self._comm is not None:
            raise InputError(f"The {algorithm} algorithm cannot be spread over MPI ranks.")
        if algorithm in STORED_DRIVERS:
            check_tensors_fit(self.basis, STORED_DRIVERS[algorithm].tensors_needed(self._terms))
        elif numba.config.DISABLE_JIT:
            raise InputError(
                'SIMD kernels must be compiled. With NUMBA_DISABLE_JIT, use algorithm="in-core".'
            )
        needed = build_bytes(self.basis, self.hamiltonian, self.threads)
        require_memory(needed, f"A Fock build with {self.basis.size} functions", LESS_MEMORY)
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
        return DirectDriver(
            self.basis, self._terms, c, self._threads_asked_for, self.symmetry, self._comm
        )


def checked_threshold(value: float) -> float:
    if not 0 <= (threshold := checked_number("The threshold", value)) < 1:
        raise InputError(f"The threshold must be at least 0 and below 1, not {threshold:g}.")
    return threshold
