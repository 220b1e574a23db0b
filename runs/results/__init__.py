"""Results: recorded in arrays, shown as tables, kept as files."""
