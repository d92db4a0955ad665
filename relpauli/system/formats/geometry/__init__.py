"""Readers of geometries, one file for each format. `files.read_geometry` chooses among them."""
