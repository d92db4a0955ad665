"""Density in, potential out."""
