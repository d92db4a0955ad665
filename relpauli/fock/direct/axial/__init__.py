"""Exchange for a linear molecule along z, whose density is symmetric under x → −x and y → −y.

Three integrals in four then vanish by parity, and each quaternion of D and K is one real number
times a fixed quaternion unit. The "phases" that fix the unit are defined in `symmetry/phases.py`.
"""
