"""The one-electron Dirac operator and the metric, with restricted kinetic balance.

    h = | V   T          |      S = | S   0     |
        | T   W/4c² − T  |          | 0   T/2c² |

W = σ·p V σ·p = ∇μ·V∇ν + iσ·(∇μ×V∇ν). Without relativity only the LL blocks remain: T + V and S.
`energy/one_electron.py` adds the fields.
"""

import numpy as np

from relpauli.arrays import RealArray
from relpauli.integrals import one_electron
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import BAR, DOT_AND_CROSS, on_unit
from relpauli.system.basis import Basis, function_atoms
from relpauli.system.hamiltonian import ONE_ELECTRON_SPIN_ORBIT, Hamiltonian, includes


def core_matrix(
    basis: Basis, hamiltonian: Hamiltonian, attraction: QuaternionMatrix
) -> QuaternionMatrix:
    """h in no field, given the `nuclear_attraction`."""
    kinetic = on_unit(one_electron.kinetic_matrix(basis), 0)
    if hamiltonian.relativistic:
        return attraction + QuaternionMatrix(LS=kinetic, SS=-kinetic)
    return attraction + QuaternionMatrix(LL=kinetic)


def nuclear_attraction(basis: Basis, hamiltonian: Hamiltonian) -> QuaternionMatrix:
    """V and W/4c², by Obara–Saika. The direct build takes them from its J engine instead."""
    attraction = QuaternionMatrix(LL=on_unit(one_electron.nuclear_attraction_matrix(basis), 0))
    if hamiltonian.relativistic:
        derivatives = one_electron.nuclear_attraction_derivatives(basis)
        attraction["SS"] = between_small(derivatives, hamiltonian)
    return attraction


def metric_matrix(basis: Basis, hamiltonian: Hamiltonian) -> QuaternionMatrix:
    metric = QuaternionMatrix(LL=on_unit(one_electron.overlap_matrix(basis), 0))
    if hamiltonian.relativistic:
        kinetic = one_electron.kinetic_matrix(basis)
        metric["SS"] = on_unit(kinetic / (2 * hamiltonian.speed_of_light**2), 0)
    return metric


def between_small(dot_and_cross: RealArray, hamiltonian: Hamiltonian) -> RealArray:
    """The quaternion σ·p O σ·p / 4c², from the ∇·∇ and ∇×∇ forms of a scalar O."""
    signs = BAR if includes(hamiltonian, ONE_ELECTRON_SPIN_ORBIT) else np.eye(4)[0]
    return signs[:, None, None] / (4 * hamiltonian.speed_of_light**2) * dot_and_cross


def kinetic_and_field_gradient(
    basis: Basis, hamiltonian: Hamiltonian, density: QuaternionMatrix
) -> RealArray:
    """tr D ∂h/∂R of shape (atoms, 3), without the nuclear attraction."""
    if hamiltonian.relativistic:
        kinetic_weights = density["LS"][0] + density["LS"][0].conj().T - density["SS"][0]
    else:
        kinetic_weights = density["LL"][0]
    gradient = _traces(basis, one_electron.kinetic_slopes(basis), kinetic_weights)
    if (field := hamiltonian.electric_field) is not None:
        large = one_electron.multipole_slopes(basis, (0, 0, 0), (1, 0))
        gradient += _traces(basis, np.tensordot(large, field, (-3, 0)), density["LL"][0])
        if hamiltonian.relativistic:
            small = one_electron.multipole_slopes(basis, (0, 0, 0), (2, 1))
            forms = np.einsum("qjk,ijkmn->iqmn", DOT_AND_CROSS, np.tensordot(small, field, (-3, 0)))
            derivatives = np.array([between_small(x, hamiltonian) for x in forms])
            gradient += sum(_traces(basis, derivatives[:, a], density["SS"][a]) for a in range(4))
    return gradient


def metric_gradient(basis: Basis, hamiltonian: Hamiltonian, weights: QuaternionMatrix) -> RealArray:
    """tr(weights · ∂S/∂R) of shape (atoms, 3). An energy-weighted D gives the Pulay term."""
    gradient = _traces(basis, one_electron.overlap_slopes(basis), weights["LL"][0])
    if hamiltonian.relativistic:
        small = weights["SS"][0] / (2 * hamiltonian.speed_of_light**2)
        gradient += _traces(basis, one_electron.kinetic_slopes(basis), small)
    return gradient


def _traces(basis: Basis, derivatives: RealArray, density: RealArray) -> RealArray:
    """From one quaternion component of D, and of X differentiated on its row: [axis, μ, ν].

    The factor is 2 for the trace over spin, and 2 for the derivative on the column.
    """
    by_function = 4 * np.einsum("imn,mn->mi", derivatives, density.real)
    by_atom = np.zeros((len(basis.molecule.atoms), 3))
    np.add.at(by_atom, function_atoms(basis), by_function)
    return by_atom
