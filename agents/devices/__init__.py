"""The agents that own a device. Each kind is worked out a fleet at a time, in arrays."""
