"""How much a basis magnifies the screening error in V, and so how finely it must be screened.

With S the metric of the large or the small functions, a random error δ in each element of V gives

    an error of about δ √(electrons × tr S⁻¹)    in the orbital gradient, and
    an error of up to δ tr S⁻¹                   in a virtual level.

tr S⁻¹ is large if the functions are nearly dependent. It is far larger for their small components,
since σ·p χ / 2c is far from normalised, and most of all if χ is diffuse.
"""

from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.eigensolver import orthonormal_vectors

# The thresholds in `accuracy` were chosen for complexes in double-zeta bases, which reach these.
_USUAL_MAGNIFICATION = {"LL": 1500, "SS": 3e5}
_USUAL_INVERSE_TRACE = 1e5
# What screening leaves out of an element adds up to about this many times the threshold.
_ERROR_PER_THRESHOLD = 3
# Noise gets this share of the tolerance, so that a build is seldom repeated for noise alone.
_SHARE_OF_NOISE = 0.3

_FUNCTIONS: WeakKeyDictionary[PrimitiveBuilder, list[RealArray]] = WeakKeyDictionary()


def orthonormal_functions(builder: PrimitiveBuilder) -> list[RealArray]:
    """X with Xᵀ S X = 1 for each component, over the scalar functions. It is made once."""
    if builder not in _FUNCTIONS:
        _FUNCTIONS[builder] = orthonormal_vectors(*(x[0] for x in builder.metric.values()))
    return _FUNCTIONS[builder]


class Conditioning(NamedTuple):
    inverse_traces: dict[str, float]
    """tr S⁻¹ for "LL" and "SS". Without relativity the large functions stand for both."""
    electrons: int

    @classmethod
    def of(cls, builder: PrimitiveBuilder) -> Self:
        traces = [float(np.vdot(x, x)) for x in orthonormal_functions(builder)]
        return cls({"LL": traces[0], "SS": traces[-1]}, max(builder.basis.molecule.electrons, 1))

    @property
    def scale_for_levels(self) -> float:
        """A factor for a threshold, so that no virtual level can fall among the occupied ones."""
        return min(_USUAL_INVERSE_TRACE / self.inverse_traces["LL"], 1)

    def scale_for_gradient(self, block: str) -> float:
        """A factor for a threshold, so that the gradient has no more than the usual noise."""
        return min(_USUAL_MAGNIFICATION[block] / self._magnification(block), 1)

    def threshold_to_reach(self, tolerance: float, block: str) -> float:
        """The threshold whose noise in the gradient lets an SCF converge to this tolerance."""
        noise = _SHARE_OF_NOISE * tolerance
        return noise / (_ERROR_PER_THRESHOLD * self._magnification(block))

    def _magnification(self, block: str) -> float:
        return float(np.sqrt(self.electrons * self.inverse_traces[block]))
