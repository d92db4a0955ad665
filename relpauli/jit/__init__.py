"""What the kernels need from Numba: a SIMD type, a safe cache, and threads."""
