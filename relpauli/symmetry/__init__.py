"""Point operations, their representations and irreps, and angular momentum."""
