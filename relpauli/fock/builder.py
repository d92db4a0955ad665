"""The public face of the Fock build."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numba

from relpauli.basis import Basis
from relpauli.errors import InputError, checked_choice, checked_number
from relpauli.fock.blocks import Blocks, to_blocks, to_matrix
from relpauli.fock.core import core_matrix, metric_matrix
from relpauli.fock.direct.driver import DirectDriver
from relpauli.fock.direct.slices import Share
from relpauli.fock.in_core import InCoreDriver
from relpauli.fock.memory import LESS_MEMORY, build_bytes
from relpauli.fock.one_centre.driver import OneCentreDriver
from relpauli.fock.rivals.two_spinor import TwoSpinorDriver
from relpauli.fock.rivals.unrestricted_balance import UnrestrictedBalanceDriver
from relpauli.fock.term import Term
from relpauli.fock.terms import TERMS
from relpauli.hamiltonian import Hamiltonian, checked_hamiltonian
from relpauli.integrals.tensors import check_tensors_fit
from relpauli.jit.threads import thread_count
from relpauli.pauli import PauliMatrix, check_density
from relpauli.resources import require_memory
from relpauli.symmetry import identity, point_operations

STORED_DRIVERS: dict[str, type[InCoreDriver | TwoSpinorDriver | UnrestrictedBalanceDriver]] = {
    "in-core": InCoreDriver,
    "two-spinor": TwoSpinorDriver,
    "unrestricted-balance": UnrestrictedBalanceDriver,
}
ALGORITHMS = ("auto", "direct", "one-centre", *STORED_DRIVERS)
DEFAULT_THRESHOLD = 1e-12


class Driver(Protocol):
    def potential(self, terms: Sequence[Term], density: Blocks, threshold: float) -> Blocks: ...


class FockBuilder:
    """The matrices of one Hamiltonian in one basis: F = core + two_electron(D).

    Args:
        basis: The basis, which knows its molecule.
        hamiltonian: A `Hamiltonian` or its name.
        algorithm: "direct", "one-centre" (for an atom), or "auto" for the faster. "in-core",
            "two-spinor" and "unrestricted-balance" hold all integrals, and are there to be read.
        threshold: Contributions with a Schwarz × density bound below this may be skipped.
        threads: By default, all that Numba has.
        symmetry: Whether a direct build may use operations that keep molecule and density alike.
    """

    def __init__(
        self,
        basis: Basis,
        hamiltonian: Hamiltonian | str,
        algorithm: str = "auto",
        threshold: float = DEFAULT_THRESHOLD,
        threads: int | None = None,
        *,
        symmetry: bool = True,
    ) -> None:
        if not isinstance(basis, Basis):
            raise InputError(f"basis must be a Basis, not {type(basis).__name__}.")
        self._basis = basis
        self._hamiltonian = checked_hamiltonian(hamiltonian, basis.molecule)
        self._threshold = checked_number("The threshold", threshold)
        if not 0 <= self._threshold < 1:
            raise InputError(f"The threshold must be at least 0 and below 1, not {threshold:g}.")
        self._threads = thread_count(threads)
        if not isinstance(symmetry, bool):
            raise InputError(f"symmetry must be True or False, not {symmetry!r}.")
        self._symmetry = symmetry
        self._terms = [TERMS[name] for name in self._hamiltonian.terms]
        self._algorithm = self._chosen(checked_choice("algorithm", algorithm, ALGORITHMS))

    @property
    def basis(self) -> Basis:
        return self._basis

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self._hamiltonian

    @property
    def algorithm(self) -> str:
        """The algorithm in use, never "auto"."""
        return self._algorithm

    @property
    def threshold(self) -> float:
        return self._threshold

    @property
    def threads(self) -> int:
        return self._threads

    @cached_property
    def core(self) -> PauliMatrix:
        """The one-electron operator, without the rest energy."""
        return core_matrix(self.basis, self.hamiltonian)

    @cached_property
    def metric(self) -> PauliMatrix:
        return metric_matrix(self.basis, self.hamiltonian)

    def two_electron(self, density: PauliMatrix) -> PauliMatrix:
        """V[D] = J − K for any Hermitian density."""
        check_density(density, self.basis.size)
        potential = self._driver.potential(self._terms, to_blocks(density), self.threshold)
        return to_matrix(potential, self.basis.size)

    def _term_potential(self, name: str, density: PauliMatrix, threshold: float) -> PauliMatrix:
        """One term of V[D], unchecked: the SCF decides which terms it needs, and how exactly."""
        blocks = self._driver.potential([TERMS[name]], to_blocks(density), threshold)
        return to_matrix(blocks, self.basis.size)

    def _coulomb(self, density: PauliMatrix) -> PauliMatrix:
        """J alone, unchecked, from the direct or the one-centre build."""
        terms = [replace(term, exchange=None) for term in self._terms]
        return to_matrix(
            self._driver.potential(terms, to_blocks(density), self.threshold), self.basis.size
        )

    def _chosen(self, algorithm: str) -> str:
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
        return self._direct_driver(Share())

    def _direct_driver(self, share: Share) -> Driver:
        molecule, c = self.basis.molecule, self.hamiltonian.speed_of_light
        operations = point_operations(molecule) if self._symmetry else [identity(molecule)]
        return DirectDriver(self.basis, self._terms, c, self.threads, operations, share)
