"""What is computed from a result: expectation values, gradients, and orbitals to look at."""
