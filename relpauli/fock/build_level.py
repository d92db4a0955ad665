"""How accurately V is built for a change ΔD in the density."""

from typing import NamedTuple

from relpauli.fock.model.driver import Model

# The elements of a density are seldom larger than this.
_USUAL_ELEMENT = 2


class BuildLevel(NamedTuple):
    threshold: float
    relative_threshold: float = 1
    """Relative to the size of ΔD, so that a small ΔD is not screened away entirely."""
    finest_threshold: float = 0
    model: Model | None = None
    """RI-J and COSX, for (LL|LL). Without it every term is exact."""

    def threshold_for(self, size: float, largest_element: float) -> float:
        """The threshold for one ΔD. The error in the energy is that in V times ΔD's elements."""
        for_energy = self.threshold / max(largest_element / _USUAL_ELEMENT, 1)
        return min(for_energy, max(self.relative_threshold * size, self.finest_threshold))
