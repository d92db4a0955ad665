"""Pivoted Cholesky decomposition: a few Hermite Gaussians that span all the products of spinors.

Each step takes the function whose weighted distance from the span of the earlier ones is largest,
in the Coulomb norm. It ends when the square of every such distance is well below the threshold. The
integral of two products that are both fitted in that span errs by the product of their distances.

Most functions are nearly linear combinations of their neighbours. So each pair of atoms is
decomposed alone first, and only its pivots take part in the whole molecule's decomposition.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from relpauli.arrays import IndexArray, RealArray
from relpauli.correlation.products import PairBatch
from relpauli.integrals.hermite_functions import HermiteFunctions
from relpauli.runtime.progress import PROGRESS, reported
from relpauli.runtime.threads import blas_threads, in_threads

# A spinor product holds many functions, whose errors add up to as much as 16 times the largest one
# (measured). So each error must lie below this share of the threshold.
_MARGIN = 1e-2
# The squared distance of a function of norm one cannot be told from zero below this.
_ROUNDING = 1e-14
# A round looks at this many functions, and takes none below this share of the largest error.
_QUALIFIED = 600
_SPAN = 1e-2


class Decomposition(NamedTuple):
    pivots: HermiteFunctions
    """Each has a norm of one."""
    factor: RealArray
    """The lower triangular L, with (pivots|pivots) = L Lᵀ."""


def decomposed(batches: Sequence[PairBatch], threshold: float, threads: int) -> Decomposition:
    threshold *= _MARGIN
    weights = np.concatenate([x.weights.ravel() for x in batches])
    atoms = np.concatenate(
        [np.repeat(np.sort(x.atoms), x.weights.shape[1], axis=0) for x in batches]
    )
    errors = np.minimum(weights**2, threshold / _ROUNDING)
    needed = errors > threshold
    functions = HermiteFunctions.joined([x.functions for x in batches])[needed].normalised()
    errors = errors[needed]
    atoms = atoms[needed]
    # On one atom, functions of unlike parity in x, y or z are orthogonal.
    parities = functions.powers % 2 @ [1, 2, 4] * (atoms[:, 0] == atoms[:, 1])
    labels = 8 * (atoms @ [atoms.max(initial=0) + 1, 1]) + parities
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.unique(labels[order], return_index=True)[1][1:])

    def thinned(members: IndexArray) -> IndexArray:
        return members[pivoted_cholesky(functions[members], errors[members], threshold)[0]]

    jobs = reported("Cholesky, by pairs of atoms", [(1 + len(x), x) for x in groups])
    kept = np.concatenate(list(in_threads(thinned, jobs, threads)))
    with blas_threads(threads):
        chosen, factor = pivoted_cholesky(functions[kept], errors[kept], threshold, "Cholesky")
    return Decomposition(functions[kept[chosen]], factor)


def pivoted_cholesky(
    functions: HermiteFunctions, weights: RealArray, threshold: float, task: str = ""
) -> tuple[IndexArray, RealArray]:
    """The pivots in the order chosen, and the Cholesky factor of their Coulomb metric.

    `weights` multiply the functions' squared distances. A `task` is the name to show in progress.
    """
    remaining = np.arange(len(functions))
    errors = weights.copy()
    vectors = np.zeros((0, len(functions)))
    pivots = [remaining[:0]]
    rows = []
    while len(remaining):
        if task:
            PROGRESS.get()(task, 1 - len(remaining) / len(functions))
        smallest = max(_SPAN * errors.max(), threshold)
        best = np.argsort(-errors, kind="stable")[: min(np.sum(errors >= smallest), _QUALIFIED)]
        chosen, corner = _among(
            functions[remaining[best]], vectors[:, best], weights[remaining[best]], smallest
        )
        chosen = best[chosen]
        earlier = vectors[:, chosen].T
        pivots.append(remaining[chosen])
        rows.append(np.hstack([earlier, corner]))
        new = functions[remaining[chosen]].repulsions(functions[remaining]) - earlier @ vectors
        new = solve_triangular(corner, new, lower=True, check_finite=False)
        errors -= weights[remaining] * np.einsum("kn,kn->n", new, new)
        errors[chosen] = 0
        if not len(chosen):  # Only rounding had kept these above the limit.
            errors[best] /= 2
        left = errors > threshold
        vectors = np.vstack([vectors.compress(left, axis=1), new.compress(left, axis=1)])
        remaining = remaining[left]
        errors = errors[left]
    if task:
        PROGRESS.get()(task, 1)
    factor = np.zeros((len(vectors),) * 2)
    for block in rows:
        factor[block.shape[1] - len(block) : block.shape[1], : block.shape[1]] = block
    return np.concatenate(pivots), factor


def _among(
    functions: HermiteFunctions, vectors: RealArray, weights: RealArray, smallest: float
) -> tuple[IndexArray, RealArray]:
    """The pivots among a few candidates, and their diagonal block of the Cholesky factor."""
    roots = np.sqrt(weights)[:, None]
    residual = roots * (functions.repulsions(functions) - vectors.T @ vectors) * roots.T
    factor, order, rank, _ = lapack.dpstrf(residual, tol=smallest, lower=True)
    chosen = order[:rank] - 1
    return chosen, np.tril(factor[:rank, :rank]) / roots[chosen]
