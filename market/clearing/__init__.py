"""Clearing rules: each turns an order book into a schedule."""
