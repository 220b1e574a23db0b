"""The algorithms that clearing rules are built from."""
