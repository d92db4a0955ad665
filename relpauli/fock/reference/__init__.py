"""Readable builds over stored integrals: the three schemes that Sun et al. (2021) compare.

`in_core` is the Pauli scheme. `two_spinor` and `unrestricted_balance` use no quaternions, only the
Pauli matrices, so they also check the other builds. `grid_exchange` is the readable twin of COSX.
"""
