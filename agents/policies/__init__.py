"""Policies: how an agent turns its view into a bid."""
