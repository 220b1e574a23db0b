"""The Mesa agents, one to a file, and the round in which they bid."""
