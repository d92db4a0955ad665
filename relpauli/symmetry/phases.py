"""The symmetry of a linear molecule along z, which reduces each quaternion to one number.

Under the mirrors x → −x and y → −y a function behaves as one of the units 1, e_x, e_y, e_z does,
and that unit is its phase. Up to sign, units multiply as their numbers do under exclusive or.
A matrix with this symmetry is

    X_μν = e_μ (x_μν + i y_μν e_z) bar(e_ν),    with real x and y.

A mirror reverses j_z, as time reversal does. So the time-odd part y goes with e_z.
"""

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.integrals.shells import cartesians, solid_harmonics
from relpauli.spin.quaternions import BAR, PRODUCT
from relpauli.system.basis import Basis

UNITS = np.arange(4)
PART_UNITS = np.array([0, 3])
"""The units that go with the time-even part x and the time-odd part y: 1 and e_z."""


def phases_of(powers: IndexArray) -> IndexArray:
    """For Cartesian powers (..., 3). As in angular momentum, xz has e_y and yz has e_x."""
    return 2 * (powers[..., 0] % 2) + powers[..., 1] % 2


def basis_phases(basis: Basis) -> IndexArray:
    leading = (cartesians(l)[np.abs(solid_harmonics(l)).argmax(axis=1)] for l in basis.momenta)
    return phases_of(np.concatenate(list(leading)))


def product_sign(*units: IndexArray) -> RealArray:
    """The sign s in e_a e_b … = s e_c. The arguments broadcast."""
    sign = np.ones(1)
    product = np.zeros(1, int)
    for unit in units:
        sign = sign * PRODUCT[product, unit, product ^ unit]
        product = product ^ unit
    return sign


class Phases:
    """Converts between quaternion matrices over functions with these phases, and x + iy."""

    def __init__(self, phases: IndexArray) -> None:
        part, row, column = np.ix_(PART_UNITS, UNITS, UNITS)
        signs = BAR[column] * product_sign(row, part, column)
        self._signs = signs.astype(np.int8)[:, phases[:, None], phases]
        self._units = (row ^ part ^ column).astype(np.int8)[:, None, phases[:, None], phases]

    def removed(self, matrix: Array) -> Array:
        """(4, N, N) → (1, N, N). What lacks the symmetry is lost."""
        x = self._signs[0] * np.take_along_axis(matrix.real, self._units[0], axis=0)
        if not np.iscomplexobj(matrix):
            return x
        return x + 1j * self._signs[1] * np.take_along_axis(matrix.imag, self._units[1], axis=0)

    def restored(self, numbers: Array) -> Array:
        matrix = np.zeros((4, *numbers.shape[1:]), numbers.dtype)
        np.put_along_axis(matrix.real, self._units[0], self._signs[0] * numbers.real, axis=0)
        if np.iscomplexobj(numbers):
            np.put_along_axis(matrix.imag, self._units[1], self._signs[1] * numbers.imag, axis=0)
        return matrix
