"""L-BFGS: an inverse Hessian made from the last few steps and their changes in the gradient."""

from collections import deque
from collections.abc import Callable

import numpy as np

from relpauli.arrays import Array

# Powell's damping: the curvature along a step is kept above this share of the predicted one.
_LEAST_CURVATURE = 0.2


class InverseHessian:
    """It stays positive definite, so −H⁻¹ g always points downhill."""

    def __init__(self, length: int) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=length)

    def update(self, step: Array, change: Array, predicted: Array) -> None:
        """`change` is the change in the gradient. `predicted` is the present Hessian × `step`."""
        expected, found = dot(step, predicted), dot(step, change)
        if found < _LEAST_CURVATURE * expected:
            share = (1 - _LEAST_CURVATURE) * expected / (expected - found)
            change = share * change + (1 - share) * predicted
        if expected > 0:
            self._history.append((step, change))

    def times(self, gradient: Array, initial: Callable[[Array], Array]) -> Array:
        """H⁻¹ g, by Nocedal's two-loop recursion. `initial` applies the first guess of H⁻¹."""
        shares = []
        for step, change in reversed(self._history):
            shares.append(dot(step, gradient) / dot(step, change))
            gradient = gradient - shares[-1] * change
        result = initial(gradient)
        for (step, change), share in zip(self._history, reversed(shares), strict=True):
            result = result + (share - dot(change, result) / dot(step, change)) * step
        return result


def dot(first: Array, second: Array) -> float:
    """The real scalar product, in which a complex element counts as two real ones."""
    return float(np.vdot(first, second).real)
