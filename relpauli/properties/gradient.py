"""The analytic gradient of the energy with respect to the nuclei.

The energy is stationary in the spinors, so only the integrals are differentiated:

    dE/dR = Σ ∂E_term/∂R − tr W ∂S/∂R,        W = Σ nᵢ εᵢ Cᵢ Cᵢ†.

A grid that does not rotate with the molecule leaves a spurious torque, which is projected out. A
solvent's surface leaves a larger one. That is kept, so that the gradient matches the energy.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import pinvh

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.fock.core import metric_gradient
from relpauli.reference.reference import Reference
from relpauli.runtime.mpi import first_rank_leads
from relpauli.runtime.threads import product_threads
from relpauli.scf.accuracy import gradient_threshold
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.result import Result, checked_result
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import from_spin_block
from relpauli.states.nearby_symmetry import basis_to_solve_in, is_symmetric, symmetric_average
from relpauli.system.hamiltonian import Hamiltonian

# In bohr². With a smaller Σ r² about an axis, the atoms lie on it and no force gives them a torque.
_ON_AN_AXIS = 1e-4


@first_rank_leads
def gradient(
    result: Result,
    *,
    threshold: float | None = None,
    symmetry: bool = True,
    threads: int | None = None,
    comm: Any = None,
) -> RealArray:
    """dE/dR of shape (atoms, 3), in Eh/bohr. The force is its negative.

    Args:
        result: A converged determinant, in no magnetic field.
        threshold: Contributions that are estimated to lie below this may be skipped. By
            default it suits the accuracy of the result, and a large fast one gets RI-J.
        symmetry: As for `hartree_fock`.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments count.
    """
    check_has_gradient(
        checked_result(result).hamiltonian, "average" if result.open_shells else None
    )
    found = dropped_functions_gradient(result, Reference(result, threads, comm, algorithm="direct"))
    result = result.uncontracted
    accuracy = result.accuracy if threshold is None else "full"
    if threshold is None:
        threshold = gradient_threshold(result.basis, accuracy)
    basis = basis_to_solve_in(result.basis, result.method) if symmetry is True else result.basis
    if basis != result.basis and not is_symmetric(result, basis):
        basis = result.basis
    settings = {"algorithm": "direct", "threshold": threshold, "symmetry": symmetry}
    reference = Reference(
        replace(result, basis=basis, accuracy=accuracy), threads, comm, **settings
    )

    def in_basis(matrix: QuaternionMatrix) -> QuaternionMatrix:
        """In a symmetrised geometry, average out the asymmetry that rounded coordinates left."""
        return matrix if basis == result.basis else symmetric_average(matrix, basis)

    occupied = result.occupations > 0
    energies = (result.occupations * result.orbital_energies)[occupied]
    with product_threads(4 * basis.size, reference.builder.threads):
        weighted = QuaternionMatrix.from_spinors(result.coefficients[:, occupied], "LS", energies)
        overlap_term = metric_gradient(basis, result.hamiltonian, in_basis(weighted))
        del weighted
        found += reference.mean_field.gradient(in_basis(result._density)) - overlap_term
    return _with_true_torque(found, result) if _torque_is_corrected(result) else found


def _torque_is_corrected(result: Result) -> bool:
    if result.method.surroundings:
        return False
    if "solvent" in result.method.keywords:
        return len(result.molecule.atoms) == 2  # A diatomic's surface turns with it.
    return result.functional is not None or result.accuracy == "fast"


def _with_true_torque(gradient: RealArray, result: Result) -> RealArray:
    """The nearest gradient whose slope dE/dθ, for a rigid rotation by θ, is the true one.

    Only an electric field F resists a rotation, with dE/dθ = F × μ. A spin does not, even with
    spin–orbit coupling: the SCF has converged its direction, so it turns with the nuclei. The slope
    along every motion that is orthogonal to the rotations stays as it is.
    """
    molecule = result.molecule
    centre = molecule.positions.mean(axis=0)
    arms = molecule.positions - centre
    excess = np.cross(arms, gradient).sum(axis=0)
    if (field := result.hamiltonian.electric_field) is not None:
        excess -= np.cross(field, result.dipole - molecule.charge * centre)
    inertia = np.sum(arms**2) * np.eye(3) - arms.T @ arms
    return gradient - np.cross(pinvh(inertia, atol=_ON_AN_AXIS) @ excess, arms)


def check_has_gradient(hamiltonian: Hamiltonian, open_shell: object) -> None:
    if str(open_shell).lower() == "average":
        raise InputError('The gradient of open_shell="average" is not implemented.')
    if hamiltonian.magnetic_field is not None:
        raise InputError("The gradient in a magnetic field is not implemented.")


def dropped_functions_gradient(result: Result, reference: Reference) -> RealArray:
    """What the dropping of linearly dependent functions adds to the gradient, of shape (atoms, 3).

    The SCF keeps the eigenvectors u_k of the overlap S whose eigenvalues s_k are large enough, and
    drops the others, u_d. So the residual r = F C − S C ε is not zero along the u_d. As the nuclei
    move, the kept space turns towards them, by first-order perturbation theory:

        δu_k = Σ_d u_d (u_d† δS u_k) / (s_k − s_d),        δE = 2 Re Σ nᵢ rᵢ† δCᵢ = tr M δS.

    It takes one Fock build, unless nothing was dropped.
    """
    size = 2 * result.basis.size
    if not (dropped := size - len(result.occupations)):
        return np.zeros_like(result.molecule.positions)
    primitive = result.uncontracted
    builder = reference.builder
    occupied = result.occupations > 0
    columns = primitive.coefficients[:, occupied]
    _, fock = reference.mean_field.energy_and_fock(reference.density, builder.threshold)
    residuals = fock @ columns - (builder.metric @ columns) * result.orbital_energies[occupied]
    # The functions that the SCF chose among, as columns over the primitives.
    functions = sparse.eye_array(2 * size, format="csr")
    if result._contraction is not None:
        functions = result._contraction.matrix
    large = functions[: 2 * primitive.basis.size, :size]
    overlap = large.conj().T @ builder.metric.spin_block("LL") @ large
    scale = overlap.diagonal().real[:, None] ** -0.5
    values, vectors = eigenpairs(overlap * scale * scale.T)
    u_d, u_k = np.hsplit(vectors, [dropped])

    # A small function is dropped with its large partner, so the two components add up.
    c = result.coefficients[:, occupied].reshape(2, size, -1) / scale
    r = (functions.conj().T @ residuals).reshape(2, size, -1) * scale
    products = (u_k.conj().T @ c * result.occupations[occupied]) @ (r.conj().swapaxes(1, 2) @ u_d)
    turns = products.sum(axis=0) / (values[dropped:, None] - values[:dropped])
    half = large @ (scale * u_k @ turns) @ (large @ (scale * u_d)).conj().T
    weights = from_spin_block(half + half.conj().T)
    matrix = QuaternionMatrix(LL=weights, SS=np.zeros_like(weights))
    return metric_gradient(primitive.basis, result.hamiltonian, matrix)
