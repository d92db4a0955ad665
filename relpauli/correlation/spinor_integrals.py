"""The two-electron integrals over a space of spinors, from signed Cholesky vectors.

    (pq|rs) = Σ_channels sign Σ_P B_pq^P B_rs^P,        with p and r conjugated.

The vectors are stored as real numbers, which multiply the `units`.
"""

from functools import cached_property
from typing import Any

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.correlation.interactions import Interaction, interactions_of
from relpauli.correlation.transformation import Transformation, estimated_pivots, work_bytes
from relpauli.errors import InputError, checked_number
from relpauli.numerics.span import spanning_columns
from relpauli.reference.reference import Reference
from relpauli.reference.spinor_space import SpinorSpace
from relpauli.runtime.resources import require_memory

# B between two Kramers pairs is four real numbers times these 2×2 matrices.
PAIR_UNITS = np.array(
    [[[1, 0], [0, 1]], [[1j, 0], [0, -1j]], [[0, 1], [-1, 0]], [[0, 1j], [1j, 0]]]
)
# Between two single spinors, it is a real and an imaginary part.
_PLAIN_UNITS = np.array([[[1]], [[1j]]])
# Double precision cannot resolve a smaller threshold.
_FINEST_THRESHOLD = 1e-12


class PairVectors:
    """B[p, q] of every two-electron term, for p and q among two sets of columns."""

    def __init__(
        self,
        reference: Reference,
        left: ComplexArray,
        right: ComplexArray,
        threshold: float,
        is_paired: bool,
        is_compressed: bool = False,
    ) -> None:
        """`is_compressed` keeps only the vectors that these spinors need.

        That takes time, and pays off for many or large blocks.
        """
        self._units = PAIR_UNITS if is_paired else _PLAIN_UNITS
        step = self._units.shape[1]
        self._channels: list[tuple[float, RealArray]] = []
        """For each channel, its sign and B[p, q, unit, P]."""
        for interaction in interactions_of(reference.hamiltonian):
            source = Transformation(reference, interaction, left, right, threshold)
            vectors = source.vectors(left[:, ::step]).swapaxes(0, 1)
            shape = vectors.shape[1], right.shape[1] // step, len(self._units)
            for sign, each in zip(interaction.signs, vectors, strict=True):
                if is_compressed and each.size:
                    each = each.reshape(-1, each.shape[-1])
                    each = each @ spanning_columns(each, threshold / 2)
                self._channels.append((sign, each.reshape(*shape, each.shape[-1])))

    def block(self, *spinors: slice | IndexArray) -> ComplexArray:
        """(pq|rs), for four sets of whole pairs: of left, right, left and right spinors."""
        step = self._units.shape[1]
        p, q, r, s = (
            slice(x.start // step, x.stop // step) if isinstance(x, slice) else x[::step] // step
            for x in spinors
        )
        real: Any = sum(
            sign * np.tensordot(x[p][:, q], x[r][:, s], (-1, -1)) for sign, x in self._channels
        )
        found = np.einsum("pqxrsy,xab,ycd->paqbrcsd", real, *2 * [self._units], optimize=True)
        return found.reshape([step * x for x in found.shape[::2]])


class SpinorIntegrals:
    """The integrals of every two-electron term. Nothing is computed until it is asked for.

    A letter names a set of spinors: o the occupied, v the virtual, and a all the active ones.
    """

    def __init__(self, reference: Reference, space: SpinorSpace, threshold: float) -> None:
        _ = reference.correlated_field  # This raises for a term that cannot be correlated.
        self.threshold = checked_number("The threshold", threshold)
        if not _FINEST_THRESHOLD <= self.threshold <= 1e-3:
            raise InputError(
                f"The threshold must be from {_FINEST_THRESHOLD:g} to 1e-3, not {threshold}."
            )
        self.reference = reference
        self.interactions = interactions_of(reference.hamiltonian)
        self.units = PAIR_UNITS if space.is_paired else _PLAIN_UNITS
        self._sets = {"o": space.occupied, "v": space.virtual, "a": space.active}

    def indices(self, letter: str) -> IndexArray:
        """The spinors that index the vectors: of Kramers pairs, only the first of each."""
        return self._sets[letter][:: self.units.shape[1]]

    def columns(self, letter: str) -> ComplexArray:
        """The coefficients of the spinors that `indices` lists."""
        return self.reference.result.coefficients[:, self.indices(letter)]

    def block(self, letters: str) -> ComplexArray:
        """(pq|rs) over four sets, such as "ovov"."""
        self._require_memory([len(self._sets[x]) for x in letters])
        return self._vectors.block(
            *(np.searchsorted(self._sets["a"], self._sets[x]) for x in letters)
        )

    def transformation(self, interaction: Interaction, letters: str) -> Transformation:
        """What computes B between just two sets, such as "ov", for a method that needs batches."""
        left, right = (self.reference.result.coefficients[:, self._sets[x]] for x in letters)
        return Transformation(self.reference, interaction, left, right, self.threshold)

    @cached_property
    def _vectors(self) -> PairVectors:
        active = self.reference.result.coefficients[:, self._sets["a"]]
        return PairVectors(self.reference, active, active, self.threshold, self.units is PAIR_UNITS)

    def _require_memory(self, shape: list[int]) -> None:
        functions = self.reference.basis.size
        pivots = [estimated_pivots(functions, x, self.threshold) for x in self.interactions]
        # Every channel is kept, and a block takes two copies of one.
        rows = np.dot(pivots, [len(x.signs) for x in self.interactions]) + 2 * max(pivots)
        needed = 8.0 * len(self.indices("a")) ** 2 * len(self.units) * rows
        needed += work_bytes(functions, max(pivots), self.reference.threads)
        # The block is there in its real form, and up to four times as complex numbers.
        needed += 96 * np.prod(shape, dtype=float)
        require_memory(needed, f"The integrals of {max(shape)} spinors", "Choose fewer.")
