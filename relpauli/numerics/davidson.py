"""Davidson's method, for eigenvalues or linear equations of a real symmetric Hessian.

The Hessian may be block-diagonal, with a `Subspace` for each block. The method converges on cheap,
approximate products. If there are exact ones too, it then takes the solutions through those, which
corrects the approximation where it matters, and converges again. It ends when the part of each
solution with no exact product, times the last measured error of a cheap one, is below tolerance.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.numerics.subspace import Subspace, combinations

ByBlock: TypeAlias = Sequence[Array]
"""For each block of the Hessian, some vectors as rows."""

# The residual to converge to before the error of the approximate products has been measured.
_FIRST_GOAL = 3e-3
# That error, for a vector of norm one, is taken as twice the last one measured, and at least this.
_LEAST_PRODUCT_ERROR = 0.02
# Later, the residual is converged to this share of the error that the approximation will leave.
_SHARE_OF_PRODUCT_ERROR = 0.02
# A subspace is collapsed when its vectors with approximate products exceed both of these limits.
_VECTORS_FOR_A_SOLUTION = 10
_VECTORS_ANYWAY = 60


class Solutions(NamedTuple):
    """The solutions within the subspaces, one to a row. They may be complex."""

    coefficients: ByBlock
    residuals: ByBlock
    """Those of all the solutions or, if there are many, of the worst ones."""
    values: Array
    """The eigenvalue or the frequency of each residual."""
    wanted: int
    """How many were asked for. The others are followed in case they drop below these."""
    progress: float
    """A number to show, such as the lowest root."""
    good_enough: RealArray | float = 0.0
    """A solution with a smaller residual counts as converged, whatever the tolerance."""
    is_interior: bool = False
    """Whether a frequency may lie among the excitation energies, where a restart would stall."""


class Equations(Protocol):
    def starts(self, subspaces: Sequence[Subspace]) -> ByBlock:
        """The first trial vectors."""

    def solved(self, subspaces: Sequence[Subspace]) -> Solutions: ...

    def corrections(self, solutions: Solutions, unconverged: Array) -> ByBlock:
        """New trial vectors: preconditioned residuals. `unconverged` is [sector, solution]."""


class Step(NamedTuple):
    solutions: Solutions
    residual: float
    """The largest residual norm among the wanted solutions."""
    is_exact: bool
    """Whether this step computed exact products."""
    converged: bool


@dataclass
class Davidson:
    subspaces: Sequence[Subspace]
    approximate: Callable[[ByBlock], ByBlock]
    """The cheap products of the Hessian with some vectors."""
    exact: Callable[[ByBlock, ByBlock], ByBlock] | None = None
    """The exact products. It also gets each vector's weight, which sets the accuracy needed."""
    product_error: float = 1.0
    """The estimated error of a cheap product, for a vector of norm one."""

    def steps(self, equations: Equations, tolerance: float) -> Iterator[Step]:
        """Iterate until convergence, or until the corrections add nothing to the subspaces."""
        is_calibrated = self.exact is None or any(x.exact for x in self.subspaces)
        goal = tolerance if is_calibrated else max(_FIRST_GOAL, tolerance)
        self.extend(equations.starts(self.subspaces))
        while True:
            solutions = equations.solved(self.subspaces)
            errors = self._errors(solutions)
            residual = float(errors[:, : solutions.wanted].max())
            if np.all(errors <= np.maximum(goal, solutions.good_enough)):
                if weight := self._make_exact(solutions, tolerance):
                    goal = max(_SHARE_OF_PRODUCT_ERROR * self.product_error * weight, tolerance)
                    yield Step(solutions, residual, is_exact=True, converged=False)
                    continue
                goal = tolerance
            unconverged = errors > np.maximum(goal, solutions.good_enough)
            yield Step(solutions, residual, is_exact=False, converged=not unconverged.any())
            if not unconverged.any():
                return
            most = max(_VECTORS_FOR_A_SOLUTION * len(solutions.coefficients[0]), _VECTORS_ANYWAY)
            for subspace, coefficients in zip(self.subspaces, solutions.coefficients, strict=True):
                if len(subspace) - subspace.exact > most and not solutions.is_interior:
                    subspace.collapse(coefficients)
            if not self.extend(equations.corrections(solutions, unconverged)):
                return

    def extend(self, trials: ByBlock) -> bool:
        """Add trial vectors with their cheap products. Returns False if they add nothing."""
        vectors = list(map(Subspace.new_directions, self.subspaces, trials))
        for subspace, *new in zip(self.subspaces, vectors, self.approximate(vectors), strict=True):
            subspace.add(*new)
        return any(map(len, vectors))

    def vectors(self, solutions: Solutions) -> Array:
        """The wanted solutions: [block, solution, element]."""
        pairs = zip(solutions.coefficients, self.subspaces, strict=True)
        return np.array([combinations(x[: solutions.wanted], y.vectors) for x, y in pairs])

    def _errors(self, solutions: Solutions) -> RealArray:
        """[sector, solution]: the largest residual among the blocks."""
        sectors = self.subspaces[0].sectors
        norms = [[np.linalg.norm(x[:, s], axis=1) for s in sectors] for x in solutions.residuals]
        return np.max(norms, axis=0)

    def _make_exact(self, solutions: Solutions, tolerance: float) -> float:
        """Returns the largest weight of a vector that needed an exact product, or 0 if none did."""
        wanted = [x[: solutions.wanted] for x in solutions.coefficients]
        smallest = tolerance / self.product_error
        if not any(x.exact for x in self.subspaces):
            # The error of a cheap product is still unknown. Measure it on the main vectors alone.
            heaviest = max(np.linalg.norm(x, axis=1).max() for x in wanted)
            smallest = np.clip(heaviest / 10, tolerance, tolerance / _LEAST_PRODUCT_ERROR)
        needs = [x.needed(y, smallest) for x, y in zip(self.subspaces, wanted, strict=True)]
        weights = np.concatenate([x.weights for x in needs])
        if self.exact is None or not len(weights):
            return 0.0
        combined = map(Subspace.combined, self.subspaces, (x.mixing for x in needs))
        vectors, approximate = zip(*combined, strict=True)
        images = self.exact(vectors, [x.weights for x in needs])
        errors = np.linalg.norm(np.vstack(images) - np.vstack(approximate), axis=1)
        self.product_error = max(2 * np.max(weights * errors) / weights.max(), _LEAST_PRODUCT_ERROR)
        for subspace, needed, of_block in zip(self.subspaces, needs, images, strict=True):
            subspace.make_exact(needed, of_block)
        return float(weights.max())


@dataclass
class LowestRoot:
    """The lowest eigenvalue of one block. It follows as many roots as there are `guesses`."""

    guesses: RealArray
    preconditioner: Callable[[RealArray], RealArray]
    relative_tolerance: float = 0.0

    def starts(self, subspaces: Sequence[Subspace]) -> ByBlock:
        return [self.guesses]

    def solved(self, subspaces: Sequence[Subspace]) -> Solutions:
        (subspace,) = subspaces
        values, vectors = np.linalg.eigh(subspace.hessian)
        values, mixing = values[: len(self.guesses)], vectors.T[: len(self.guesses)]
        residuals = mixing @ subspace.images - values[:, None] * mixing @ subspace.vectors
        good_enough = np.full(len(values), np.inf)
        good_enough[0] = self.relative_tolerance * abs(values[0])
        return Solutions([mixing], [residuals], values, 1, float(values[0]), good_enough)

    def corrections(self, solutions: Solutions, unconverged: Array) -> ByBlock:
        return [self.preconditioner(solutions.residuals[0])]
