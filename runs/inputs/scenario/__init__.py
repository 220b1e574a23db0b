"""Scenarios: from a file or a built-in name to checked, ready-to-run data."""
