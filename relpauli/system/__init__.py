"""What is computed: the molecule, its basis and the Hamiltonian, and the readers of their files."""
