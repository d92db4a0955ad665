"""A calculator for the Atomic Simulation Environment."""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, SCFError, all_changes
from ase.data import atomic_masses
from ase.units import Bohr, Hartree

from relpauli.calculations.forces import continued_from, gradient_options
from relpauli.calculations.hartree_fock import solve
from relpauli.calculations.kohn_sham import hamiltonian_for
from relpauli.calculations.options import OPTIONS
from relpauli.calculations.problem import STATE_OPTIONS
from relpauli.energy.method import method_keywords
from relpauli.errors import (
    ConvergenceError,
    InputError,
    checked_choice,
    checked_integer,
    checked_number,
)
from relpauli.properties.gradient import gradient
from relpauli.scf.result import Result
from relpauli.states.request import spin_keywords
from relpauli.system.basis import Basis, BasisSpec
from relpauli.system.elements import element_symbol
from relpauli.system.hamiltonian import checked_hamiltonian
from relpauli.system.masses import mass_number_of
from relpauli.system.molecule import Molecule, molecule_from_atoms

_OWN_KEYWORDS = ("basis", "hamiltonian", "charge", "nucleus", "mass_numbers", "contraction")
# These leave out `checkpoint`, since one file cannot hold every geometry, and `guess`, since each
# geometry starts from the last one's spinors.
_SOLVER_KEYWORDS = (*OPTIONS, *method_keywords(), "comm", "callback")
# ASE's readers keep these keys of an extended XYZ file in `Atoms.info`.
_INFO_KEYS = ("charge", "multiplicity", "mult", "spin")


class Relpauli(Calculator):
    """The energy in eV, forces in eV/Å, and the dipole in e·Å.

    Each geometry starts from the last one's spinors, and keeps their state.

    Args:
        basis: As for `Basis`.
        **parameters: `hamiltonian`, `contraction`, `nucleus`, `mass_numbers`, `charge`, and the
            keywords of `kohn_sham` and `hartree_fock` except `guess` and `checkpoint`. Without a
            `functional` it is Hartree–Fock. What is not given comes from the atoms: the charge
            from `info["charge"]` or the initial charges, the state from `info["multiplicity"]` or
            the initial magnetic moments, and isotopes from the masses.
    """

    implemented_properties: ClassVar = ["energy", "free_energy", "forces", "dipole"]

    def __init__(self, basis: BasisSpec, **parameters: Any) -> None:
        self.result: Result | None = None
        """The `Result` at the last geometry."""
        self.results: dict[str, Any] = {}
        super().__init__(basis=basis, **parameters)

    def set(self, **parameters: Any) -> dict[str, Any]:
        """Change keywords, as if the constructor had been given them. None unsets one."""
        known = [*_OWN_KEYWORDS, *_SOLVER_KEYWORDS]
        given = {checked_choice("keyword", name, known): x for name, x in parameters.items()}
        if given.get("basis", "") is None:
            raise InputError("The basis has no default, and cannot be None.")
        # A copy shows whether a mapping has been edited since it was last given.
        given |= {name: deepcopy(x) for name, x in given.items() if isinstance(x, dict)}
        changed = super().set(**{name: x for name, x in given.items() if x is not None})
        for name, value in given.items():
            if value is None and self.parameters.pop(name, None) is not None:
                changed[name] = None
        if changed:
            self.reset()
            self.result = None
        return changed

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The parameters in a form that JSON can hold, for ASE's trajectories."""
        parameters = super().todict(skip_default)
        return {
            name: x if isinstance(x, str | int | float) else repr(x)
            for name, x in parameters.items()
        }

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """What has changed. It adds the masses and `info`, which ASE itself does not compare."""
        changes = list(super().check_state(atoms, tol))
        if self.atoms is None:
            return changes
        if not np.array_equal(self.atoms.get_masses(), atoms.get_masses()):
            changes.append("masses")
        if not all(np.array_equal(self.atoms.info.get(x), atoms.info.get(x)) for x in _INFO_KEYS):
            changes.append("info")
        return changes

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        if system_changes or self.result is None or "energy" not in self.results:
            self.results = {}
            if not {*system_changes} <= {"positions", "cell"}:
                self.result = None
            self.result = self._solved()
            self.results = dict.fromkeys(("energy", "free_energy"), Hartree * self.result.energy)
        if "forces" in properties:
            derivatives = gradient(self.result, **gradient_options(self.parameters))
            self.results["forces"] = -Hartree / Bohr * derivatives
        if "dipole" in properties:
            self.results["dipole"] = Bohr * self.result.dipole

    def _solved(self) -> Result:
        given, molecule = self.parameters, self._molecule()
        hamiltonian = checked_hamiltonian(
            hamiltonian_for(given.get("hamiltonian"), given), molecule
        )
        options = {name: x for name, x in given.items() if name not in _OWN_KEYWORDS}
        if self.result is not None:
            options = continued_from(self.result, options)
        elif options.keys().isdisjoint(STATE_OPTIONS):
            multiplicity = _multiplicity(self.atoms)
            if multiplicity is not None:
                options |= spin_keywords(molecule, hamiltonian, multiplicity, options)
        basis = Basis(molecule, given["basis"], given.get("contraction", "none"))
        try:
            return solve(molecule, basis, hamiltonian, **options)
        except ConvergenceError as error:
            raise SCFError(str(error)) from error

    def _molecule(self) -> Molecule:
        atoms, given = self.atoms, self.parameters
        if atoms.pbc.any():
            raise InputError("relpauli has no periodic boundary conditions.")
        molecule = Molecule(
            list(zip(atoms.get_chemical_symbols(), atoms.positions / Bohr, strict=True)),
            _charge(atoms, given.get("charge")),
            "bohr",
            given.get("nucleus", "gaussian"),
            given.get("mass_numbers"),
        )
        chosen = {element_symbol(x) for x in given.get("mass_numbers") or ()}
        return _with_isotopes(molecule, atoms, chosen)


def _charge(atoms: Atoms, keyword: Any) -> Any:
    """The total charge. It is left to `Molecule` to check that this is a whole number."""
    stated = {"the keyword charge": keyword, 'info["charge"]': atoms.info.get("charge")}
    if atoms.get_initial_charges().any():
        stated["the initial charges"] = np.round(atoms.get_initial_charges().sum(), 6)
    return _first_stated("charge", stated) or 0


def _multiplicity(atoms: Atoms) -> int | None:
    stated = {f'info["{key}"]': atoms.info.get(key) for key in ("multiplicity", "mult")}
    moments = atoms.get_initial_magnetic_moments()
    unpaired = round(float(np.linalg.norm(moments.sum(axis=0))))
    if unpaired:
        stated["the initial magnetic moments"] = unpaired + 1
    elif moments.any():
        warnings.warn(
            "The initial magnetic moments add up to no unpaired electron, and only their sum is "
            "used. The SCF does not start from opposite spins on different atoms.",
            stacklevel=2,
        )
    multiplicity = _first_stated("multiplicity", stated)
    if multiplicity is not None:
        return checked_integer("The multiplicity", multiplicity, 1)
    if "spin" in atoms.info:
        warnings.warn(
            'info["spin"] is not used, since programs mean S, 2S or 2S + 1 by it. '
            'Set info["multiplicity"].',
            stacklevel=2,
        )
    return None


def _first_stated(what: str, by_source: dict[str, Any]) -> float | None:
    """The first value that is not None, with a warning for each later one that disagrees."""
    stated = {
        source: checked_number(f"The {what} from {source}", value)
        for source, value in by_source.items()
        if value is not None
    }
    if not stated:
        return None
    first = next(iter(stated))
    for source, value in stated.items():
        if value != stated[first]:
            warnings.warn(
                f"Using the {what} {stated[first]:g} from {first}, not {value:g} from {source}.",
                stacklevel=2,
            )
    return stated[first]


def _with_isotopes(molecule: Molecule, atoms: Atoms, chosen: set[str]) -> Molecule:
    """With isotopes from the atoms' masses. For the `chosen` elements, `mass_numbers` wins."""
    isotopes = []
    for atom, mass, standard in zip(
        molecule.atoms, atoms.get_masses(), atomic_masses[atoms.numbers], strict=True
    ):
        stated = {"mass_numbers": atom.mass_number if atom.symbol in chosen else None}
        if mass != standard:
            mass = checked_number(f"The mass of {atom.symbol}", mass)
            stated["the masses"] = mass_number_of(atom.symbol, mass)
        number = _first_stated("mass number", stated)
        isotopes.append(atom if number is None else replace(atom, mass_number=int(number)))
    return molecule_from_atoms(isotopes, molecule.charge, molecule.nucleus)
