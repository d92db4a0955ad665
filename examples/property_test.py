"""A new identity as a property test. Put your own integral code in the place of `repulsion`."""

import numpy as np
from hypothesis import given, settings

from relpauli.integrals import Shell, obara_saika
from relpauli.testing import quartets

repulsion = obara_saika.electron_repulsion


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(quartets(max_l=2))
def test_halving_every_length_doubles_the_repulsion(shells):
    smaller = [Shell(x.l, 4 * x.exponent, x.centre / 2) for x in shells]
    # An integral may vanish by symmetry, so errors are measured against that of s functions.
    size = repulsion(*(Shell(0, x.exponent, x.centre) for x in shells)).item()
    assert np.abs(repulsion(*smaller) - 2 * repulsion(*shells)).max() <= 1e-12 * size


test_halving_every_length_doubles_the_repulsion()
print("The identity holds for 50 random quartets.")
