"""The Fock build: the two-electron potential V = J − K of a density, and the core Hamiltonian."""
