"""Checking tables against the schema, with messages in the file's own terms."""

import typing
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mgcc.runs.errors import InputError, suggest

_Spec = TypeVar("_Spec", bound=BaseModel)
_SHOWN = 8
_EXPECTED = {
    "model_type": "should be a table, such as [name] or { key = value }",
    "dict_type": "should be a table, such as [name] or { key = value }",
    "list_type": "should be a list, such as [[name]] or [ ... ]",
    "float_type": "should be a number, without quotes or a unit",
    "int_type": "should be a whole number",
    "string_type": "should be text in quotes",
    "bool_type": "should be true or false",
    "finite_number": "should be a finite number",
    "too_short": "may not be empty",
}


def validate(spec: type[_Spec], tables: dict[str, Any]) -> _Spec:
    try:
        return spec.model_validate(tables)
    except ValidationError as error:
        # A mistyped key also shows up as a missing one, and is the better message of the two.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        mistyped = {p["loc"][:-1] for p in problems if p["type"] == "extra_forbidden"}
        lines = [
            _describe(spec, tables, problem)
            for problem in problems
            if not (problem["type"] == "missing" and problem["loc"][:-1] in mistyped)
        ]
        if len(lines) > _SHOWN:
            lines[_SHOWN:] = [f"and {len(lines) - _SHOWN} more problems"]
        raise InputError("\n".join(lines)) from None


def _describe(spec: type[BaseModel], tables: dict[str, Any], problem: ErrorDetails) -> str:
    kind, path = problem["type"], problem["loc"]
    if kind == "extra_forbidden":
        text = f"unknown key; {suggest(str(path[-1]), _keys(spec, path[:-1]))}"
    elif kind == "missing":
        text = "is required but missing"
    elif kind == "value_error":
        text = str(problem["ctx"]["error"])
    elif kind == "too_long":
        text = f"may have at most {problem['ctx']['max_length']} entries"
    else:
        text = _EXPECTED.get(kind, problem["msg"].removeprefix("Input "))
        value = problem["input"]
        if isinstance(value, float) and value != value:
            text = "should be a finite number, not NaN"
        elif not isinstance(value, dict | list) and str(value):
            text += f", not {value!r}"
    where = _where(tables, path, kind == "missing")
    return f"{where}: {text}" if where else text


def _where(node: Any, path: tuple[int | str, ...], missing: bool) -> str:
    """The dotted key, with a list's entries by name as `--set` takes them."""
    parts: list[str] = []
    for step in path:
        if isinstance(step, int) and isinstance(node, list):
            node = node[step]
            name = node.get("name") if isinstance(node, dict) else None
            parts[-1] += (
                f".{name}" if isinstance(name, str | int) and name != "" else f" (entry {step + 1})"
            )
        elif isinstance(node, dict) and (step in node or missing):
            node = node.get(step)
            parts.append(str(step))
    return ".".join(parts)


def _keys(spec: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    for step in path:
        if step in spec.model_fields:
            spec = _table_in(spec.model_fields[str(step)].annotation) or spec
    return list(spec.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
