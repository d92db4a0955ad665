"""The ideal gas of rigid rotors and harmonic oscillators, by ASE's formulas."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from relpauli.arrays import RealArray
from relpauli.constants import DALTON, WAVENUMBER_PER_HARTREE
from relpauli.errors import InputError, checked_integer, checked_number
from relpauli.properties.summary import Properties
from relpauli.scf.result import Result
from relpauli.symmetry.angular_momentum import principal_axis
from relpauli.symmetry.operations import symmetry_number
from relpauli.system.configurations import parse_configuration
from relpauli.system.molecule import Molecule

# In K and Pa.
ROOM_TEMPERATURE, ATMOSPHERE = 298.15, 101325
NOT_STATIONARY = 1e-3
"""In Eh/bohr. Programs optimise to forces of half this or less."""
SOFT_MODE = 100
"""In 1/cm. A harmonic mode's entropy diverges as it softens, so softer ones are raised to this."""
# In 1/cm. Grids and finite differences cannot give the sign of a smaller curvature, as of an ammine
# or a methyl group that turns freely.
_FLAT_MODE = 50
# In e·bohr². One real π orbital makes the quadrupole differ across the axis by about 1.
_ROUND = 0.1
# In K. Outside this range an ideal gas of rigid rotors describes no molecule.
_TEMPERATURES = (1, 1e4)


class Centre(NamedTuple):
    """What thermochemistry needs of the state that a molecule vibrates about."""

    molecule: Molecule
    energy: float
    accuracy: str
    degeneracy: int
    largest_force: float
    is_linear: bool
    is_free: bool


@dataclass(frozen=True)
class Thermochemistry:
    """For one molecule. Energies are in Eh, and entropies in Eh/K."""

    temperature: float
    """In K."""
    pressure: float
    """In Pa."""
    zero_point_energy: float
    enthalpy: float
    """With the electronic energy and the zero-point energy."""
    entropy: float
    """Quasi-harmonic: in it, modes below 100 cm⁻¹ count as 100 cm⁻¹."""
    gibbs_energy: float
    """H − TS."""
    harmonic_gibbs_energy: float
    """The same with the entropy of the modes as they are."""
    symmetry_number: int
    electronic_degeneracy: int
    imaginary_modes: int
    """1 for a transition state, whose imaginary mode is left out. Otherwise 0."""
    accuracy: str
    """That of the electronic energy. "fast" is approximate."""


def checked_conditions(temperature: object, pressure: object) -> tuple[float, float]:
    if find_spec("ase") is None:
        raise InputError('Thermochemistry needs ASE: pip install ".[optimize]".')
    low, high = _TEMPERATURES
    if not low <= (kelvin := checked_number("The temperature", temperature)) <= high:
        raise InputError(f"The temperature must be from {low} to {high:g} K, not {kelvin:g}.")
    if not (pascal := checked_number("The pressure", pressure)) > 1e-30:
        raise InputError(f"The pressure must be positive, in Pa, not {pascal:g}.")
    return kelvin, pascal


def check_is_free(is_free: bool) -> None:
    if not is_free:
        raise InputError("Among point charges a molecule is no ideal gas, and has no Gibbs energy.")


def check_is_stationary(largest_force: float) -> None:
    if largest_force > NOT_STATIONARY:
        raise InputError(
            f"Thermochemistry needs a stationary point, and the largest force here is "
            f"{largest_force:.1e} Eh/bohr. Optimise the geometry first, with the same method."
        )


def ideal_gas(
    centre: Centre,
    frequencies: RealArray,
    masses: RealArray,
    conditions: tuple[float, float],
    degeneracy: int | None,
) -> Thermochemistry:
    temperature, pressure = checked_conditions(*conditions)
    from ase import Atoms, units
    from ase.thermochemistry import IdealGasThermo

    check_is_free(centre.is_free)
    check_is_stationary(centre.largest_force)
    frequencies = _checked_modes(frequencies)
    if degeneracy is not None:
        degeneracy = checked_integer("The degeneracy", degeneracy, 1)
    degeneracy = degeneracy or centre.degeneracy
    molecule = centre.molecule
    atoms = Atoms(positions=units.Bohr * molecule.positions, masses=masses / DALTON)
    shape = "monatomic" if len(atoms) == 1 else "linear" if centre.is_linear else "nonlinear"
    symmetry = symmetry_number(molecule, centre.is_linear)

    def gas(modes: RealArray) -> IdealGasThermo:
        spin = (degeneracy - 1) / 2  # ASE counts 2S + 1 states.
        energies = list(units.Hartree * modes)
        return IdealGasThermo(energies, shape, 0, atoms, symmetry, spin, vib_selection="all")

    real = frequencies[frequencies > 0]
    harmonic, raised = gas(real), gas(np.maximum(real, SOFT_MODE / WAVENUMBER_PER_HARTREE))
    enthalpy = centre.energy + harmonic.get_enthalpy(temperature, verbose=False) / units.Hartree
    harmonic_entropy, entropy = (
        float(x.get_entropy(temperature, pressure, verbose=False)) / units.Hartree
        for x in (harmonic, raised)
    )
    return Thermochemistry(
        temperature=temperature,
        pressure=pressure,
        zero_point_energy=float(real.sum()) / 2,
        enthalpy=float(enthalpy),
        entropy=entropy,
        gibbs_energy=float(enthalpy - temperature * entropy),
        harmonic_gibbs_energy=float(enthalpy - temperature * harmonic_entropy),
        symmetry_number=symmetry,
        electronic_degeneracy=degeneracy,
        imaginary_modes=len(frequencies) - len(real),
        accuracy=centre.accuracy,
    )


def _checked_modes(frequencies: RealArray) -> RealArray:
    """The frequencies, with the slightly imaginary ones made real. One may stay imaginary."""
    is_flat = (frequencies < 0) & (WAVENUMBER_PER_HARTREE * frequencies > -_FLAT_MODE)
    if is_flat.any():
        flat = ", ".join(f"{-WAVENUMBER_PER_HARTREE * x:.0f}i" for x in frequencies[is_flat])
        warnings.warn(
            f"The motion at {flat} /cm is nearly free, and counts as a soft mode.", stacklevel=4
        )
    frequencies = np.where(is_flat, -frequencies, frequencies)
    imaginary = -WAVENUMBER_PER_HARTREE * frequencies[frequencies <= 0]
    listed = ", ".join(f"{x:.0f}i" for x in imaginary)
    if len(imaginary) > 1:
        raise InputError(
            f"Thermochemistry needs a minimum or a transition state, and this geometry has "
            f"{len(imaginary)} imaginary modes: {listed} /cm. Optimise it first."
        )
    if len(imaginary) and imaginary[0] < SOFT_MODE:
        warnings.warn(
            f"The mode at {listed} /cm is left out, as for a transition state. If this geometry is "
            "meant to be a minimum, its Gibbs energy is too high: optimise it further.",
            stacklevel=4,
        )
    return frequencies


def electronic_degeneracy(result: Result) -> int:
    """The degeneracy of the electronic level that the determinant belongs to.

    It is 2S + 1, times 2L + 1 in an atom and 2 in a linear molecule with Λ > 0. With spin–orbit
    coupling an atom has 2J + 1 instead, and such a linear molecule only its pair ±Ω.
    """
    spins = result.multiplicity or 1
    if result.kramers_restricted or result.j_z is None:
        return spins
    hamiltonian = result.hamiltonian
    is_coupled = hamiltonian.relativistic and not hamiltonian.spin_free
    if len(result.molecule.atoms) == 1:
        if is_coupled:
            return round(2 * abs(result.j_z)) + 1
        return spins * (2 * _orbital_momentum_of_atom(result.configuration) + 1)
    if not _is_orbitally_degenerate(result):
        return spins
    return 2 if is_coupled else 2 * spins


def _orbital_momentum_of_atom(configuration: str) -> int:
    """L by Hund's rules."""
    return sum(
        sum((list(range(shell.l, -shell.l - 1, -1)) * 2)[:electrons])
        for shell, electrons in parse_configuration(configuration).items()
    )


def _is_orbitally_degenerate(result: Result) -> bool:
    """For a linear molecule: whether it has Λ > 0, or a density that is not axially symmetric."""
    properties = Properties(result)
    axis = principal_axis(result.molecule)
    across = null_space(axis[None])
    offset = result.molecule.positions[0] @ across
    moments = across.T @ properties.quadrupole @ across
    moments -= 1.5 * result.molecule.charge * np.outer(offset, offset)
    is_round = np.ptp(np.linalg.eigvalsh(moments)) < _ROUND
    assert properties.orbital_momentum is not None
    return bool(not is_round or abs(properties.orbital_momentum @ axis) > 0.5)
