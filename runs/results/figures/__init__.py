"""What is worked out from the record of a run."""
