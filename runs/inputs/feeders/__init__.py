"""Feeder files: reading any of them, and making a scenario out of one."""
