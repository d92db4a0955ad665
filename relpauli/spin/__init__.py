"""Pauli matrices, quaternions, time reversal and spinor harmonics."""
