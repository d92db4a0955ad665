"""A method: which terms make up the energy. It is saved and compared whole."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import hypot
from typing import Any, Self

from relpauli.energy.dispersion import Dispersion
from relpauli.energy.nuclei import NuclearRepulsion, NucleiInField
from relpauli.energy.one_electron import OneElectron
from relpauli.energy.point_charges import PointCharges
from relpauli.energy.qed import SelfEnergy, VacuumPolarization
from relpauli.energy.solvent.term import Solvent
from relpauli.energy.term import EnergyTerm, OptionalTerm
from relpauli.energy.two_electron import TwoElectron
from relpauli.energy.xc.functionals import Family
from relpauli.energy.xc.kohn_sham import KohnSham, functional_named
from relpauli.energy.xc.term import ExchangeCorrelation
from relpauli.errors import InputError
from relpauli.fock.builder import STORED_DRIVERS, PrimitiveBuilder
from relpauli.integrals.range_separation import COULOMB, ExchangeOperator
from relpauli.system.basis import Basis
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import (
    Hamiltonian,
    checked_hamiltonian,
    field_direction,
    without_fields,
)
from relpauli.system.molecule import Molecule

OPTIONAL_TERMS: dict[str, type[OptionalTerm]] = {
    Dispersion.name: Dispersion,
    PointCharges.name: PointCharges,
    Solvent.name: Solvent,
}
"""By the keyword that switches each on. A new term is one more line here."""
# In 1/bohr. At this ω, erf(ωr)/r is 0.5 Eh at r = 0: about the self-repulsion of a valence orbital.
_VALENCE_OMEGA = 0.44


@dataclass(frozen=True)
class Method:
    hamiltonian: Hamiltonian
    kohn_sham: KohnSham | None = None
    """None for Hartree–Fock."""
    optional_terms: tuple[tuple[str, Any], ...] = ()
    """(name, value) of each optional term that is switched on, sorted by name."""

    @classmethod
    def checked(
        cls, molecule: Molecule, hamiltonian: Hamiltonian | str, keywords: Mapping[str, Any]
    ) -> Self:
        """The method that the `method_keywords` among these ask for. None counts as not given."""
        given = {name: x for name in method_keywords() if (x := keywords.get(name)) is not None}
        functional = kohn_sham = None
        if "functional" in given:
            kohn_sham = KohnSham.checked(given.pop("functional"), given.pop("grid", None))
            functional = kohn_sham.functional
        values = {}
        for name, value in given.items():
            if functional is None and (name == "grid" or OPTIONAL_TERMS[name].needs_functional):
                raise InputError(f"{name} has no effect without a functional.")
            values[name] = OPTIONAL_TERMS[name].checked(value, molecule, functional)
        optional = tuple(
            (name, values[name]) for name in sorted(values) if values[name] is not None
        )
        hamiltonian = checked_hamiltonian(hamiltonian, molecule)
        is_meta = functional and functional_named(functional).family is Family.META_GGA
        if is_meta and field_direction(hamiltonian.magnetic_field) is not None:
            raise InputError(
                f"{functional} is a meta-GGA, whose τ in a finite magnetic field would depend on "
                "the gauge. Use a functional without τ."
            )
        return cls(hamiltonian, kohn_sham, optional)

    def terms(
        self, builder: Any, contraction: Contraction | None, accuracy: str = "full"
    ) -> list[EnergyTerm]:
        """The terms over the builder's primitives. The spinors are expanded in `contraction`."""
        molecule = builder.basis.molecule
        field = self.hamiltonian.electric_field
        kohn_sham = self.kohn_sham
        exchange = self.exchange_operator
        return [
            NuclearRepulsion(molecule),
            *([] if field is None else [NucleiInField(molecule, field)]),
            OneElectron(builder, contraction),
            *([VacuumPolarization(builder), SelfEnergy(builder)] if self.hamiltonian.qed else []),
            *(TwoElectron(builder, x, exchange, accuracy) for x in self.hamiltonian.terms),
            *([] if kohn_sham is None else [ExchangeCorrelation.of(builder, kohn_sham, accuracy)]),
            *(OPTIONAL_TERMS[name](x, builder, self.functional) for name, x in self.optional_terms),
        ]

    def builder(self, basis: Basis, **settings: Any) -> PrimitiveBuilder:
        """For J and K. `settings` are the keywords of `PrimitiveBuilder`."""
        builder = PrimitiveBuilder(basis, self.hamiltonian, isolated=self.is_isolated, **settings)
        if self.exchange_operator.long_range and builder.algorithm in STORED_DRIVERS:
            raise InputError(
                f"The {builder.algorithm} algorithm has no long-range exchange, which "
                f"{self.functional} needs."
            )
        return builder

    @property
    def keywords(self) -> dict[str, Any]:
        """The keyword arguments that ask for this method, besides the Hamiltonian."""
        return (self.kohn_sham._asdict() if self.kohn_sham else {}) | dict(self.optional_terms)

    @property
    def functional(self) -> str | None:
        return None if self.kohn_sham is None else self.kohn_sham.functional

    @property
    def exchange_operator(self) -> ExchangeOperator:
        """The operator in the exact exchange of the Coulomb terms: 1/r₁₂ for Hartree–Fock."""
        if self.functional is None:
            return COULOMB
        return functional_named(self.functional).exact_exchange

    @property
    def exact_exchange(self) -> float:
        """The fraction of exact exchange. With range separation, an estimate for the valence."""
        full_range, long_range, omega = self.exchange_operator
        return full_range + long_range * omega / hypot(omega, _VALENCE_OMEGA)

    @property
    def surroundings(self) -> list[str]:
        """The names of the optional terms that stay fixed in space, and so break symmetry."""
        return [name for name, _ in self.optional_terms if not OPTIONAL_TERMS[name].keeps_symmetry]

    @property
    def is_isolated(self) -> bool:
        """Whether the molecule is in no field and has no surroundings, so its symmetry holds."""
        return self.hamiltonian == without_fields(self.hamiltonian) and not self.surroundings

    @property
    def of_free_atom(self) -> Self:
        """With no fields and no optional terms."""
        return replace(self, hamiltonian=without_fields(self.hamiltonian), optional_terms=())

    @property
    def descriptions(self) -> dict[str, str]:
        """Of the optional terms, by name."""
        return {name: OPTIONAL_TERMS[name].description(x) for name, x in self.optional_terms}

    @property
    def title(self) -> str:
        """Such as "PBE0-D4": the functional, and the terms that correct it."""
        names = (x for x in self.descriptions if OPTIONAL_TERMS[x].needs_functional)
        return "-".join(
            [(self.functional or "hf").upper(), *map(self.descriptions.__getitem__, names)]
        )

    def difference_from(self, other: Self) -> str | None:
        """For a message: the first keyword in which two methods differ, the Hamiltonian aside."""
        of_functional = [
            "grid",
            *(x for x, term in OPTIONAL_TERMS.items() if term.needs_functional),
        ]
        for name in method_keywords():
            if self.keywords.get(name) != other.keywords.get(name):
                return " or ".join(of_functional) if name in of_functional else name
        return None


def method_keywords() -> list[str]:
    """The keywords of a calculation that choose its method, besides the Hamiltonian."""
    return [*KohnSham._fields, *OPTIONAL_TERMS]
