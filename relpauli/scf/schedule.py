"""When the lagging terms of the potential are refreshed, and how exactly they are built."""

from relpauli.scf.space import Space
from relpauli.scf.state import Point

# A refresh is due when the gradient has fallen by this factor, or after this many steps.
_FALL, _OLDEST = 1e-3, 20
_COARSE_THRESHOLD, _COARSE_GRADIENT, _COARSE_NOISE = 1e-8, 1e-2, 1e-4


class RefreshSchedule:
    def __init__(self, start: Point, tolerance: float) -> None:
        self._tolerance, self._last_gradient = tolerance, start.gradient_norm
        self._age, self._oldest, self._refreshes = -1, _OLDEST, 0

    def refreshed_if_due(self, point: Point) -> tuple[Point, Point]:
        """The point to go on with, and the same point in the lagging terms of the one before."""
        self._age += 1
        goal = max(_FALL * self._last_gradient, 0.7 * self._tolerance, _noise(point))
        if point.exact or (point.gradient_norm > goal and self._age < self._oldest):
            return point, point
        fresh, always = point.refreshed(self._threshold(point)), self._oldest == 1
        # Terms that lag do not turn with an open shell, and can drag it round without end.
        misled = fresh.gradient_norm > max(5 * point.gradient_norm, 0.3 * self._last_gradient)
        if misled and self._refreshes and fresh.gradient_norm < _COARSE_GRADIENT:
            self._oldest = max(1, self._oldest // 4)
        self._age = 0
        self._last_gradient = fresh.gradient_norm
        self._refreshes = self._refreshes + 1
        return fresh, fresh if always else point

    def _threshold(self, point: Point) -> float:
        if point.gradient_norm > max(_COARSE_GRADIENT, self._tolerance):
            return point.potentials[0].threshold
        return point.orbitals.space.model.builder.threshold


def _noise(point: Point) -> float:
    """The gradient below which a coarse threshold keeps the SCF from going on."""
    potential = point.potentials[0]
    return _COARSE_NOISE if potential.threshold > potential.model.builder.threshold else 0


def coarse_threshold(space: Space) -> float:
    """Enough for the first steps, allowing for how near linear dependence magnifies errors."""
    metric = space.model.metric.diagonal()
    magnification = max((abs(b.vectors) ** 2 * metric[b.rows[0], None]).max() for b in space.blocks)
    return max(space.model.builder.threshold, min(_COARSE_THRESHOLD, 1e-4 / magnification))
