"""Pulay's DIIS: the combination of recent iterations whose combined error is least."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray


class Iterate(NamedTuple):
    """A vector and its error. Each is a list of blocks, which may differ in shape and type."""

    vectors: list[Array]
    errors: list[Array]


class DiisHistory(list[Iterate]):
    def remember(self, iterate: Iterate, length: int) -> None:
        """Append an iterate, and drop the oldest if there are then more than `length`."""
        self.append(iterate)
        if len(self) > length:
            del self[0]

    def weights(self, copies: Sequence[int]) -> RealArray:
        """The w with Σ w = 1 that minimise |Σ w_i error_i|. Block k counts `copies[k]` times."""
        overlaps = np.zeros((len(self),) * 2)
        for i, j in zip(*np.tril_indices(len(self)), strict=True):
            products = list(map(np.vdot, self[i].errors, self[j].errors))
            overlaps[i, j] = overlaps[j, i] = np.dot(copies, products).real
        # Errors span many orders of magnitude, so solve on a unit diagonal.
        scale = 1 / np.sqrt(overlaps.diagonal() + 1e-200)
        scaled = overlaps * scale * scale[:, None] + 1e-12 * np.eye(len(scale))
        weights = scale * np.linalg.solve(scaled, scale / scale.max())
        return weights / weights.sum()

    def combined(self, weights: RealArray) -> Iterate:
        def mixed(history: Sequence[list[Array]]) -> list[Array]:
            return [sum(map(np.multiply, weights, block)) for block in zip(*history, strict=True)]

        return Iterate(*map(mixed, zip(*self, strict=True)))
