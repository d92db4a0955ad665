"""An orthonormal basis that keeps kinetic balance."""

import numpy as np
from scipy import linalg

from relpauli.arrays import RealArray

LINEAR_DEPENDENCE = 1e-9
"""Combinations are dropped whose eigenvalue in the overlap of unit diagonal is below this."""


def orthonormal_vectors(*metrics: RealArray) -> list[RealArray]:
    """X with Xᵀ S X = 1 for the large metric and, if there is one, for the small.

    All span the same combinations of scalar functions, so a large function and its small partner
    are dropped together. A cut on the raw small metric would remove diffuse small components.
    """
    kept = _independent_combinations(metrics[0])
    return [kept @ _inverse_root(kept.T @ metric @ kept) for metric in metrics]


def _independent_combinations(overlap: RealArray) -> RealArray:
    scale = overlap.diagonal() ** -0.5
    values, vectors = linalg.eigh(overlap * scale * scale[:, None])
    dependent = vectors[:, values < LINEAR_DEPENDENCE]
    # Eigenvectors would mix tight and diffuse functions, whose kinetic energies differ by 1e10.
    # So project the dependent combinations out of the functions, and drop the worst of these.
    projected = np.eye(len(overlap)) - dependent @ dependent.T
    if count := dependent.shape[1]:
        projected = np.delete(projected, linalg.qr(dependent.T, pivoting=True)[2][:count], axis=1)
    return scale[:, None] * projected


def _inverse_root(metric: RealArray) -> RealArray:
    """Löwdin's S^−½, taken on a unit diagonal."""
    scale = metric.diagonal() ** -0.5
    values, vectors = linalg.eigh(metric * scale * scale[:, None])
    return scale[:, None] * (vectors / np.sqrt(values)) @ vectors.T
