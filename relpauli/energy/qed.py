"""QED to first order in α = 1/c, by model potentials around each nucleus. With x = 2tr/α,

    vacuum polarisation  V = −Zα/(3πr) ∫₁^∞ dt (2t² + 1) √(t² − 1)/t⁴ e^−x            (Uehling)

    self-energy          V = A Zα/(π (r + r_A)) ∫₁^∞ dt I(t) e^−x + B Z⁴α³ e^−Zr + iβ α·∇φ,
                         φ = Zα²/(4πr) (1 − ∫₁^∞ dt e^−x / (t² √(t² − 1))).

The self-energy is the radiative potential of Flambaum and Ginges, Phys. Rev. A 72, 052115, who
fitted A and B to hydrogen-like ions. Far from the nucleus its last term is the spin–orbit coupling
of the electron's anomalous moment.

Each potential is fitted by those of Gaussian charges, and convolved with the Gaussian nucleus.
"""

from collections.abc import Callable
from functools import cache, cached_property, reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np
from scipy.special import erfc

from relpauli.arrays import RealArray
from relpauli.constants import SPEED_OF_LIGHT
from relpauli.energy.term import FixedTerm
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.fock.spherical_potentials import GaussianCharges, SphericalPotentials
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix

RadialPotential: TypeAlias = Callable[[int, float, RealArray], RealArray]
"""r V(r) of a point nucleus, from Z, α and the radii."""

# With t = cosh u, the trapezoidal rule in log u converges despite the singularities at t = 1.
_STEP = 0.04
_U = np.exp(np.arange(-30, np.log(25), _STEP))
_T, _ROOT = np.cosh(_U), np.sinh(_U)
"""t and √(t² − 1)."""
# The exponents of the fit are even-tempered. This ratio gives five digits, and the tightest
# Gaussian is smaller than any nucleus.
_RATIO = 2.3
_TIGHTEST = 1e12


def uehling(z: int, alpha: float, r: RealArray) -> RealArray:
    return -z * alpha / (3 * np.pi) * _integral((2 * _T**2 + 1) * _ROOT / _T**4, r / alpha)


def electric_self_energy(z: int, alpha: float, r: RealArray) -> RealArray:
    x = z * alpha - 80 / SPEED_OF_LIGHT
    a = 1.071 - 1.976 * x**2 - 2.128 * x**3 + 0.169 * x**4
    b = 0.074 + 0.35 * z * alpha
    logarithms = 2 * np.log(_ROOT) + 4 * np.log(1 / (z * alpha) + 0.5)
    form_factor = ((1 - 0.5 / _T**2) * logarithms - 1.5 + 1 / _T**2) / _ROOT
    cutoff = r / (r + 0.07 * z**2 * alpha**3)
    high_frequency = a * cutoff * z * alpha / np.pi * _integral(form_factor, r / alpha)
    low_frequency = b * z**4 * alpha**3 * r * np.exp(-z * r)
    return high_frequency + low_frequency


def magnetic_self_energy(z: int, alpha: float, r: RealArray) -> RealArray:
    return z * alpha**2 / (4 * np.pi) * (1 - _integral(1 / (_T**2 * _ROOT), r / alpha))


class _ModelPotential(FixedTerm):
    _parts: tuple[RadialPotential, ...]

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        return density.trace_with(self._matrix), self._matrix

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        nothing = np.zeros_like(self._builder.basis.molecule.positions)
        return sum((x.gradient(density) for x in self._operators), nothing)

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        found = [x.london_derivatives(london) for x in self._operators]
        return [reduce(add, (x[axis] for x in found), QuaternionMatrix()) for axis in range(3)]

    @cached_property
    def _matrix(self) -> BlockMatrix:
        matrix = sum((x.matrix() for x in self._operators), QuaternionMatrix())
        return self._builder.from_quaternions(matrix, QuaternionMatrix())

    @cached_property
    def _operators(self) -> list[SphericalPotentials]:
        builder = self._builder
        builder = builder.standard if isinstance(builder, AtomBuilder) else builder
        molecule = builder.basis.molecule
        alpha = 1 / builder.hamiltonian.speed_of_light
        operators = []
        for part in self._parts if molecule.nuclear_charges.any() else ():
            on_atoms = []
            for k in np.flatnonzero(molecule.nuclear_charges):
                widths, charges = gaussian_fit(part, molecule.atoms[k].nuclear_charge, alpha)
                with np.errstate(divide="ignore"):  # A point charge on a point nucleus.
                    exponents = 1 / (widths + 1 / molecule.nuclear_exponents[k])
                on_atoms.append((np.full(len(charges), k), exponents, charges))
            sources = GaussianCharges(*map(np.concatenate, zip(*on_atoms, strict=True)))
            operators.append(SphericalPotentials(builder, sources, part is magnetic_self_energy))
        return operators


class VacuumPolarization(_ModelPotential):
    name = "vacuum_polarization"
    _parts = (uehling,)


class SelfEnergy(_ModelPotential):
    name = "self_energy"
    _parts = (electric_self_energy, magnetic_self_energy)


@cache
def gaussian_fit(potential: RadialPotential, z: int, alpha: float) -> tuple[RealArray, RealArray]:
    """1/a and q, for r V = Σ q erf(√a r). The first is a point charge, with 1/a = 0."""
    exponents = np.exp(np.arange(np.log(z**2 / 100), np.log(_TIGHTEST), np.log(_RATIO)))
    radii = np.geomspace(0.3 / np.sqrt(_TIGHTEST), 100 / z, 10 * len(exponents))
    values = potential(z, alpha, radii)
    far = values[-1]
    weights = (radii + alpha) ** 2  # An energy has r² dr.
    screened = erfc(np.outer(radii, np.sqrt(exponents))) * weights[:, None]
    norms = np.linalg.norm(screened, axis=0)
    charges = np.linalg.lstsq(screened / norms, (values - far) * weights)[0] / norms
    return np.append(0, 1 / exponents), np.append(far + charges.sum(), -charges)


def _integral(integrand: RealArray, distances: RealArray) -> RealArray:
    """∫₁^∞ dt integrand(t) exp(−2t d), for distances d in units of α."""
    return np.exp(-2 * np.outer(distances, _T)) @ (integrand * _ROOT * _U * _STEP)
