"""The Hamiltonian as coupled cluster reads it: spinor energies, and blocks of

    ⟨pq‖rs⟩ = (pr|qs) − (ps|qr).

The letters i to n count occupied spinors, and a to f virtual ones. `dense` has the readable twin.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.correlation.cluster.ladder import Ladder
from relpauli.correlation.cluster.vectors import Vectors
from relpauli.correlation.tensors.indices import Index, Symmetry
from relpauli.correlation.tensors.tensor import Tensor, antisymmetrised, einsum


@dataclass(frozen=True, eq=False)
class Blocks:
    """The integrals over canonical spinors. A block is computed when it is first read."""

    occupied_energies: RealArray
    virtual_energies: RealArray
    vectors: Vectors
    is_single: bool
    """Whether the ladder's integrals and the triples are in single precision."""
    threads: int | None = None
    comm: Any = None

    @property
    def indices(self) -> dict[str, Index]:
        return dict(zip("ov", self.vectors.left["ov"].indices, strict=False))

    @property
    def symmetry(self) -> Symmetry:
        return self.indices["o"].symmetry

    @property
    def gaps(self) -> RealArray:
        """ε_i − ε_a, as [i, a]."""
        return self.occupied_energies[:, None] - self.virtual_energies

    def over_gaps(self, x: Tensor) -> Tensor:
        """x[i, a] / (ε_i − ε_a), or x[i, j, a, b] / (ε_i + ε_j − ε_a − ε_b)."""
        rank = len(x.axes) // 2
        return x.over_sums(*rank * [self.occupied_energies], *rank * [-self.virtual_energies])

    def no_singles(self) -> Tensor:
        return Tensor.zeros(list(self.indices.values()), (1, -1))

    @cached_property
    def oooo(self) -> Tensor:
        return antisymmetrised(self._direct(*"oooo"), 2).rearranged(((0, 1), (2, 3)))

    @cached_property
    def ooov(self) -> Tensor:
        return antisymmetrised(self._direct(*"ooov"), 0)

    @cached_property
    def oovv(self) -> Tensor:
        return antisymmetrised(self._direct(*"oovv"), 2).rearranged(((0, 1), (2, 3)))

    @cached_property
    def ovvo(self) -> Tensor:
        return self._direct(*"ovvo") - self._direct(*"ovov").transpose(0, 1, 3, 2)

    @cached_property
    def ovvv(self) -> Tensor:
        return antisymmetrised(self._direct(*"ovvv"), 2)

    @cached_property
    def ladder(self) -> Ladder:
        """A function: from x[…, e, f] to ½ Σ_ef ⟨ab‖ef⟩ x[…, e, f]."""
        return Ladder(self.vectors, self.is_single, self.threads, self.comm)

    @cached_property
    def virtual_repulsions(self) -> RealArray:
        """⟨ab‖ab⟩, as [a, b]."""
        left, right = (x["vv"] for x in self.vectors)
        a, vectors = np.indices([len(left.indices[k].labels) for k in (0, 2)], sparse=True)
        found = left.at(a, a, vectors) @ right.at(a, a, vectors).T
        for label, ab in left.stored.rows.members.items():
            if each := left.stored.columns.members.get(self.symmetry.opposite(label)):
                factors = (
                    left.matrices([0, 1], [2])(ab, each),
                    right.matrices([1, 0], [2])(ab, each),
                )
                found[*ab.tuples.T] -= np.einsum("nP,nP->n", *factors)
        return found.real

    def _direct(self, p: str, q: str, r: str, s: str) -> Tensor:
        """⟨pq|rs⟩ = (pr|qs)."""
        return einsum("prP,qsP->pqrs", self.vectors.left[p + r], self.vectors.right[q + s])
