"""The eigenvectors of a time-even matrix in exact Kramers pairs, for half of LAPACK's work.

In pair form the matrix consists of quaternions. Householder reflections P = 1 − V V†, each made of
one pair of columns V, bring it to tridiagonal form. A unit quaternion on each row then makes that
real, and half the size (Dongarra, Gabriel, Koelling and Wilkinson). As in LAPACK, the reflections
of a panel of columns are applied together, so that most of the work is in large matrix products.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from relpauli.arrays import ComplexArray, RealArray
from relpauli.numerics.products import product
from relpauli.spin.kramers import with_partners

# The pairs of columns in a panel.
_PANEL = 32
# Squares of numbers below this would underflow. Beside any energy, they are zero.
_ZERO = 1e-100


class _Tridiagonal(NamedTuple):
    diagonal: RealArray
    below: ComplexArray
    """(n − 1, 2, 2): the quaternions below the diagonal."""
    panels: list[ComplexArray]
    """The V of each panel side by side, without the leading rows that it leaves alone."""


def kramers_eigenpairs(hermitian: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """The matrix and its eigenvectors are in pair form. The eigenvectors overwrite the matrix."""
    diagonal, below, panels = _tridiagonal(hermitian[::2].copy())
    sizes = np.linalg.norm(below[:, :, 0], axis=1)
    values, real_vectors = eigh_tridiagonal(diagonal, sizes)
    phases = [np.array([1, 0j])]
    for quaternion in below:
        phases.append(_unit(quaternion) @ phases[-1])
    vectors = (np.array(phases)[:, :, None] * real_vectors[:, None]).reshape(len(hermitian), -1)
    while panels:
        v = panels.pop()
        # The product of a panel's reflections is 1 − V T V†.
        inverse_t = np.triu(v.conj().T @ v, 1) + np.eye(v.shape[1])
        moved = vectors[-len(v) :]
        moved -= product(v, np.linalg.inv(inverse_t) @ product(v.conj().T, moved))
    return np.repeat(values, 2), with_partners(vectors, out=hermitian)


def _tridiagonal(rows: ComplexArray) -> _Tridiagonal:
    """From the first row of each pair. A reflection changes A by −V W† − W V†."""
    diagonal = []
    below = []
    panels = []
    while len(rows):
        count = min(_PANEL, len(rows))
        # The panel so far has changed A by −Y Z†, with Y = (V W V W …) and Z = (W V W V …).
        y = np.zeros((4 * count, rows.shape[1]), complex).T
        z_adjoint = np.zeros(y.shape[::-1], complex)
        for k in range(count):
            done = slice(4 * k)
            rest = slice(2 * k + 2, None)
            column = rows[k].conj() - y[:, done] @ z_adjoint[done, 2 * k]
            diagonal.append(column[2 * k].real)
            if k + 1 == len(rows):
                break
            v, remainder = _reflection(with_partners(column[rest, None]))
            below.append(remainder)
            image = _applied(rows[k + 1 :, rest], v)
            image -= y[rest, done] @ (z_adjoint[done, rest] @ v[:, 0])
            w = with_partners((image - v[:, 0] * np.vdot(v[:, 0], image).real / 2)[:, None])
            y[rest, 4 * k : 4 * k + 4] = np.hstack([v, w])
            z_adjoint[4 * k : 4 * k + 4, rest] = np.hstack([w, v]).conj().T
        panels.append(y.reshape(len(y), count, 4)[:, :, :2].reshape(len(y), -1))
        rest = slice(2 * count, None)
        change = product(np.ascontiguousarray(y[2 * count :: 2]), z_adjoint[:, rest])
        rows = np.subtract(rows[count:, rest], change, out=change)
    return _Tridiagonal(np.array(diagonal), np.reshape(below, (-1, 2, 2)), panels)


def _reflection(pair: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The V that reflects a pair of columns into its first quaternion; and that quaternion."""
    length = np.linalg.norm(pair[:, 0])
    if length < _ZERO:
        return np.zeros_like(pair), np.zeros((2, 2), complex)
    remainder = -length * _unit(pair[:2])
    pair[:2] -= remainder
    return pair * (np.sqrt(2) / np.linalg.norm(pair[:, 0])), remainder


def _applied(rows: ComplexArray, pair: ComplexArray) -> ComplexArray:
    """The first column of A V, from the first row of each pair of A."""
    first, second = np.ascontiguousarray(pair.T)
    return np.column_stack([rows @ first, -(rows @ second).conj()]).ravel()


def _unit(quaternion: ComplexArray) -> ComplexArray:
    size = np.linalg.norm(quaternion[:, 0])
    return quaternion / size if size > _ZERO else np.eye(2, dtype=complex)
