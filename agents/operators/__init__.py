"""The agents that run the microgrid: the central controller, the grid and security."""
