"""The SCF's Hermitian eigensolver, and an orthonormal basis that keeps kinetic balance."""

import operator
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from relpauli.arrays import Array, RealArray
from relpauli.integrals.one_electron import LINEAR_DEPENDENCE
from relpauli.scf.kramers_eigensolver import kramers_eigenpairs

# The most columns that LAPACK takes together.
_BLOCK = 64
# NumPy and SciPy each have a BLAS, whose idle threads slow the other's for a moment. So a matrix
# below this size stays with NumPy, though SciPy needs less memory.
_LARGE_MATRIX = 600


def eigenpairs(hermitian: Array, paired: bool = False) -> tuple[RealArray, Array]:
    """Rising eigenvalues, and eigenvectors as columns. To save memory it overwrites the matrix.

    `paired` says that the matrix is in pair form. Then so are the eigenvectors.
    """
    if not hermitian.size:
        return np.zeros(0), hermitian
    hermitian = np.asarray_chkfinite(hermitian)
    if paired:
        return kramers_eigenpairs(hermitian.astype(complex, copy=False))
    # LAPACK works in place on the transpose, whose eigenvectors are the complex conjugates.
    transpose = hermitian.T
    n = len(transpose)
    if n < _LARGE_MATRIX:
        values, vectors = np.linalg.eigh(transpose)
        return values, vectors.conj()
    # SciPy's `eigh` gives LAPACK the least workspace, with which the back-transformation takes one
    # column at a time. This much more lets it take them in blocks.
    spare = _BLOCK * (n + 2 * _BLOCK)
    if np.iscomplexobj(transpose):
        solve = partial(lapack.zheevd, lwork=n * n + 2 * n + spare)
    else:
        solve = partial(lapack.dsyevd, lwork=2 * n * n + 6 * n + 1 + spare)
    values, vectors, failed = solve(transpose, lower=True, overwrite_a=True)
    if failed:
        raise linalg.LinAlgError("The eigenvalues did not converge.")
    return values, np.conjugate(vectors, out=vectors)


def orthonormal_vectors(*metrics: Array) -> list[Array]:
    """X with X† S X = 1 for the large metric and, if there is one, for the small.

    All span the same combinations of scalar functions, so a large function and its small partner
    are dropped together. A cut on the raw small metric would remove diffuse small components.
    """
    kept = _independent_combinations(metrics[0])
    return [kept @ _inverse_root(kept.conj().T @ metric @ kept) for metric in metrics]


def orthonormal_within(functions: Sequence[Array], metrics: Sequence[Array]) -> list[Array]:
    """The same among contracted functions, which are columns over the primitives."""
    contracted = [x.conj().T @ metric @ x for x, metric in zip(functions, metrics, strict=True)]
    return list(map(operator.matmul, functions, orthonormal_vectors(*contracted)))


def _independent_combinations(overlap: Array) -> Array:
    scale = overlap.diagonal().real ** -0.5
    values, vectors = eigenpairs(overlap * scale * scale[:, None])
    dependent = vectors[:, values < LINEAR_DEPENDENCE]
    # Eigenvectors would mix tight and diffuse functions, whose kinetic energies differ by 1e10.
    # So project the dependent combinations out of the functions, and drop the worst of these.
    projected = np.eye(len(overlap)) - dependent @ dependent.conj().T
    if count := dependent.shape[1]:
        projected = np.delete(
            projected, linalg.qr(dependent.conj().T, pivoting=True)[2][:count], axis=1
        )
    return scale[:, None] * projected


def _inverse_root(metric: Array) -> Array:
    """Löwdin's S^−½, taken on a unit diagonal."""
    scale = metric.diagonal().real ** -0.5
    values, vectors = eigenpairs(metric * scale * scale[:, None])
    return scale[:, None] * (vectors / np.sqrt(values)) @ vectors.conj().T
