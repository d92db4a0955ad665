"""From a Fock build to a self-consistent field."""
