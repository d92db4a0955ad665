"""The integral-direct Fock build: nothing larger than N² is stored."""
