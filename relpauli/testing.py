"""Hypothesis strategies for shells and quartets, to test integral code with. Needs hypothesis."""

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from relpauli.integrals import Shell

__all__ = ["derivative_orders", "exponents", "pairs", "quartets", "rotations", "vectors"]

exponents = st.floats(-2, 8).map(lambda power: 10.0**power)
"""From 1e-2 to 1e8, spread evenly in the logarithm."""

vectors = st.tuples(*[st.floats(-1, 1).map(lambda x: round(x, 6))] * 3).map(np.array)
"""Within the unit cube."""

rotations = vectors.map(lambda vector: Rotation.from_rotvec(3 * vector).as_matrix())
"""3 × 3 matrices."""


@st.composite
def pairs(draw: st.DrawFn, max_l: int = 3) -> list[Shell]:
    """Two shells that overlap: the tighter near the origin, the other a few widths from it."""
    a = draw(exponents)
    b = draw(exponents)
    centre = draw(vectors) * draw(st.sampled_from([0, 1e-3, 1]))
    offset = draw(vectors) * draw(st.sampled_from([0, 2])) / np.sqrt(min(a, b))
    first, second = (centre, centre + offset) if a >= b else (centre + offset, centre)
    momenta = st.integers(0, max_l)
    return [Shell(draw(momenta), a, first), Shell(draw(momenta), b, second)]


def quartets(max_l: int = 3) -> st.SearchStrategy[list[Shell]]:
    """Two `pairs`: the four shells of (ab|cd)."""
    return st.tuples(pairs(max_l), pairs(max_l)).map(lambda both: both[0] + both[1])


def derivative_orders(total: int) -> st.SearchStrategy[tuple[int, ...]]:
    """The order of the derivative on each of four shells. They add up to `total` at most."""
    shells = st.lists(st.integers(0, 3), max_size=total)
    return shells.map(lambda chosen: tuple(chosen.count(k) for k in range(4)))
