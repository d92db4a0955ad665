"""A calculator for the Atomic Simulation Environment."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, SCFError, all_changes
from ase.units import Bohr, Hartree

from relpauli.basis import Basis, BasisSpec
from relpauli.calculations.forces import continued_from, gradient_options
from relpauli.calculations.hartree_fock import STATE_OPTIONS, hartree_fock
from relpauli.calculations.multiplicity import spin_keywords
from relpauli.errors import ConvergenceError, InputError, checked_choice
from relpauli.hamiltonian import DEFAULT_HAMILTONIAN, checked_hamiltonian
from relpauli.molecule import Molecule
from relpauli.properties.gradient import gradient
from relpauli.scf.result import Result

_OWN_KEYWORDS = ("basis", "hamiltonian", "charge", "nucleus", "mass_numbers", "contraction")
# One file cannot hold every geometry, and the calculator is its own guess.
_SOLVER_KEYWORDS = [
    x for x in hartree_fock.__kwdefaults__ or () if x not in ("checkpoint", "guess")
]


class Relpauli(Calculator):
    """The energy in eV, forces in eV/Å, and the dipole in e·Å.

    Each geometry starts from the last one's spinors, and keeps their state.

    Args:
        basis: As for `Basis`.
        **parameters: `hamiltonian`, `contraction`, `nucleus`, `mass_numbers`, `charge`, and the
            keywords of `hartree_fock` except `guess` and `checkpoint`. Without `charge`, the atoms'
            initial charges add up to it. Their initial magnetic moments, if any, give 2S.
    """

    implemented_properties: ClassVar = ["energy", "free_energy", "forces", "dipole"]
    default_parameters: ClassVar = {"hamiltonian": DEFAULT_HAMILTONIAN}
    discard_results_on_any_change = True

    def __init__(self, basis: BasisSpec, **parameters: Any) -> None:
        self.result: Result | None = None
        """The `Result` at the last geometry."""
        self.results: dict[str, Any] = {}
        super().__init__(basis=basis, **parameters)

    def set(self, **parameters: Any) -> dict[str, Any]:
        for name in parameters:
            checked_choice("keyword", name, [*_OWN_KEYWORDS, *_SOLVER_KEYWORDS])
        if changed := super().set(**parameters):
            self.result = None
        return changed

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """For ASE's trajectories, which hold JSON."""
        own = super().todict(skip_default)
        return {name: x if isinstance(x, str | int | float) else repr(x) for name, x in own.items()}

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
            slope = gradient(self.result, **gradient_options(self.parameters))
            self.results["forces"] = -Hartree / Bohr * slope
        if "dipole" in properties:
            self.results["dipole"] = Bohr * self.result.dipole

    def _solved(self) -> Result:
        given, molecule = self.parameters, self._molecule()
        hamiltonian = checked_hamiltonian(given["hamiltonian"], molecule)
        options = {name: x for name, x in given.items() if name not in _OWN_KEYWORDS}
        unpaired = round(
            float(np.linalg.norm(self.atoms.get_initial_magnetic_moments().sum(axis=0)))
        )
        if self.result is not None:
            options = continued_from(self.result, options)
        elif unpaired and not {*STATE_OPTIONS} & {*options}:
            options |= spin_keywords(molecule, hamiltonian, unpaired + 1, options)
        basis = Basis(molecule, given["basis"], given.get("contraction", "none"))
        try:
            return hartree_fock(molecule, basis, hamiltonian, **options)
        except ConvergenceError as error:
            raise SCFError(str(error)) from error

    def _molecule(self) -> Molecule:
        atoms, given = self.atoms, self.parameters
        if atoms.pbc.any():
            raise InputError("relpauli has no periodic boundary conditions.")
        return Molecule(
            list(zip(atoms.get_chemical_symbols(), atoms.positions / Bohr, strict=True)),
            given.get("charge", np.round(atoms.get_initial_charges().sum(), 6)),
            "bohr",
            given.get("nucleus", "gaussian"),
            given.get("mass_numbers"),
        )
