"""CASCI: full CI in an active space, with the spinors of a result as they are."""

import numpy as np

from relpauli.correlation.active_space import frozen_core
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.errors import ConvergenceError
from relpauli.multiplets.ci import CiHamiltonian, CiStates, lowest_level
from relpauli.multiplets.model import Model, Partition
from relpauli.multiplets.states import Multiplets
from relpauli.reference.reference import Reference
from relpauli.reference.spinor_space import SpinorSpace
from relpauli.runtime.threads import blas_threads_for
from relpauli.scf.result import Result

CHOLESKY_THRESHOLD = 1e-9
"""At this threshold, the integrals' errors split a free ion's level by less than 0.001 /cm."""


def states_of(reference: Reference, partition: Partition, count: int) -> Multiplets:
    """The lowest `count` states, and any that are degenerate with the last of them."""
    result, columns = reference.result, reference.result.coefficients
    space = SpinorSpace(partition.core, partition.active, partition.active[:0], is_paired=True)
    with blas_threads_for(4 * reference.basis.size, reference.threads):
        repulsion = SpinorIntegrals(reference, space, CHOLESKY_THRESHOLD).block("aaaa")
        core_energy, fock = frozen_core(reference, space)
        images = fock @ columns[:, np.concatenate([partition.core, partition.active])]
        core_fock = images.conj().T @ columns
    one_electron = core_fock[len(partition.core) :, partition.active]
    hamiltonian = CiHamiltonian(one_electron, repulsion, partition.electrons)
    states = converged(hamiltonian.lowest_states(count, reference.threads), result)
    integrals = core_energy, core_fock, repulsion
    model = Model(
        reference.given,
        result,
        partition,
        *integrals,
        states.vectors,
        lowest_level(states.energies),
    )
    energies = core_energy + states.energies
    return Multiplets("CASCI", energies, result.accuracy, (), model, reference.requested_threads)


def converged(states: CiStates, result: Result) -> CiStates:
    if states.residual:
        raise ConvergenceError(
            f"The CI did not converge: a residual is {states.residual:.1e}.", result
        )
    return states
