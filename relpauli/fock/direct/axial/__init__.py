"""The exchange of a linear molecule along z, whose density has its two mirrors as well.

Three integrals in four then vanish by parity, and each quaternion of D and K is one real number.
"""
