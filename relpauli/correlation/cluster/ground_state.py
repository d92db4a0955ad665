"""`coupled_cluster`: the no-pair CCSD and CCSD(T) energies of a determinant."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relpauli.correlation.cluster.blocks import Blocks
from relpauli.correlation.cluster.density import density_matrix, next_multipliers
from relpauli.correlation.cluster.equations import (
    Amplitudes,
    correlation_energy,
    first_order,
    next_amplitudes,
)
from relpauli.correlation.cluster.problem import ClusterProblem
from relpauli.correlation.cluster.solver import solved_amplitudes, summed_triples
from relpauli.correlation.cluster.transformed import TransformedHamiltonian
from relpauli.correlation.correlated_spinors import CorrelatedSpinors, spinor_label
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.correlation.tensors.tensor import tensor_threads
from relpauli.errors import InputError, checked_flag, checked_integer, checked_number
from relpauli.io.files import checked_folder, require_disk
from relpauli.io.saved_work import SavedWork, fingerprint_of
from relpauli.reference.reference import Reference
from relpauli.reference.spinor_space import SpinorChoice
from relpauli.runtime.mpi import first_rank_leads
from relpauli.runtime.resources import require_memory
from relpauli.scf.result import Result

DEFAULT_THRESHOLD = 1e-7


class WorkFolder(NamedTuple):
    path: Path | None
    fingerprint: str

    def file(self, name: str) -> SavedWork:
        return SavedWork(self.path and self.path / f"{name}.h5", self.fingerprint)


class Solution(NamedTuple):
    """The converged CCSD state, from which EOM-CCSD and the density start."""

    problem: ClusterProblem
    blocks: Blocks
    """Only the Cholesky vectors, with no block computed, so that a result holds little memory."""
    amplitudes: Amplitudes
    max_iterations: int
    folder: WorkFolder

    def hamiltonian(self, threads: int | None, comm: Any = None) -> TransformedHamiltonian:
        blocks = replace(self.blocks, threads=threads, comm=comm)
        return TransformedHamiltonian(blocks, self.amplitudes)

    def natural_state(self, threads: int) -> Result:
        """The result with CCSD's natural spinors and occupations in place of the active ones."""
        result, t, costs = self.problem.result, self.amplitudes, self.problem.costs(threads)
        needed = costs.solving_bytes + costs.transformed_bytes
        require_memory(needed, "The density of CCSD", "Make fewer spinors active.")
        with tensor_threads(threads):
            improved = partial(next_multipliers, self.hamiltonian(threads))
            iteration = improved, Amplitudes(t.t1.conj(), t.t2.conj()), self.max_iterations
            multipliers = solved_amplitudes("Λ", *iteration, self.folder.file("lambda"), result)
            weights, mixtures = np.linalg.eigh(-density_matrix(t, multipliers))
        active = self.problem.space.active
        columns, occupations = result.coefficients.copy(), result.occupations.astype(float)
        columns[:, active], occupations[active] = columns[:, active] @ mixtures, -weights
        return replace(
            result,
            coefficients=columns,
            occupations=occupations,
            kramers_restricted=self.problem.space.is_paired,
        )


@dataclass(frozen=True)
class CoupledCluster:
    """Energies are in Eh."""

    energy: float
    """Hartree–Fock, CCSD and the triples together."""
    ccsd_correlation: float
    """CCSD's correlation energy, including the `natural_correction`."""
    triples: float | None
    """(T), if it was asked for."""
    t1_diagnostic: float
    """|t₁| / √(2 × the correlated electrons). Above about 0.02, one determinant is a poor start."""
    active: range | list[int]
    """The correlated spinors: a range if one was given or they are contiguous."""
    virtuals: int
    """The number of virtual spinors that have amplitudes."""
    symmetry: str
    """The abelian group that the amplitudes use. "Cinf" is m_j, and "Cinfh" m_j and parity."""
    natural_threshold: float | None
    """The least occupation of a kept natural spinor. If it is given, energies are approximate."""
    natural_correction: float
    """The MP2 energy that the natural spinors below that threshold would add."""
    threshold: float
    """The threshold of the Cholesky decomposition."""
    accuracy: str
    """The accuracy of the Hartree–Fock state. "fast" is approximate."""
    warnings: tuple[str, ...]
    _solution: Solution | None = field(default=None, repr=False, compare=False)

    def _solved_for(self, purpose: str) -> Solution:
        check_all_virtuals(purpose, self.natural_threshold)
        if self._solution is None:
            raise InputError(
                f"{purpose} needs two active electrons and two active virtual spinors."
            )
        return self._solution

    def _determinant_and_natural_state(self, threads: int) -> tuple[Result, Result]:
        solution = self._solved_for("The density of CCSD")
        return solution.problem.result, solution.natural_state(threads)


@first_rank_leads
def coupled_cluster(
    result: Result,
    active: SpinorChoice | None = None,
    *,
    triples: bool = True,
    natural_threshold: float | None = None,
    symmetry: bool = True,
    threshold: float = DEFAULT_THRESHOLD,
    max_iterations: int = 100,
    threads: int | None = None,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> CoupledCluster:
    """No-pair CCSD(T) of a closed shell or an unrestricted determinant, with its whole Hamiltonian.

    Args:
        result: A converged Hartree–Fock determinant.
        active: The spinors to correlate, as for `mp2`. By default, all of positive energy.
        triples: Whether to add (T).
        natural_threshold: The approximation of frozen natural spinors (FNO). MP2's natural spinors
            with a smaller occupation get no amplitudes, and only their MP2 energy is added.
        symmetry: Whether to use the point group. It changes only the time and the memory.
        threshold: Of the Cholesky decomposition. It is about the largest error of an integral.
            Below the default, nothing is done in single precision.
        max_iterations: The most iterations of the amplitude equations.
        threads: By default, all the cores that the process may use.
        comm: An mpi4py communicator, all of whose ranks make this call. Rank 0's arguments count.
        checkpoint: A folder. A stopped run resumes from its last iteration or batch of triples.

    Raises:
        ConvergenceError: If the amplitudes do not converge.
    """
    spinors = CorrelatedSpinors.of(result, active, "Coupled cluster", threads)
    triples, symmetry = checked_flag("triples", triples), checked_flag("symmetry", symmetry)
    natural_threshold = checked_natural_threshold(natural_threshold)
    max_iterations = checked_integer("max_iterations", max_iterations, 1)
    reference = Reference(result, threads, comm)
    threshold = SpinorIntegrals(reference, spinors.space, threshold).threshold
    task = f"CCSD of spinors {spinors.label} at the threshold {threshold:g}"
    task += f" with natural spinors from {natural_threshold:g}" if natural_threshold else ""
    task += "" if symmetry else " without symmetry"
    folder = WorkFolder(checked_folder(checkpoint), fingerprint_of(result, task))
    ccsd = triples_energy = correction = diagnostic = 0.0
    virtuals, group, solution = len(spinors.space.virtual), "C1", None
    if spinors.can_be_correlated:
        spinor_work, amplitude_work, triples_work = map(folder.file, ("spinors", "ccsd", "triples"))
        with tensor_threads(reference.threads):
            problem = ClusterProblem.of(result, spinors.space, symmetry, threshold, spinor_work)
            if natural_threshold:
                problem, whole = problem.truncated(natural_threshold, spinor_work, threads, comm)
            if folder.path:
                require_disk(problem.costs(threads).disk, folder.path, "Coupled cluster")
            h = problem.blocks(threads, comm)
            start = first_order(h)
            if natural_threshold:
                correction = whole - correlation_energy(h, start)
            iteration = partial(next_amplitudes, h), start, max_iterations
            t = solved_amplitudes("CCSD", *iteration, amplitude_work, result)
            ccsd = correlation_energy(h, t) + correction
            if triples:
                triples_energy = summed_triples(h, t, triples_work)
        solution = Solution(problem, replace(h, comm=None), t, max_iterations, folder)
        virtuals, group = len(h.virtual_energies), problem.group
        diagnostic = np.linalg.norm(np.asarray(t.t1)) / np.sqrt(2 * len(h.occupied_energies))
    return CoupledCluster(
        energy=result.energy + ccsd + triples_energy,
        ccsd_correlation=ccsd,
        triples=triples_energy if triples else None,
        t1_diagnostic=float(diagnostic),
        active=spinors.shown,
        virtuals=virtuals,
        symmetry=group,
        natural_threshold=natural_threshold,
        natural_correction=correction,
        threshold=threshold,
        accuracy=result.accuracy,
        warnings=spinors.warnings,
        _solution=solution,
    )


def cluster_folder(
    stem: Path | None, spinors: Sequence[int], natural_threshold: float | None
) -> Path | None:
    """The folder for CCSD's work, beside an SCF's checkpoint. Each set of spinors has its own."""
    natural = f"-natural-{natural_threshold:g}" if natural_threshold else ""
    return stem and Path(f"{stem}.ccsd-{spinor_label(spinors, '-')}{natural}")


def checked_natural_threshold(given: object) -> float | None:
    if given is None:
        return None
    if not 0 < (threshold := checked_number("natural_threshold", given)) < 1:
        raise InputError(f"natural_threshold is an occupation between 0 and 1, not {threshold:g}.")
    return threshold


def check_all_virtuals(purpose: str, natural_threshold: float | None) -> None:
    if natural_threshold is not None:
        raise InputError(
            f"{purpose} cannot use natural_threshold: the natural spinors that it keeps are chosen "
            "for the ground state's energy alone."
        )
