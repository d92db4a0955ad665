"""The public face of the Fock build."""

from functools import cached_property

from relpauli.energy.one_electron import OneElectron
from relpauli.errors import InputError
from relpauli.fock.builder import DEFAULT_THRESHOLD, PrimitiveBuilder
from relpauli.fock.memory import require_build_memory
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.pauli import PauliMatrix, check_density
from relpauli.states.atomic_balance import contraction_of
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian


class FockBuilder:
    """The matrices of one Hamiltonian in one basis: F = core + two_electron(D).

    Args:
        basis: The basis, which knows its molecule.
        hamiltonian: A `Hamiltonian` or its name.
        algorithm: "direct", "one-centre" (for an atom), or "auto" for the faster. "in-core",
            "two-spinor" and "unrestricted-balance" hold all integrals, and are there to be read.
        threshold: Contributions with a Schwarz × density bound below this may be skipped.
        threads: By default, all the cores that the process may use.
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
        self._primitive = PrimitiveBuilder(
            basis.uncontracted, hamiltonian, algorithm, threshold, threads, symmetry=symmetry
        )
        threads = self._primitive.threads
        require_build_memory(basis.uncontracted, self.hamiltonian, threads, pauli=True)
        self._contraction = contraction_of(basis, self.hamiltonian, threads)

    @property
    def basis(self) -> Basis:
        return self._basis

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self._primitive.hamiltonian

    @property
    def algorithm(self) -> str:
        """The algorithm in use, never "auto"."""
        return self._primitive.algorithm

    @cached_property
    def core(self) -> PauliMatrix:
        """The one-electron operator, without the rest energy."""
        return self._public(OneElectron(self._primitive, self._contraction).matrix)

    @cached_property
    def metric(self) -> PauliMatrix:
        return self._public(self._primitive.metric)

    def two_electron(self, density: PauliMatrix) -> PauliMatrix:
        """V[D] = J − K for any Hermitian density."""
        check_density(density, self.basis.size)
        expanded = self._contraction.density(density) if self._contraction else density
        return self._public(self._primitive.two_electron(QuaternionMatrix.from_pauli(expanded)))

    def _public(self, matrix: QuaternionMatrix) -> PauliMatrix:
        components = matrix.to_pauli()
        return self._contraction.operator(components) if self._contraction else components
