"""The tables of a scenario, as checked settings."""
