"""Files that are made from a result."""
