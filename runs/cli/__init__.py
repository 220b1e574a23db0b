"""The `mgcc` command."""

from mgcc.runs.cli.commands import main

__all__ = ["main"]
