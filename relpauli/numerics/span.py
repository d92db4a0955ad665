"""A few orthonormal columns that nearly span many vectors."""

import numpy as np

from relpauli.arrays import Array

# A round looks at this many rows, and takes no direction below this share of their largest weight.
_QUALIFIED = 256
_SPAN = 1e-3
# A squared distance cannot be told from zero below this share of the squared length.
_ROUNDING = 1e-14


def spanning_columns(rows: Array, threshold: float) -> Array:
    """Orthonormal columns Q, such that `rows` Q Q† gives each row to within √threshold.

    It is Gram–Schmidt with pivoting, a block at a time: each round adds the main directions of the
    rows that are farthest from the span so far.
    """
    distances = np.einsum("nk,nk->n", *2 * [rows.view(float)])
    limits = np.maximum(threshold, _ROUNDING * distances)
    columns = np.zeros((rows.shape[1], 0), rows.dtype)
    while len(remaining := np.flatnonzero(distances > limits)):
        if len(remaining) < 0.7 * len(rows):  # Drop the finished rows, once there are many.
            rows, distances, limits = rows[remaining], distances[remaining], limits[remaining]
            continue
        farthest = remaining[np.argsort(-distances[remaining], kind="stable")[:_QUALIFIED]]
        outside = rows[farthest]
        for _ in range(2):  # The second pass removes the rounding of the first.
            outside = outside - outside @ columns @ columns.conj().T
        distances[farthest] = np.linalg.norm(outside, axis=1) ** 2
        weights, mixtures = np.linalg.eigh(outside @ outside.conj().T)
        kept = weights > max(_SPAN * weights[-1], threshold / 2)
        new = outside.conj().T @ (mixtures[:, kept] / np.sqrt(weights[kept]))
        distances -= np.linalg.norm(rows @ new, axis=1) ** 2
        columns = np.hstack([columns, new])
    return columns
