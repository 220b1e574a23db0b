"""The functions of the central controller that need both the market and the feeder."""
