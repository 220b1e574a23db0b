"""Planning many intervals at once, for the bids of stores and for `horizon`."""
