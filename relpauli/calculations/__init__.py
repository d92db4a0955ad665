"""What users run: whole calculations, with their options and checkpoints."""
