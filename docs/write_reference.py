"""Writes reference.md from the schema of a scenario and the docstrings of its keys."""

import ast
import inspect
import json
import re
import sys
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from mgcc.agents.specs.settings import LARGEST, Series, Settings
from mgcc.runs.inputs.scenario.schema import ScenarioSpec

PAGE = Path(__file__).with_name("reference.md")
HEAD = """# Scenario reference

This page lists every key of a [scenario file](scenarios.md), table by table. Only keys that are
marked as required have to be given. A key's unit stands in its name, and prices and costs are in
the scenario's currency. `make reference` writes this page from the schema.
"""
# Those that stand in several places; any other is named by its place.
TITLES = {
    "ScenarioSpec": "Top level",
    "Series": "A series",
    "FileOptions": "Reading a file",
    "BidderSpec": "A bidder",
    "UnitSpec": "A source or store",
    "ConsumerSpec": "A consumer",
    "CycleSpec": "A cycle",
    "BranchSpec": "A branch",
    "BlockSpec": "A block",
    "SessionSpec": "A session",
    "Emissions": "Pollutants",
    "EmissionCurve": "An emission curve",
    "Capital": "Capital",
    "ReactiveCost": "Reactive cost",
}
PLAIN = {bool: "true or false", str: "text", datetime: "time", float: "number", int: "whole number"}


def meanings(spec):
    """By key, its docstring."""
    found = {}
    for owner in reversed(spec.__mro__[: spec.__mro__.index(Settings)]):
        module = ast.parse(inspect.getsource(sys.modules[owner.__module__]))
        body = next(n.body for n in module.body if getattr(n, "name", "") == owner.__name__)
        for key, after in pairwise(body):
            if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[key.target.id] = " ".join(after.value.value.split())
    return found


def limits(metadata):
    found = {}
    for item in metadata:
        for own in item.metadata if isinstance(item, FieldInfo) else [item]:
            found |= {name: getattr(own, name) for name in ("ge", "gt", "le") if hasattr(own, name)}
    found = {name: f"{edge:,}" for name, edge in found.items() if abs(edge) < LARGEST}
    if "ge" in found and "le" in found:
        return f", {found['ge']} to {found['le']}"
    words = {"ge": "from", "gt": "above", "le": "up to"}
    return "".join(f", {words[name]} {edge}" for name, edge in found.items())


def default_of(field):
    value = field.default
    if field.is_required():
        return "required"
    value = value.value if isinstance(value, Series) else value
    if isinstance(value, Settings) or value in (None, "", [], {}):
        return ""
    return f"`{json.dumps(without_point_zero(value))}`"


def without_point_zero(value):
    if isinstance(value, list | tuple):
        return [without_point_zero(item) for item in value]
    if isinstance(value, dict):
        return {key: without_point_zero(item) for key, item in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() else value


class Reference:
    def __init__(self):
        self.places = {ScenarioSpec: ""}

    def link(self, spec, place):
        title = self.title(spec, self.places.setdefault(spec, place))
        anchor = re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        return f"[{title.lower()}](#{anchor})"

    def title(self, spec, place):
        return TITLES.get(spec.__name__, f"`{place}`")

    def takes(self, kind, metadata, place):
        origin, parts = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return self.takes(parts[0], [*metadata, *parts[1:]], place)
        if origin in (Union, UnionType):
            return " or ".join(self.takes(p, metadata, place) for p in parts if p is not NoneType)
        if origin is Literal:
            return ", ".join(f"`{json.dumps(choice)}`" for choice in parts)
        if origin in (list, tuple, dict):
            inner = parts[-1]
            nested = isinstance(inner, type) and issubclass(inner, Settings)
            whole = "table" if origin is dict else "list"
            return whole + (f", each {self.link(inner, place)}" if nested else "")
        if issubclass(kind, Settings):
            return self.link(kind, place)
        return PLAIN[kind] + limits(metadata)

    def section(self, spec):
        place, said = self.places[spec], meanings(spec)
        base = next((own for own in spec.__mro__[1:] if own.__name__ in TITLES), None)
        intro = " ".join((spec.__doc__ or "").split())
        if base:
            intro += f" It also has the keys of {self.link(base, place)}."
        lines = [f"## {self.title(spec, place)}", "", *([intro.strip(), ""] if intro else [])]
        lines += ["| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
        for key, field in spec.model_fields.items():
            if not (base and key in base.model_fields):
                takes = self.takes(field.annotation, field.metadata, f"{place}.{key}".lstrip("."))
                meaning = said[key].replace("|", r"\|").removesuffix(".")
                lines.append(f"| `{key}` | {takes} | {default_of(field)} | {meaning} |")
        return "\n".join(lines) + "\n"

    def sections(self, spec=ScenarioSpec):
        """Each is followed by those that it is the first to name."""
        known = len(self.places)
        yield self.section(spec)
        for own in list(self.places)[known:]:
            yield from self.sections(own)


def page():
    return "\n".join([HEAD, *Reference().sections()])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
