"""The `exact` rule: the proven optimum of one order book."""
