"""The rules that search with a general-purpose method."""
