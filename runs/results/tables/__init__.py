"""The record of a run as pandas tables."""
