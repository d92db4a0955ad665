"""The self-consistent field: its loop, mean field, orbitals, two ways to step, and its result."""
