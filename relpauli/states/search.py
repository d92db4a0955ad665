"""The search for the lowest determinant of a degenerate open shell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from relpauli.arrays import Array
from relpauli.scf.incremental import Potential
from relpauli.scf.orbitals import FULL, Orbitals, adopted
from relpauli.scf.solver import LOWER_BY, OutOfIterationsError, Solver
from relpauli.scf.space import Space
from relpauli.scf.state import Point
from relpauli.states.request import ROUGH_TOLERANCE


@dataclass(frozen=True)
class Search:
    solver: Solver
    shells: Sequence[Array]
    """The open shells, as columns of the model."""
    follow: bool
    acceptable: Callable[[Point], bool] = lambda _: True
    """Whether a state is still of the configuration."""

    def best_of(self, candidates: Mapping[str, Orbitals], known: Potential) -> Point:
        """Converge each filling roughly, and the lowest fully."""
        tolerance = ROUGH_TOLERANCE if len(candidates) > 1 else 0.0
        points = {
            name: self._converge(Point.near(orbitals, known), name, tolerance)
            for name, orbitals in candidates.items()
        }
        name = min(points, key=lambda x: (not self.acceptable(points[x]), points[x].energy))
        if points[name].gradient_norm < self.solver.tolerance:
            return points[name]
        return self._converge(points[name], name, 0.0)

    def stable(
        self, point: Point, space: Space, cheaper: Space | None = None
    ) -> tuple[Point, tuple[str, ...]]:
        """`point`, or an acceptable state below it in a less symmetric `space`; and warnings."""
        orbitals = adopted(space, [point.orbitals.columns(FULL)])
        assert orbitals is not None, "A state fits every space with less symmetry than its own."
        try:
            lower = self.solver.stabilised(replace(point, orbitals=orbitals), self.shells, cheaper)
        except OutOfIterationsError as stop:
            if stop.point.energy < point.energy - LOWER_BY:
                raise
            return point, ("The iterations ran out while the stability of this state was checked.",)
        if lower is None:
            return point, ()
        if self.acceptable(lower):
            return lower, ()
        drop = point.energy - lower.energy
        return point, (f"This state is unstable: another configuration lies {drop:.6f} Eh below.",)

    def _converge(self, point: Point, stage: str, tolerance: float) -> Point:
        found = self.solver.converge(
            point, stage, follow=self.follow, shells=self.shells, tolerance=tolerance
        )
        if self.acceptable(point) and not self.acceptable(found):
            held = self.solver.insist(point, stage, tolerance)
            return held if held is not None and self.acceptable(held) else found
        return found


def degeneracy_warning(level: str, electrons: int, spinors: int) -> str:
    return (
        f"The highest occupied level is degenerate with an empty one ({level}: {electrons} of "
        f"{spinors} spinors filled), so this determinant is one of several."
    )
