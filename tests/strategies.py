"""Hypothesis strategies for shells and quartets."""

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from relpauli.integrals import Shell

exponents = st.floats(-2, 8).map(lambda power: 10.0**power)
vectors = st.tuples(*[st.floats(-1, 1).map(lambda x: round(x, 6))] * 3).map(np.array)
rotations = vectors.map(lambda vector: Rotation.from_rotvec(3 * vector).as_matrix())


@st.composite
def pairs(draw, max_l=3):
    """Two shells that overlap: their distance is measured in widths of the more diffuse one."""
    a, b = draw(exponents), draw(exponents)
    centre = draw(vectors) * draw(st.sampled_from([0, 1e-3, 1]))
    offset = draw(vectors) * draw(st.sampled_from([0, 2])) / np.sqrt(min(a, b))
    momenta = st.integers(0, max_l)
    shells = [Shell(draw(momenta), a, centre), Shell(draw(momenta), b, centre + offset)]
    return (
        shells
        if a >= b
        else [Shell(s.l, s.exponent, t.centre) for s, t in zip(shells, shells[::-1], strict=True)]
    )


def quartets(max_l=3):
    return st.tuples(pairs(max_l), pairs(max_l)).map(lambda both: both[0] + both[1])


def derivative_orders(total):
    """Four orders that add up to `total` at most."""
    shells = st.lists(st.integers(0, 3), max_size=total)
    return shells.map(lambda chosen: tuple(chosen.count(k) for k in range(4)))
