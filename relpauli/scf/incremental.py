"""V[D] for a density that changes a little at a time.

V is linear, so each term is built on the change in D since its last build, which screens well.
Only (LL|LL) follows every step. The other terms cost more and respond less, so they lag until
they are refreshed. A term last built for D₀ has the energy tr (D − D₀/2) V[D₀]: that is wrong
only in second order, and V[D₀] is its exact derivative.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array
from relpauli.scf.space import Model

_PROMPT_TERMS = ("llll",)
# What screening leaves out adds up, so after this many increments a term is built anew.
_MOST_INCREMENTS = 25


class _Build(NamedTuple):
    density: Array
    matrix: Array
    threshold: float
    increments: int


@dataclass(frozen=True)
class Potential:
    model: Model
    density: Array
    threshold: float
    builds: Mapping[str, _Build]

    @classmethod
    def of(cls, model: Model, density: Array, threshold: float) -> "Potential":
        return cls(model, density, threshold, {}).refreshed(threshold)

    @property
    def exact(self) -> bool:
        """Whether every term is up to date, at the threshold that the user asked for."""
        current = all(build.density is self.density for build in self.builds.values())
        return current and self.threshold <= self.model.builder.threshold

    def moved(self, density: Array) -> "Potential":
        return replace(self, density=density)._updated(_PROMPT_TERMS)

    def refreshed(self, threshold: float) -> "Potential":
        tighter = replace(self, threshold=min(threshold, self.threshold))
        return tighter._updated(self.model.builder.hamiltonian.terms)

    def matrix(self) -> Array:
        return reduce(np.add, (build.matrix for build in self.builds.values()))

    def energies(self) -> dict[str, float]:
        return {
            name: trace_product(self.density, x.matrix) - trace_product(x.density, x.matrix) / 2
            for name, x in self.builds.items()
        }

    def _updated(self, names: Iterable[str]) -> "Potential":
        return replace(self, builds={**self.builds, **{name: self._build(name) for name in names}})

    def _build(self, name: str) -> _Build:
        last, density, threshold = self.builds.get(name), self.density, self.threshold
        if last is None or last.threshold > threshold or last.increments >= _MOST_INCREMENTS:
            return _Build(density, self.model.potential(name, density, threshold), threshold, 0)
        if last.density is density:
            return last
        change = self.model.potential(name, density - last.density, threshold)
        return _Build(density, last.matrix + change, threshold, last.increments + 1)


def trace_product(first: Array, second: Array) -> float:
    """tr(first · second) for Hermitian matrices."""
    return float(np.vdot(first, second).real)
