"""How wide the vectors of this processor are."""

import os

from relpauli.errors import checked_choice
from relpauli.runtime.numba_internals import host_cpu_features

_NATIVE = "8" if "+avx512f" in host_cpu_features() else "4"

WIDTH = int(checked_choice("RELPAULI_LANES", os.environ.get("RELPAULI_LANES", _NATIVE), ("4", "8")))
"""The number of doubles in a vector. Either width gives the same results on any processor."""
