"""Reading what users bring: scenarios, series and feeders."""
