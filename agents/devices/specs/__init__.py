"""Each kind of device, as a scenario describes it."""
