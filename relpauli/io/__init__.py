"""Checkpoints, files for other programs, plots, and the readers of point charges and QCSchema."""
