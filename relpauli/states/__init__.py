"""Which state is wanted, where its SCF starts, and the search for it."""
