"""The prices of a dispatch, whichever rule made it."""
