"""`help()` explains every public name, and each of its arguments and fields."""

import dataclasses
import importlib
import inspect
import re

import pytest

from mgcc.runs.results.charts.plots import Plots
from support import surface
from support.seeds import in_tiers

EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, surface.MODULES)
    for name in module.__all__
} | {"mgcc.runs.Results.plot": Plots}
PROMISED = surface.promised()
# The one thing that these are given is the subject of their docstring, or of their class's.
PLAIN = {"self", "view", "award", "changes", "when", "start", "end"}


def public_things():
    for path, thing in EXPORTS.items():
        if inspect.isclass(thing) or inspect.isfunction(thing):
            yield path, thing
        for owner, member in sorted(PROMISED):
            own = inspect.getattr_static(thing, member, None) if owner == path else None
            if isinstance(own, property) or inspect.isfunction(own):
                yield f"{path}.{member}", own


def names_to_explain(path, thing):
    if dataclasses.is_dataclass(thing) or hasattr(thing, "_fields"):
        fields = set(inspect.signature(thing).parameters)
        return {name for owner, name in PROMISED if owner == path} & fields
    made_by_users = any(owner == f"{path}()" for owner, _ in PROMISED)
    return set(inspect.signature(thing).parameters) - PLAIN if made_by_users else set()


@pytest.mark.parametrize(
    ("path", "thing"),
    in_tiers(list(public_things()), 1),
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_it_has_a_docstring_that_names_its_arguments(path, thing):
    text = thing.__doc__ or ""
    # A dataclass with no docstring is given its signature in place of one.
    assert text
    assert not text.startswith(f"{path.rpartition('.')[2]}(")
    assert names_to_explain(path, thing) - set(re.findall(r"\w+", text)) == set()
