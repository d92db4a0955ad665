"""Real scalar integrals and their centre derivatives. Nothing here knows of spin or densities.

`obara_saika` and `rys` give integrals over `Shell`s, `one_electron` gives matrices over a basis,
and `pauli_tensors` gives the 24 two-electron tensors of the Pauli representation.
"""

from relpauli.integrals import obara_saika, one_electron, rys
from relpauli.integrals.boys import boys
from relpauli.integrals.shells import Shell
from relpauli.integrals.tensors import pauli_tensors

__all__ = ["Shell", "boys", "obara_saika", "one_electron", "pauli_tensors", "rys"]
