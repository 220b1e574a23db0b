"""Changing single keys of a scenario, as `--set` does."""

import copy
import re
import tomllib
from collections.abc import Mapping
from contextlib import nullcontext
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from mgcc.agents.scripts import SCRIPT_KEYS, anchored
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.inputs.scenario.extremes import TOO_DEEP, TOO_LARGE, check_extremes, shortened
from mgcc.runs.inputs.scenario.resizing import is_resizing, resize
from mgcc.runs.inputs.scenario.schema import RUN_LENGTHS

_AS_IN_PYTHON = {"True": True, "False": False, "None": None}
_BY_NAME = ("profile", "tariff")  # the tables that hold others by name


def parse_assignment(text: str, option: str = "--set") -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"{option} {shortened(text)}: write KEY=VALUE")
    if value in _AS_IN_PYTHON:
        return key, _AS_IN_PYTHON[value]
    try:
        parsed = tomllib.loads(f"value = {'0' * value.startswith('.')}{value}")["value"]
    except tomllib.TOMLDecodeError as error:
        if value.startswith(("[", "{")):
            raise InputError(f"{option} {key}: not valid TOML: {error}") from None
        return key, value
    except RecursionError:
        raise InputError(f"{option} {key}: {TOO_DEEP}") from None
    except ValueError:  # Python reads no whole number of thousands of digits
        raise InputError(f"{option} {key}: {TOO_LARGE}") from None
    check_extremes(parsed, f"{option} {key}")
    return key, parsed


def parse_variations(texts: list[str]) -> dict[str, list[Any]]:
    """Each is KEY=a,b,c. A comma within brackets or quotes belongs to its value."""
    variations: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        values, depth = [""], 0
        for token in re.findall(r""" "[^"]*" | '[^']*' | . """, listed, re.X | re.S):
            depth += (token in "[{") - (token in "]}")
            if token == "," and not depth:
                values.append("")
            else:
                values[-1] += token
        if not (key and all(map(str.strip, values))):
            raise InputError(f"--vary {shortened(text)}: write KEY=a,b,c")
        if key in variations:
            raise InputError(f"--vary {key} is given twice; list all its values at once")
        variations[key] = [parse_assignment(f"{key}={value}", "--vary")[1] for value in values]
    return variations


def apply_overrides(tables: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Keys are dotted, with agents by name. The value None removes a key.

    In a name, `*` stands for any text, so that one key changes several entries of a table.
    """
    for key, value in overrides.items():
        check_extremes(value, key, depth=key.count("."))
        with located(shortened(key)):
            _assign(tables, key, _anchored(key.rpartition(".")[2], value))
        table, _, length = key.partition(".")
        if table == "time" and length in RUN_LENGTHS and value is not None:
            for other in set(RUN_LENGTHS) - {length}:
                tables["time"].pop(other, None)


def matches(pattern: str, name: str) -> bool:
    """Whether the name fits a pattern in which `*` stands for any text."""
    return fnmatchcase(name, re.sub(r"[?\[]", r"[\g<0>]", pattern))


def _anchored(key: str, value: Any) -> Any:
    """A path that is typed in an override means the working folder, if it exists there."""
    if isinstance(value, dict):
        return {name: _anchored(name, item) for name, item in value.items()}
    if isinstance(value, str) and key in ("file", "keys") and Path(value).exists():
        return str(Path(value).absolute())
    return anchored(value) if isinstance(value, str) and key in SCRIPT_KEYS else value


def _assign(node: Any, key: str, value: Any, table: str = "") -> None:
    """`table` is the dotted key of `node`."""
    if isinstance(node, list):
        indices, rest = _entries(node, key)
        for index in reversed(indices):
            if is_resizing(table, rest) and isinstance(node[index], dict):
                with located(str(node[index].get("name"))) if "*" in key else nullcontext():
                    resize(table, node[index], rest, value)
            elif rest:
                _assign(node[index], rest, copy.deepcopy(value), f"{table}.{index}")
            elif value is None:
                del node[index]
            else:
                node[index] = copy.deepcopy(value)
        return
    if not isinstance(node, dict):
        raise InputError(f"{node!r} is a single value and has no {key!r}")
    head, _, rest = key.partition(".")
    if table in _BY_NAME and "*" in head and head not in node:
        for name in _matching(head, list(node)):
            _assign_within(node, name, rest, copy.deepcopy(value), table)
    elif not table and rest.startswith("*") and not node.get(head):
        raise InputError(f"the scenario has no {shortened(head)!r}; {suggest(head, node)}")
    else:
        _assign_within(node, head, rest, value, table)


def _assign_within(node: dict[str, Any], head: str, rest: str, value: Any, table: str) -> None:
    if rest:
        if rest in ("scale", "add") and isinstance(node.get(head), int | float | list):
            node[head] = {"values" if isinstance(node[head], list) else "value": node[head]}
        if rest in ("file", "profile") and _is_plain_series(node.get(head)):
            node[head] = {}
        _assign(node.setdefault(head, {}), rest, value, f"{table}.{head}".lstrip("."))
    elif value is None:
        node.pop(head, None)
    else:
        node[head] = value


def _is_plain_series(value: Any) -> bool:
    """A number, a list of them or a profile's name, which have no options to carry over."""
    if isinstance(value, dict):
        return set(value) in ({"profile"}, {"value"}, {"values"})
    numbers = value if isinstance(value, list) else [value]
    return all(isinstance(number, int | float) for number in numbers)


def _matching(pattern: str, names: list[str]) -> list[str]:
    if not (found := [name for name in names if matches(pattern, name)]):
        raise InputError(f"no name fits {shortened(pattern)!r}; {suggest(pattern, names)}")
    return found


def _entries(entries: list[Any], key: str) -> tuple[list[int], str]:
    """A list's entries by name, which may hold dots, by a pattern, or by position from 0."""
    names = {
        str(e["name"]): i for i, e in enumerate(entries) if isinstance(e, dict) and "name" in e
    }
    for name in sorted(names, key=len, reverse=True):
        if key == name or key.startswith(f"{name}."):
            return [names[name]], key[len(name) + 1 :]
    head, _, rest = key.partition(".")
    if not names and head.isdecimal() and len(head) < 20 and int(head) < len(entries):
        return [int(head)], rest
    if head == "*" and entries:
        return list(range(len(entries))), rest
    if "*" in head:
        return sorted(names[name] for name in _matching(head, list(names))), rest
    head, known = shortened(head), names or map(str, range(len(entries)))
    raise InputError(f"there is no {head!r}; {suggest(head, known)}")
