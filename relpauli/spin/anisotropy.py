"""The energy n·D·n of a spin along the direction n, and the rotation from one n to another."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from relpauli.arrays import RealArray


class ZeroFieldSplitting(NamedTuple):
    """H = D [S_z² − S (S + 1) / 3] + E (S_x² − S_y²), in the axes that give 0 ≤ E/D ≤ ⅓. In Eh."""

    d: float
    e: float


def splitting_and_axes(tensor: RealArray) -> tuple[ZeroFieldSplitting, RealArray]:
    """D and E of a traceless tensor, and its x, y and z axes as rows."""
    values, axes = np.linalg.eigh(tensor)
    order = np.argsort(np.abs(values))
    x, y, z = values[order]
    return ZeroFieldSplitting(float(1.5 * z), float(x - y) / 2), axes.T[order]


def symmetric_units() -> RealArray:
    """(6, 3, 3): an orthonormal basis of the symmetric tensors."""
    units = np.zeros((6, 3, 3))
    for unit, (i, j) in zip(units, combinations_with_replacement(range(3), 2), strict=True):
        unit[i, j] = unit[j, i] = 1 if i == j else np.sqrt(0.5)
    return units


def shortest_rotation(start: RealArray, end: RealArray) -> RealArray:
    """The axis times the angle of the rotation that takes the direction `start` to `end`."""
    normal = np.cross(start, end)
    sine = np.linalg.norm(normal) + 1e-300
    return np.arctan2(sine, start @ end) * normal / sine
