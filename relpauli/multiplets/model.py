"""A complete active space: which spinors it has, its Hamiltonian, and its states."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.errors import InputError, checked_integer
from relpauli.multiplets.ci import SMALL_SPACE, CiHamiltonian, check_ci_fits
from relpauli.multiplets.strings import Strings
from relpauli.reference.spinor_space import (
    SpinorChoice,
    SpinorSpace,
    are_whole_pairs,
    chosen_spinors,
    cut_level_warnings,
)
from relpauli.runtime.threads import thread_count
from relpauli.scf.result import Result
from relpauli.system.hamiltonian import Hamiltonian, field_direction


class Partition(NamedTuple):
    """The core, active and virtual spinors of a result. Each set has whole Kramers pairs."""

    core: IndexArray
    active: IndexArray
    virtual: IndexArray
    electrons: int
    """The number of active electrons."""

    @classmethod
    def of(cls, result: Result, choice: SpinorChoice | None, threads: int | None) -> Self:
        """By default, the open shells are active."""
        if choice is None and not result.open_shells:
            raise InputError(
                "This state has no open shell. Name the active spinors, or average the SCF over an "
                'open shell, as with configuration="2/4".'
            )
        if choice is None:
            choice = sorted(k for shell in result.open_shells for k in shell)
        active = chosen_spinors(result, choice, "active", threads)
        check_whole_pairs(active)
        if cuts := cut_level_warnings(result, active):
            raise InputError(f"{cuts[0]} These {len(active)} active spinors are thus ambiguous.")
        core = SpinorSpace.of(result, active).frozen
        electrons = round(result.occupations[active].sum())
        if not electrons:
            raise InputError(f"The {len(active)} active spinors hold no electron.")
        rest = np.setdiff1d(np.arange(len(result.occupations)), np.union1d(core, active))
        return cls(core, active, rest, electrons)

    @property
    def strings(self) -> Strings:
        return Strings(len(self.active), self.electrons)

    def checked_count(self, count: object, threads: int | None) -> int:
        """The number of states: by default all in a small space, and one in a large space."""
        size = self.strings.size
        if count is None:
            count = size if size <= SMALL_SPACE else 1
        checked = checked_integer("The number of states", count, 1)
        check_ci_fits(self.strings, checked, thread_count(threads))
        return checked


def check_whole_pairs(active: IndexArray) -> None:
    if not are_whole_pairs(active):
        raise InputError(
            f"These {len(active)} active spinors cut a Kramers pair. The first two spinors go "
            "together, then the next two, and so on."
        )


def check_method(name: str, hamiltonian: Hamiltonian, functional: str | None) -> None:
    if functional is not None:
        raise InputError(
            f"{name} needs a Hartree–Fock state, and not a Kohn–Sham one ({functional})."
        )
    if field_direction(hamiltonian.magnetic_field) is not None:
        raise InputError(
            f"{name} keeps Kramers pairs, which a magnetic field breaks. Leave the field out: the "
            "states then give their magnetisation in any field."
        )


@dataclass(frozen=True, eq=False)
class Model:
    """The active space and its states, from which properties and NEVPT2 start."""

    scf: Result
    """The SCF result that the calculation started from."""
    spinors: Result
    """The final spinors, over the primitives. The core and the virtual ones are canonical."""
    partition: Partition
    core_energy: float
    """The constant that makes an eigenvalue of the CI a total energy."""
    core_fock: ComplexArray
    """The core's Fock matrix: [the core and then the active spinors, any spinor]."""
    repulsion: ComplexArray
    """(tu|vw) over the active spinors."""
    vectors: ComplexArray
    """[state, determinant]."""
    weights: RealArray
    """The weights of the states in the density that the natural spinors come from."""

    @property
    def columns(self) -> ComplexArray:
        """The active spinors."""
        return self.spinors.coefficients[:, self.partition.active]

    def hamiltonian(self, more_electrons: int = 0) -> CiHamiltonian:
        one_electron = self.core_fock[len(self.partition.core) :, self.partition.active]
        return CiHamiltonian(
            one_electron, self.repulsion, self.partition.electrons + more_electrons
        )

    def among_states(
        self, operator: ComplexArray, threads: int, kets: int | None = None
    ) -> ComplexArray:
        """⟨I|Σ operator[p, q] p† q|J⟩ for all states I, and for all J or only the first `kets`."""
        images = self.partition.strings.applied(operator, 1, self.vectors[:kets], threads)
        return self.vectors.conj() @ images.T
