"""Tight, even-tempered s and p functions, which describe the spinors at the nuclei."""

from collections.abc import Sequence
from math import ceil, log

from relpauli.system.formats.basis_sets import Primitive
from relpauli.system.molecule import Atom

TIGHT_SUFFIX = " + tight s, p"
"""Appended to the name of a basis that has them."""
# Between one added exponent and the next.
_RATIO = 3.0
# In units of Z². Gaussians have no cusp, and s exponents up to this leave ρ at the nucleus 1% low.
_TIGHTEST_S = 3e3
# From this Z on, p₁/₂ is as singular at the nucleus as s is. Below it, p need not be as tight.
_SINGULAR_P = 40


def tight_primitives(atom: Atom, primitives: Sequence[Primitive]) -> list[Primitive]:
    """The primitives to add to the atom's own. A ghost gets none."""
    z = atom.nuclear_charge
    for_s = _TIGHTEST_S * z**2
    found = []
    for l, goal in enumerate([for_s, for_s * min(z / _SINGULAR_P, 1) ** 2]):
        tightest = max((exponent for k, exponent in primitives if k == l), default=goal)
        if tightest < goal:
            steps = ceil(log(goal / tightest, _RATIO))
            found += [(l, tightest * _RATIO ** (k + 1)) for k in range(steps)]
    return found
