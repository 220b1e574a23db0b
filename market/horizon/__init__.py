"""The `horizon` rule: the optimum of many order books in a row."""
