"""The Fock build on one centre, as radial integrals times angular factors. It is exact.

A density is split into multipoles (K, Q). Exchange and repulsion keep K and Q, so a multipole that
is zero costs nothing: a spherical density has only K = 0, and one that conserves m_j only Q = 0.
"""
