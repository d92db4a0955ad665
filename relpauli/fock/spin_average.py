"""An interaction's average over all rotations of spin, from builds with the whole interaction.

Only the parts with no σ and with σ₁·σ₂ survive. They take each quaternion component of D to the
same component of V, and treat x, y and z alike:

    V̄_0 = V[D_0]_0,        V̄_a = ⅓ Σ_k V[D_a e_k]_k.

A closed shell without spin–orbit coupling has only D_0, and so takes one build.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import on_unit

# Components this small, relative to the largest, are rounding.
_ROUNDING = 1e-8


class SpinProbe(NamedTuple):
    """One of the builds in the average."""

    weight: float
    component: int
    """a."""
    unit: int
    """k."""
    density: QuaternionMatrix
    """D_a e_k."""


def spin_probes(density: QuaternionMatrix, negligible: float) -> Iterator[SpinProbe]:
    yield SpinProbe(1, 0, 0, _moved(density, 0, 0))
    for a in (1, 2, 3):
        if max(np.abs(block[a]).max() for block in density.values()) > negligible:
            for k in (1, 2, 3):
                yield SpinProbe(1 / 3, a, k, _moved(density, a, k))


def averaged_over_spin(
    build: Callable[[QuaternionMatrix], QuaternionMatrix],
    density: QuaternionMatrix,
    negligible: float,
) -> QuaternionMatrix:
    average = QuaternionMatrix()
    for probe in spin_probes(density, negligible):
        average += probe.weight * _moved(build(probe.density), probe.unit, probe.component)
    return average


def averaged_coupling(coupling: RealArray) -> RealArray:
    """The spin average of the coupling[..., a, b] of one electron's e_a to the other's e_b."""
    diagonal = np.einsum("...aa->...a", coupling).copy()
    diagonal[..., 1:] = diagonal[..., 1:].mean(axis=-1, keepdims=True)
    return diagonal[..., None] * np.eye(4)


def without_odd_noise(density: QuaternionMatrix) -> QuaternionMatrix:
    """Drop the time-odd part of D, if it is only rounding error."""
    if not density.is_real and density.mapped(np.imag).largest <= _ROUNDING * density.largest:
        return density.time_even()
    return density


def without_spin_noise(density: QuaternionMatrix) -> QuaternionMatrix:
    """Drop the x, y and z components of D, if they are only rounding error."""
    scalar = _moved(density, 0, 0)
    return density if (density - scalar).largest > _ROUNDING * scalar.largest else scalar


def _moved(matrix: QuaternionMatrix, component: int, unit: int) -> QuaternionMatrix:
    return matrix.mapped(lambda block: on_unit(block[component], unit))
