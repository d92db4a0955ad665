"""What the kernels run on: Numba and its SIMD type, threads, MPI, memory limits and progress."""
