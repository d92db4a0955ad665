"""The spinors of a coupled-cluster calculation, and its Hamiltonian over them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from relpauli.arrays import IndexArray
from relpauli.correlation.cluster.blocks import Blocks
from relpauli.correlation.cluster.costs import Costs
from relpauli.correlation.cluster.equations import correlation_energy, first_order
from relpauli.correlation.cluster.natural_spinors import natural_spinors
from relpauli.correlation.cluster.vectors import labelled_vectors
from relpauli.correlation.interactions import interactions_of
from relpauli.correlation.spinor_integrals import SpinorIntegrals
from relpauli.correlation.spinor_symmetry import LabelledSpinors, symmetric_space
from relpauli.correlation.tensors.indices import Index, Symmetry
from relpauli.io.checksummed_hdf5 import group_of
from relpauli.io.saved_work import Arrays, SavedWork
from relpauli.reference.reference import Reference
from relpauli.reference.spinor_space import SpinorSpace
from relpauli.runtime.threads import thread_count
from relpauli.scf.result import Result

# At this Cholesky threshold or a looser one, single precision errs less than the decomposition.
_SINGLE_PRECISION = 1e-7


@dataclass(frozen=True, eq=False)
class ClusterProblem:
    """The labelled spinors. A checkpoint saves them, since its amplitudes fit only these."""

    result: Result
    """The same determinant, with labelled spinors in place of the active ones."""
    space: SpinorSpace
    indices: dict[str, Index]
    """The symmetry labels of the occupied ("o") and the virtual ("v") spinors."""
    group: str
    threshold: float

    @classmethod
    def of(
        cls, result: Result, space: SpinorSpace, use_group: bool, threshold: float, work: SavedWork
    ) -> Self:
        def found() -> Arrays:
            group, symmetry, *sets = symmetric_space(result, space, use_group)
            arrays: dict[str, Any] = {"group": group, "turns": np.array(symmetry.turns)}
            for name, spinors in zip("ov", sets, strict=True):
                arrays |= {f"{name}/{key}": x for key, x in spinors._asdict().items()}
            return arrays

        stored = work.remembered("symmetry", found)
        symmetry = Symmetry(int(stored["turns"]), space.is_paired)
        indices = {}
        for name, numbers in (("o", space.occupied), ("v", space.virtual)):
            spinors = LabelledSpinors(**group_of(stored, name))
            result = _with_spinors(result, numbers, spinors)
            indices[name] = Index(tuple(spinors.labels.tolist()), symmetry)
        return cls(result, space, indices, str(stored["group"]), threshold)

    def truncated(
        self, occupation: float, work: SavedWork, threads: int | None, comm: Any
    ) -> tuple[Self, float]:
        """The problem over the natural spinors above `occupation`.

        It also returns the MP2 correlation energy with all the virtual spinors.
        """

        def found() -> Arrays:
            h = self.blocks(threads, comm, only_mp2=True)
            whole = np.array(correlation_energy(h, first_order(h)))
            return natural_spinors(h, occupation)._asdict() | {"mp2": whole}

        stored = dict(work.remembered("natural", found))
        whole, spinors = float(stored.pop("mp2")), LabelledSpinors(**stored)
        virtual = self.indices["v"]._replace(labels=tuple(spinors.labels.tolist()))
        return replace(
            self,
            result=_with_spinors(self.result, self.space.virtual, spinors),
            space=self.space._replace(virtual=self.space.virtual[: len(spinors.labels)]),
            indices=self.indices | {"v": virtual},
        ), whole

    def blocks(self, threads: int | None, comm: Any, only_mp2: bool = False) -> Blocks:
        self.costs(threads).require_memory(only_mp2)
        integrals = SpinorIntegrals(
            Reference(self.result, threads, comm), self.space, self.threshold
        )
        vectors = labelled_vectors(integrals, self.indices, only_mp2)
        energies, space = self.result.orbital_energies, self.space
        is_single = self.threshold >= _SINGLE_PRECISION
        return Blocks(
            energies[space.occupied], energies[space.virtual], vectors, is_single, threads, comm
        )

    def costs(self, threads: int | None) -> Costs:
        occupied, virtual = (np.array(self.indices[x].labels) for x in "ov")
        pairs = self.indices["o"].symmetry.total([virtual[:, None], virtual], [1, 1])
        return Costs(
            self.result.basis.uncontracted.size,
            interactions_of(self.result.hamiltonian),
            self.threshold,
            thread_count(threads),
            len(occupied),
            len(virtual),
            share=float(np.sum((np.bincount(pairs.ravel()) / pairs.size) ** 2)),
            is_paired=self.space.is_paired,
        )


def _with_spinors(result: Result, numbers: IndexArray, spinors: LabelledSpinors) -> Result:
    """Replace the spinors at `numbers`. If the new ones are fewer, they take the first places."""
    columns, energies = result.coefficients.copy(), result.orbital_energies.copy()
    places = numbers[: len(spinors.labels)]
    columns[:, places], energies[places] = columns[:, numbers] @ spinors.mixtures, spinors.energies
    return replace(result, coefficients=columns, orbital_energies=energies)
