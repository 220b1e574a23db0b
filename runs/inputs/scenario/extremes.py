"""Refusing values that are too deeply nested, large or long for any later check to handle."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from mgcc.agents.scripts import script_of
from mgcc.runs.errors import InputError

DEEPEST = 50
TOO_DEEP = f"is nested more than {DEEPEST} deep"
TOO_LARGE = "is too large a number"
_LARGEST_WHOLE_NUMBER = 10**300  # a float ends soon after
_LONGEST_NAME, _LONGEST_PATH = 255, 4000  # in bytes, as file systems have it
_LONGEST_SHOWN = 80


def shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."


def check_extremes(value: Any, key: str = "", depth: int = 0) -> None:
    """Check a value and all within it. `key` is its dotted place, for the message."""
    if depth > DEEPEST:
        raise InputError(f"{shortened(key)}: {TOO_DEEP}")
    if isinstance(value, int) and abs(value) > _LARGEST_WHOLE_NUMBER:
        raise InputError(f"{shortened(key)}: {TOO_LARGE}")
    if isinstance(value, str) and _is_too_long_a_path(value, key):
        raise InputError(f"{shortened(key)}: is too long for the name of a file")
    if isinstance(value, Mapping):
        for name, item in value.items():
            check_extremes(item, f"{key}.{name}" if key else str(name), depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            if not isinstance(item, float):
                check_extremes(item, key, depth + 1)


def _is_too_long_a_path(text: str, key: str) -> bool:
    if len(text.encode(errors="replace")) <= _LONGEST_NAME:
        return False
    path = text if key.rpartition(".")[2] in ("file", "keys") else script_of(text) or ""
    sizes = [len(part.encode(errors="replace")) for part in PurePath(path).parts]
    return max(sizes, default=0) > _LONGEST_NAME or sum(sizes) + len(sizes) > _LONGEST_PATH
