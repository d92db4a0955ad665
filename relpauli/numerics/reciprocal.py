"""1/(x + y) as a short sum of products, so that a sum over x can be done once for all y.

It is Gaussian elimination on the matrix 1/(x + y). After the pivots (x_g, y_g), what remains is
that matrix times Π_g (x − x_g)/(x + y_g) × Π_g (y − y_g)/(y + x_g). Each pivot is where these two
products are largest.
"""

import numpy as np

from relpauli.arrays import RealArray

_GRID_POINTS = 2000


class SeparatedReciprocal:
    """1/(x + y) = Σ of_x(x) of_y(y), over the ranges of the given x and y. It needs x + y > 0."""

    def __init__(self, x: RealArray, y: RealArray, relative_tolerance: float) -> None:
        least = x.min() + y.min()
        x, y = (
            z.min() - least + np.geomspace(least, least + np.ptp(z), _GRID_POINTS) for z in (x, y)
        )
        left, right, pivots = np.ones(len(x)), np.ones(len(y)), []
        while np.abs(left).max() * np.abs(right).max() > relative_tolerance:
            pivots.append(pivot := (x[np.abs(left).argmax()], y[np.abs(right).argmax()]))
            left *= (x - pivot[0]) / (x + pivot[1])
            right *= (y - pivot[1]) / (y + pivot[0])
        self._x, self._y = np.transpose(pivots)[:, :, None]
        self.terms = len(pivots)

    def of_x(self, x: RealArray) -> RealArray:
        """[term, x]."""
        return _factors(x, self._x, self._y)

    def of_y(self, y: RealArray) -> RealArray:
        return (self._x + self._y) * _factors(y, self._y, self._x)


def _factors(values: RealArray, own: RealArray, other: RealArray) -> RealArray:
    found = 1 / (values + other)
    found[1:] *= np.cumprod((values - own[:-1]) * found[:-1], axis=0)
    return found
