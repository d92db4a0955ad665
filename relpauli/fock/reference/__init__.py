"""The two schemes that the paper sets against the Pauli one, in-core, to be read and compared.

They use no quaternions, only the Pauli matrices, so they also check the other builds.
"""
