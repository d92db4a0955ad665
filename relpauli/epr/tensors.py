"""The tensors of the spin Hamiltonian H = μ_B B·g·S + Σ I·A·S + S·D·S.

A determinant whose spin lies along the unit vector n stands for the state |S, M = S⟩ about n:

    ∂E/∂B = μ_B S g n,        ∂E/∂I = S A n,        E = constant + S (S − ½) n·D·n.

Three such determinants give each tensor.
"""

import warnings
from functools import partial
from typing import Unpack

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import BOHR_MAGNETON, ELECTRON_G, PROTON_MASS
from relpauli.epr.directions import Determinant, SpinDirections
from relpauli.epr.spin_multiplet import checked_open_shell
from relpauli.errors import InputError
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.io.saved_work import Arrays
from relpauli.operators.magnetic_field import hyperfine_operators
from relpauli.reference.reference import Reference
from relpauli.reference.tight_basis import HYPERFINE
from relpauli.response.options import ResponseOptions, response_calculation
from relpauli.runtime.mpi import USERS_CALL
from relpauli.scf.result import Result
from relpauli.spin.anisotropy import symmetric_units
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.unpaired import spin_vector
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, gauge_origin, includes

# The screening threshold of the London (GIAO) integrals, for each accuracy.
_LONDON_THRESHOLDS = {"full": 3e-8, "fast": 3e-7}
# In the fit of D, torques count less than energies. A torque's error is of first order in the
# orbital gradient, and an energy's of second order.
_WEIGHT_OF_TORQUES = 1e-3


@response_calculation
def g_tensor(result: Result, **options: Unpack[ResponseOptions]) -> RealArray:
    """The symmetric g tensor, (3, 3), with London orbitals and restricted magnetic balance.

    It includes the electron's anomalous moment, so a free electron has 2.002319.

    Args:
        result: A converged, unrestricted open shell. If it is fast, g is approximate too. One in a
            contracted basis is converged again in its primitives.
        **options: As in `ResponseOptions`. Here `tolerance` is on the orbital gradient, by default
            1e-7, or 1e-6 when fast; and `max_iterations` is 300 for all three directions. The
            three tensors of EPR may share a checkpoint.

    Raises:
        InputError: For a closed shell, or a degenerate state that needs `casci`.
        ConvergenceError: If the iterations run out.
    """
    result = checked_open_shell(result, "g tensor")
    directions = SpinDirections(result, result.uncontracted.basis, options)
    if result.hamiltonian.spin_free or not result.hamiltonian.relativistic:
        return ELECTRON_G * np.eye(3)  # Without spin–orbit coupling there is no g shift.
    slopes = [
        directions.remembered(f"field {k}", partial(_field_slopes, directions.reference, x))
        for k, x in enumerate(directions.determinants, 1)
    ]
    g = _per_spin(directions, np.array([x["slopes"] for x in slopes])) / BOHR_MAGNETON
    # The axes of the spin are a matter of choice, and this one makes g symmetric.
    axes, sizes, _ = np.linalg.svd(g)
    return np.sign(np.linalg.det(g)) * axes * sizes @ axes.T


@response_calculation
def hyperfine_tensors(result: Result, **options: Unpack[ResponseOptions]) -> RealArray:
    """A[atom, axis of the nuclear spin, axis of the electron spin], for a nuclear g factor of 1.

    Multiply by the isotope's g factor, and by 6.579684e9 for MHz.

    Args:
        result: As for `g_tensor`. An atom whose functions are too loose gets tight ones.
        **options: As for `g_tensor`.
    """
    result = checked_open_shell(result, "hyperfine tensor")
    basis = HYPERFINE.basis_for(result.basis, result.hamiltonian)
    directions = SpinDirections(result, basis, options)
    builder = directions.reference.builder
    densities = [builder.density(x.columns) for x in directions.determinants]
    for message in HYPERFINE.warnings(basis, result.hamiltonian):
        warnings.warn(message, stacklevel=USERS_CALL + 2)
    operators = hyperfine_operators(builder, range(len(result.molecule.atoms)))
    slopes = (np.array([operator.expectation(x) for x in densities]) for operator in operators)
    return np.array([_per_spin(directions, x) for x in slopes]) / (2 * PROTON_MASS)


@response_calculation
def zero_field_splitting(result: Result, **options: Unpack[ResponseOptions]) -> RealArray:
    """The traceless D tensor, (3, 3). The spin–spin part of it needs the Gaunt interaction.

    Args:
        result: As for `g_tensor`, with a spin of at least 1 and at full accuracy.
        **options: As for `g_tensor`.
    """
    result = checked_open_shell(result, "zero-field splitting")
    if obstacle := obstacle_to_splitting(result):
        raise InputError(obstacle)
    directions = SpinDirections(result, result.uncontracted.basis, options)
    units = symmetric_units()
    rows, values = [], []
    for x in directions.determinants:
        n = x.direction
        rows += [units @ n @ n, _WEIGHT_OF_TORQUES * 2 * np.cross(n, units @ n).T]
        values += [x.energy - directions.determinants[0].energy, _WEIGHT_OF_TORQUES * x.torque]
    tensor = np.tensordot(np.linalg.lstsq(np.vstack(rows), np.concatenate(values))[0], units, 1)
    spin = directions.spin
    return (tensor - np.trace(tensor) / 3 * np.eye(3)) / (spin * (spin - 0.5))


def obstacle_to_splitting(result: Result) -> str | None:
    """Why this open shell gives no D tensor, if it does not."""
    if result.multiplicity == 2:
        return "A doublet has no zero-field splitting."
    if result.hamiltonian.spin_free or not result.hamiltonian.relativistic:
        return "A Hamiltonian that is free of spin gives no zero-field splitting."
    if result.accuracy == "fast":
        return 'A zero-field splitting is smaller than the error of accuracy="fast".'
    return None


def _per_spin(directions: SpinDirections, slopes: RealArray) -> RealArray:
    """The tensor T, from the row S T n of each determinant."""
    spins = directions.spin * np.array([x.direction for x in directions.determinants])
    return np.linalg.solve(spins, slopes).T


def _field_slopes(reference: Reference, determinant: Determinant) -> Arrays:
    """dE/dB = ∂E/∂B − tr W ∂S/∂B, with W = Σ ε C C†, and the spin's anomalous moment."""
    builder, hamiltonian, columns = reference.builder, reference.hamiltonian, determinant.columns
    density = builder.density(columns)
    origin = gauge_origin(hamiltonian, reference.basis.molecule)  # It changes only rounding.
    threshold = _LONDON_THRESHOLDS[reference.result.accuracy]
    london = LondonDerivatives(builder, density.time_even(), threshold, origin)
    weighted = QuaternionMatrix.from_spinors(
        columns, builder.components, determinant.orbital_energies
    )
    slopes = reference.mean_field.field_slopes(london, density)
    slopes -= [weighted.trace_with(x) for x in london.one_electron[0]]
    # The London derivatives give the spin g = 2, or 0 if one-electron spin–orbit is omitted.
    lacking = ELECTRON_G - 2 * includes(hamiltonian, ONE_ELECTRON_SPIN_ORBIT)
    return {"slopes": slopes + BOHR_MAGNETON * lacking * spin_vector(columns, builder.metric) / 2}
