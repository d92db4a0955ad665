"""Where an excitation takes its electron from, and where it puts it.

The singular value decomposition of the amplitudes, X = U σ W†, gives the natural transition
orbitals (NTOs). With the occupied spinors O and the virtual ones V, the holes are O W and the
particles V U. Each pair has the weight σ².
"""

from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, RealArray

# Pairs with a smaller share of the excitation are dropped.
_SMALLEST_WEIGHT = 1e-3


class TransitionOrbitals(NamedTuple):
    weights: RealArray
    """In descending order. They add up to one."""
    holes: ComplexArray
    """(4N, pairs), over the primitives."""
    particles: ComplexArray


def transition_orbitals(
    amplitudes: ComplexArray, occupied: ComplexArray, virtual: ComplexArray
) -> TransitionOrbitals:
    left, sizes, right = np.linalg.svd(amplitudes, full_matrices=False)
    kept = sizes**2 > _SMALLEST_WEIGHT * np.sum(sizes**2)
    weights = sizes[kept] ** 2 / np.sum(sizes[kept] ** 2)
    return TransitionOrbitals(weights, occupied @ right[kept].conj().T, virtual @ left[:, kept])
