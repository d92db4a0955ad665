"""Quantities that are computed from a result."""
