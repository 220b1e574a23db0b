"""The state of each kind of device during a run, and its bids at cost."""
