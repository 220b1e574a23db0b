"""Time series: reading them, and putting them on the clock of a run."""
