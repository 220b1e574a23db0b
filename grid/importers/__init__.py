"""Feeders from other tools. What cannot be modelled is refused by name, and never dropped."""
