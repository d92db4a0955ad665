"""Builds over stored integrals, to be read: the Pauli scheme, and the paper's two others.

Those two use no quaternions, only the Pauli matrices, so they also check the other builds.
"""
