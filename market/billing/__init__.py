"""Who pays whom for an interval."""
