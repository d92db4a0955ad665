"""The orthonormal trial vectors of Davidson's method, and their products with a Hessian.

The first vectors have exact products, and the later ones approximate products. Each product is made
to agree with the earlier ones. Together they then belong to one symmetric operator, which is exact
on the first vectors and approximate on what is orthogonal to them. This is the subspace projected
approximate matrix of Shepard, Wagner, Tilson and Minkoff.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, RealArray

# A trial vector of norm one that has less than this outside the subspace adds nothing.
_DEPENDENT = 1e-7


def real_rows(rows: Array) -> RealArray:
    """The subspaces are real, so a complex vector is split into its real and imaginary parts."""
    return np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows


def combinations(coefficients: Array, rows: RealArray) -> Array:
    """coefficients @ rows, with no complex copy of the rows."""
    found = real_rows(coefficients) @ rows
    count = len(coefficients)
    return found[:count] + 1j * found[count:] if np.iscomplexobj(coefficients) else found


def leading_directions(trials: Array, count: int) -> RealArray:
    """The `count` real combinations of these rows that hold most of their norm."""
    rows = real_rows(trials)
    return np.linalg.eigh(rows @ rows.T)[1][:, -count:].T @ rows


class Needed(NamedTuple):
    """The combinations of the vectors with approximate products that some solutions contain."""

    mixing: RealArray
    weights: RealArray
    """The largest norm that any solution has on each combination and the lighter ones."""
    rest: RealArray
    """The other combinations, orthogonal to those."""


class Subspace:
    def __init__(self, size: int, sectors: Sequence[slice] = (slice(None),)) -> None:
        """Each vector lies within one of the `sectors`, and is zero elsewhere."""
        self.sectors = sectors
        self.vectors = np.zeros((0, size))
        self.images = np.zeros((0, size))
        """The product of the Hessian with each vector."""
        self.hessian = np.zeros((0, 0))
        """The Hessian, projected onto the vectors."""
        self.exact = 0
        """How many vectors have exact products. They come first."""

    def __len__(self) -> int:
        return len(self.vectors)

    def within(self, sector: slice) -> Array:
        """A mask of the vectors that lie in this sector."""
        return np.count_nonzero(self.vectors[:, sector], axis=1) > 0

    def new_directions(self, trials: Array) -> RealArray:
        """Orthonormal vectors that span what the trials add."""
        trials = real_rows(trials)
        found = []
        for sector in self.sectors:
            known = self.vectors[:, sector]
            part = trials[trials[:, sector].any(axis=1), sector]
            part /= np.linalg.norm(part, axis=1, keepdims=True)
            for _ in range(2):  # The second time removes the rounding of the first.
                part -= (part @ known.T) @ known
                squares, mixing = np.linalg.eigh(part @ part.T)
                kept = squares > _DEPENDENT**2 * max(len(part), 1)
                mixing, lengths = mixing[:, kept], np.sqrt(squares[kept])
                # Rotate to the vectors of Gram and Schmidt, whose signs do not depend on rounding.
                q, r = np.linalg.qr((mixing * lengths).T)
                part = (mixing / lengths @ q * np.copysign(1, r.diagonal())).T @ part
            found.append(np.zeros((len(part), trials.shape[1])))
            found[-1][:, sector] = part
        return np.vstack(found)

    def add(self, vectors: RealArray, images: RealArray) -> None:
        """Append new orthonormal vectors. Their images are adjusted to keep `hessian` symmetric."""
        earlier = vectors @ self.images.T
        among = vectors @ images.T
        images = images + (earlier - images @ self.vectors.T) @ self.vectors
        images += (among - among.T) / 2 @ vectors
        self.hessian = np.block([[self.hessian, earlier.T], [earlier, (among + among.T) / 2]])
        self.vectors = np.vstack([self.vectors, vectors])
        self.images = np.vstack([self.images, images])

    def needed(self, coefficients: Array, smallest_weight: float) -> Needed:
        """`coefficients` has a row for each solution. The combinations are its singular vectors."""
        parts = real_rows(coefficients[:, self.exact :])
        mixing = np.zeros((parts.shape[1],) * 2)
        weights = np.zeros(len(mixing))
        for sector in self.sectors:
            if len(members := np.flatnonzero(self.within(sector)[self.exact :])):
                shares, sizes, mixing[np.ix_(members, members)] = np.linalg.svd(parts[:, members])
                squares = (shares[:, : len(sizes)] * sizes) ** 2
                tails = np.cumsum(squares[:, ::-1], axis=1)[:, ::-1]
                weights[members[: len(sizes)]] = np.sqrt(tails.max(axis=0, initial=0))
        chosen = weights > smallest_weight
        return Needed(mixing[chosen], weights[chosen], mixing[~chosen])

    def combined(self, mixing: RealArray) -> tuple[RealArray, RealArray]:
        """Combinations of the approximate vectors, and their images."""
        return mixing @ self.vectors[self.exact :], mixing @ self.images[self.exact :]

    def make_exact(self, needed: Needed, exact_images: RealArray) -> None:
        """Give the needed combinations their exact products."""
        vectors, _ = self.combined(needed.mixing)
        rest = self.combined(needed.rest)
        self._forget_approximate()
        self.add(vectors, exact_images)
        self.exact = len(self)
        self.add(*rest)

    def collapse(self, coefficients: Array) -> None:
        """Keep, of the approximate vectors, only what these solutions need."""
        kept = self.combined(self.needed(coefficients, 0).mixing)
        self._forget_approximate()
        self.add(*kept)

    def _forget_approximate(self) -> None:
        self.vectors = self.vectors[: self.exact]
        self.images = self.images[: self.exact]
        self.hessian = self.hessian[: self.exact, : self.exact]
