"""Numbers as people type them into the page."""

import math
import re

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.extremes import shortened


def parse_number(label: str, typed: str) -> float:
    """A comma is a decimal mark, unless it might as well mark thousands."""
    whole, _, decimals = typed.strip().partition(",")
    try:
        number = float(f"{whole}.{decimals}" if decimals else whole)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (len(decimals) == 3 and whole.lstrip("-") != "0"):
        raise InputError(f"{label}: {shortened(typed)!r} is not a number like 1.5")
    return number


def parse_size(label: str, typed: str) -> float:
    number = parse_number(label, typed)
    if number < 0:
        raise InputError(f"{label}: {shortened(typed.strip())} is negative")
    return number


def parse_numbers(label: str, typed: str) -> list[float]:
    """A list such as "0, 0.5, 1". Only spaces and semicolons part it, as a comma may be decimal."""
    return [parse_number(label, part) for part in re.split(r",?[;\s]+", typed.strip("[] ,;"))]


def as_typed(value: object) -> str:
    """The text of a field that holds this value. That of None is empty."""
    if isinstance(value, list | tuple):
        return ", ".join(map(as_typed, value))
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)
