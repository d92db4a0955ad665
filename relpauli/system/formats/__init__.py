"""Readers for what a user supplies: geometries and basis sets."""
