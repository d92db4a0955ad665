"""The magnetic moment between states, and the susceptibility and magnetisation of a powder."""

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.special import exprel

from relpauli.arrays import ComplexArray, RealArray
from relpauli.constants import BOLTZMANN, ELECTRON_G
from relpauli.fock.core import metric_matrix
from relpauli.multiplets.ci import whole_levels
from relpauli.multiplets.model import Model
from relpauli.multiplets.terms import spin_matrices
from relpauli.operators.magnetic_field import zeeman_operators
from relpauli.operators.multipoles import multipole_operators
from relpauli.states.molecule.fragments import fragments_of
from relpauli.system.basis import function_atoms

# The Zeeman Hamiltonian is diagonalised among at least this many of the lowest states. The others
# add a moment that is linear in the field.
_MIXED_STATES = 64
# In units of kT. Every state below this energy is among the diagonalised ones too.
_POPULATED = 15
# The order of Lebedev's rule, with 590 directions. An Ising doublet in a strong field needs those.
_ORDER = 41
# A fragment is skipped if the active spinors have less weight on it than this.
_NO_WEIGHT = 1e-9


def moment_matrices(model: Model) -> ComplexArray:
    """[axis, p, q]: −½ c (r − O)×α among the active spinors, and the electron's anomalous moment.

    The gauge origin O is the centroid of the active spinors, so it moves with the molecule.
    Fragments that lie far apart each have their own.
    """
    result = model.spinors
    basis, hamiltonian = result.basis, result.hamiltonian
    found = -(ELECTRON_G - 2) / 2 * spin_matrices(model)
    metric = metric_matrix(basis, hamiltonian)
    positions = multipole_operators(basis, hamiltonian)
    for atoms in fragments_of(basis.molecule):
        rows = np.tile(atoms[function_atoms(basis)], 4)[:, None]
        columns = rows * model.columns
        if (weight := np.vdot(columns, metric @ columns).real) > _NO_WEIGHT:
            centre = np.array([np.vdot(columns, x @ columns).real for x in positions]) / weight
            zeeman = zeeman_operators(basis, hamiltonian, centre)
            found -= [columns.conj().T @ (x @ columns) for x in zeeman]
    return found


def powder_susceptibility(
    energies: RealArray, moments: ComplexArray, kelvin: RealArray
) -> RealArray:
    """Van Vleck's χ = ⅓ Σ_IJ |μ_IJ|² (p_I − p_J) / (E_J − E_I), with Boltzmann's populations p."""
    squares = np.sum(np.abs(moments) ** 2, axis=0)
    squares = np.triu(squares, 1) + np.triu(squares)  # Each pair once, from its lower state.
    found = []
    for beta in 1 / (BOLTZMANN * kelvin):
        populations = _populations(beta * energies)
        lower = populations > 1e-16
        gaps = np.abs(energies - energies[lower, None])
        found.append(
            beta * populations[lower] @ np.sum(squares[lower] * exprel(-beta * gaps), 1) / 3
        )
    return np.array(found)


def powder_magnetisation(
    energies: RealArray, moments: ComplexArray, fields: RealArray, kelvin: float
) -> RealArray:
    """The thermal mean of the moment along each field, averaged over the field's directions."""
    warm = int(np.sum(energies - energies[0] < _POPULATED * BOLTZMANN * kelvin))
    low = slice(whole_levels(energies, min(max(_MIXED_STATES, warm), len(energies))))
    parts = (energies, moments), (energies[low], moments[:, low, low])
    whole, part = (powder_susceptibility(*x, np.array([kelvin]))[0] for x in parts)
    found = (whole - part) * fields
    directions, weights = lebedev_rule(_ORDER)
    # By time reversal, opposite directions give the same moment, so one hemisphere is enough.
    is_upper = np.array([1, np.e, np.pi]) @ directions > 0
    for direction, weight in zip(
        directions.T[is_upper], weights[is_upper] / (2 * np.pi), strict=True
    ):
        along = np.tensordot(direction, moments[:, low, low], 1)
        levels, mixing = np.linalg.eigh(
            np.diag(energies[low] - energies[0]) - fields[:, None, None] * along
        )
        each = np.sum(mixing.conj() * (along @ mixing), axis=1).real
        found += weight * np.sum(_populations(levels / (BOLTZMANN * kelvin)) * each, axis=1)
    return found


def _populations(exponents: RealArray) -> RealArray:
    weights = np.exp(exponents[..., :1] - exponents)
    return weights / weights.sum(axis=-1, keepdims=True)
