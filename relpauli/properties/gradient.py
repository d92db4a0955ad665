"""The analytic gradient of the energy with respect to the nuclei.

The energy is stationary in the spinors, so only the integrals are differentiated:

    dE/dR = tr D ∂h + ½ tr D ∂V[D] − tr W ∂S + ∂E_nuclear,        W = Σ nᵢ εᵢ Cᵢ Cᵢ†.

The functions move with their atoms. The nuclear attraction goes through the J engine, with V.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.errors import InputError
from relpauli.fock.builder import DEFAULT_THRESHOLD, PrimitiveBuilder
from relpauli.fock.core import between_small, spin_free
from relpauli.fock.direct.gradient import two_electron_gradient
from relpauli.integrals import one_electron
from relpauli.runtime.mpi import on_first_rank
from relpauli.runtime.threads import blas_threads_for
from relpauli.scf.result import Result, checked_result
from relpauli.spin.matrices import to_blocks
from relpauli.spin.pauli import PauliMatrix
from relpauli.spin.quaternions import DOT_AND_CROSS
from relpauli.symmetry.operations import identity, point_operations
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule


def gradient(
    result: Result,
    *,
    threshold: float = DEFAULT_THRESHOLD,
    symmetry: bool = True,
    threads: int | None = None,
    comm: Any = None,
) -> RealArray:
    """dE/dR of shape (atoms, 3), in Eh/bohr. The force is its negative.

    Args:
        result: A converged determinant, in no magnetic field.
        threshold: Contributions that are estimated to lie below this may be skipped.
        symmetry: As for `FockBuilder`.
        threads: By default, all that Numba has.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments count.
    """
    return on_first_rank(comm, lambda: _gradient(result, threshold, symmetry, threads, comm))


def _gradient(
    result: Result, threshold: float, symmetry: bool, threads: int | None, comm: Any
) -> RealArray:
    check_has_gradient(
        checked_result(result).hamiltonian, "average" if result.open_shells else None
    )
    if len(result.occupations) < 2 * result.basis.size:
        warnings.warn(
            "Linearly dependent functions were dropped. The gradient leaves out how they change "
            "with the geometry.",
            stacklevel=5,
        )
    own = result.uncontracted
    # It checks the settings, the memory and that kernels can run.
    builder = PrimitiveBuilder(
        own.basis, own.hamiltonian, "direct", threshold, threads, symmetry=symmetry
    )
    operations = point_operations(own.basis) if symmetry else [identity(own.molecule)]
    threads = None if threads is None else builder.threads
    with blas_threads_for(4 * own.basis.size, builder.threads):
        density = to_blocks(own.density)
        electrons = two_electron_gradient(
            own.basis, own.hamiltonian, density, builder.threshold, threads, operations, comm
        )
        return electrons + _moved_functions(own) + _nuclear_gradient(own.molecule, own.hamiltonian)


def check_has_gradient(hamiltonian: Hamiltonian, open_shell: object) -> None:
    if str(open_shell).lower() == "average":
        raise InputError('The gradient of open_shell="average" is not implemented.')
    if hamiltonian.magnetic_field is not None:
        raise InputError("The gradient in a magnetic field is not implemented.")


def _moved_functions(result: Result) -> RealArray:
    """The overlap, the kinetic energy and the electric field."""
    basis, hamiltonian, d = result.basis, result.hamiltonian, result.density
    occupied = result.occupations > 0
    columns, weights = (
        result.coefficients[:, occupied],
        result.occupations * result.orbital_energies,
    )
    w = PauliMatrix.from_dense(columns * weights[occupied] @ columns.conj().T)
    if hamiltonian.relativistic:
        kinetic = (
            d.ls + d.ls.conj().swapaxes(1, 2) - d.ss - w.ss / (2 * hamiltonian.speed_of_light**2)
        )
    else:
        kinetic = d.ll
    by_function = _traces(map(spin_free, one_electron.kinetic_slopes(basis)), kinetic)
    by_function -= _traces(map(spin_free, one_electron.overlap_slopes(basis)), w.ll)
    if (field := hamiltonian.electric_field) is not None:
        large, small = (
            np.tensordot(one_electron.multipole_slopes(basis, (0, 0, 0), orders), field, (-3, 0))
            for orders in ((1, 0), (2, 1))
        )
        small = np.einsum("qjk,ijkmn->iqmn", DOT_AND_CROSS, small)
        by_function += _traces(map(spin_free, large), d.ll)
        by_function += _traces((between_small(x, hamiltonian) for x in small), d.ss)
    total = np.zeros((len(basis.molecule.atoms), 3))
    np.add.at(total, np.repeat(basis.shell_atoms, 2 * basis.momenta + 1), by_function)
    return total


def _traces(slopes: Iterable[ComplexArray], density: ComplexArray) -> RealArray:
    """[μ, axis]: 2 Re tr(∂X D) over row μ, from the Pauli components of each ∂X and of D."""
    return np.column_stack([np.einsum("qmn,qmn->m", x, density.conj()).real for x in slopes])


def _nuclear_gradient(molecule: Molecule, hamiltonian: Hamiltonian) -> RealArray:
    charges, offsets = molecule.nuclear_charges, molecule.positions[:, None] - molecule.positions
    distances = np.linalg.norm(offsets, axis=2)
    distances[distances == 0] = np.inf  # An atom itself, or a ghost on top of it.
    field = np.einsum("b,ab,abi->ai", charges, distances**-3.0, offsets)
    return -charges[:, None] * (field + (hamiltonian.electric_field or 0))
