"""Planning for what can be stored, shifted or curtailed."""
