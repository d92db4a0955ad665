"""The Hartree–Fock calculation, from its input to its result."""

import time
from collections.abc import Callable

import numpy as np
from scipy import linalg

from relpauli.basis import Basis, BasisSpec
from relpauli.errors import ConvergenceError, InputError, checked_integer, checked_number
from relpauli.fock.builder import DEFAULT_THRESHOLD, FockBuilder
from relpauli.hamiltonian import DEFAULT_HAMILTONIAN, Hamiltonian
from relpauli.jit.threads import blas_threads
from relpauli.molecule import Molecule
from relpauli.scf.energy import EnergyFunction
from relpauli.scf.molecular import MolecularModel, spin_space, spinor_space
from relpauli.scf.orbitals import Orbitals, lowest_filled
from relpauli.scf.result import Iteration, Result
from relpauli.scf.roothaan import roothaan_steps
from relpauli.scf.spinors import positive_energy_spinors


def hartree_fock(
    molecule: Molecule,
    basis: Basis | BasisSpec,
    hamiltonian: Hamiltonian | str = DEFAULT_HAMILTONIAN,
    *,
    multiplicity: int | None = None,
    algorithm: str = "auto",
    threshold: float = DEFAULT_THRESHOLD,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    threads: int | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> Result:
    """Solve the Hartree–Fock equations. Prints nothing."""
    if not isinstance(basis, Basis):
        basis = Basis(molecule, basis)
    elif basis.molecule != molecule:
        raise InputError("The basis was made for another molecule.")
    builder = FockBuilder(basis, hamiltonian, algorithm, threshold, threads)
    max_iterations = checked_integer("max_iterations", max_iterations, minimum=1)
    if checked_number("The tolerance", tolerance) <= 0:
        raise InputError(f"The tolerance must be positive, not {tolerance}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    counts = _electron_counts(builder, multiplicity)
    model = MolecularModel(builder)
    with blas_threads(builder.threads):
        if builder.hamiltonian.relativistic:
            space = spinor_space(model)
        else:
            space = spin_space(model, restricted=len(counts) == 1)
        vectors = tuple(linalg.eigh(block.project(model.core))[1] for block in space.blocks)
        orbitals = Orbitals(space, vectors, lowest_filled(space, counts))
        evaluate = EnergyFunction(model, molecule.nuclear_repulsion, builder.threshold)
        clock = time.perf_counter()
        for number, point in enumerate(roothaan_steps(evaluate, orbitals), start=1):
            clock, before = time.perf_counter(), clock
            if callback is not None:
                callback(Iteration(number, point.energy, point.gradient_norm, clock - before))
            if point.gradient_norm < tolerance or number == max_iterations:
                break
        spinors = positive_energy_spinors(point, np.real(builder.metric.to_dense()))
    converged = point.gradient_norm < tolerance
    result = Result(
        point.energy, point.terms, converged, number, *spinors, basis, builder.hamiltonian
    )
    if not converged:
        raise ConvergenceError(
            f"No convergence in {number} iterations: the gradient is {point.gradient_norm:.1e}.",
            result,
        )
    return result


def _electron_counts(builder: FockBuilder, multiplicity: int | None) -> list[int]:
    """The electrons in each block: all of them, or the pairs, or those of α and of β spin."""
    electrons, size = builder.basis.molecule.electrons, builder.basis.size
    if electrons > 2 * size:
        raise InputError(
            f"{electrons} electrons do not fit in the {2 * size} spinors of the basis."
        )
    if builder.hamiltonian.relativistic:
        if multiplicity is not None:
            raise InputError("multiplicity is for the nonrelativistic Hamiltonian alone.")
        return [electrons]
    unpaired = (
        electrons % 2
        if multiplicity is None
        else checked_integer("multiplicity", multiplicity, 1) - 1
    )
    pairs, odd = divmod(electrons - unpaired, 2)
    if odd or pairs < 0 or pairs + unpaired > size:
        raise InputError(
            f"{electrons} electrons in this basis cannot have multiplicity {multiplicity}."
        )
    return [pairs + unpaired, pairs] if unpaired else [pairs]
