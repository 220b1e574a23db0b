"""Writes python-reference.md from the docstrings of the public names."""

import ast
import importlib
import inspect
import re
import textwrap
from pathlib import Path

PAGE = Path(__file__).with_name("python-reference.md")
SURFACE = Path(__file__).parents[1] / "tests/promises/surface.txt"
MODULES = ("mgcc.runs", "mgcc.agents", "mgcc.market", "mgcc.grid", "mgcc.runs.rl")
HEAD = """# Python reference

This page lists every public function and class. `make reference` writes it from their docstrings,
which `help()` shows too. [Use mgcc from Python](python.md) is the place to start, and the
[glossary](glossary.md) explains the terms.
"""
# The sections of a docstring that are lists of names, with the heading of their table.
TABLES = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}
LINE_LENGTH = 88


def public_names():
    """By module or class, its names that later releases keep."""
    lines = (line.split(": ") for line in SURFACE.read_text("utf-8").splitlines())
    return {owner: names.split() for owner, names in lines}


def table(heading, body):
    entries = re.split(r"\n(?=\S)", body)
    rows = [f"| {heading} | Meaning |", "|---|---|"]
    for names, meaning in (" ".join(entry.split()).split(": ", 1) for entry in entries):
        as_code = ", ".join(f"`{name}`" for name in names.split(", "))
        escaped = meaning.replace("|", r"\|")
        rows.append(f"| {as_code} | {escaped} |")
    return "\n".join(rows)


def markdown(docstring):
    """Turn a docstring with sections such as `Args:` into paragraphs and tables."""
    blocks = []
    for block in inspect.cleandoc(docstring).split("\n\n"):
        first, _, rest = block.partition("\n")
        title, body = first.removesuffix(":"), textwrap.dedent(rest)
        if title in TABLES:
            blocks.append(table(TABLES[title], body))
        else:
            blocks.append(f"**Returns:** {body}" if title == "Returns" else block)
    return "\n\n".join(blocks)


class Spelt(str):
    """A default value, which a signature shows just as it is written here."""

    __repr__ = str.__str__


def plain_default(value):
    if value is inspect.Parameter.empty:
        return value
    if inspect.isfunction(value):
        return Spelt(value.__name__)
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return Spelt(repr(value) if isinstance(value, float) else "...")
    return value


def call(name, function):
    """How it is called. The types are left out, as the docstring gives them in words."""
    parameters = [
        own.replace(annotation=own.empty, default=plain_default(own.default))
        for own in inspect.signature(function).parameters.values()
        if own.name != "self"
    ]
    text = f"{name}{inspect.Signature(parameters)}"
    lines = textwrap.wrap(text, LINE_LENGTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```py", *lines, "```"])


def members(owner, names):
    """A table of the properties of a class, and then a section for each of its methods."""
    found = {name: inspect.getattr_static(owner, name, None) for name in names}
    properties = [
        f"{name}: {' '.join(own.__doc__.split())}"
        for name, own in found.items()
        if inspect.isdatadescriptor(own) and hasattr(own, "fget") and own.__doc__
    ]
    if properties:
        yield table("Property", "\n".join(properties))
    for name, own in found.items():
        if inspect.isfunction(own) and (docstring := inspect.getdoc(own)):
            yield from (f"#### `{owner.__name__}.{name}`", call(name, own), markdown(docstring))


def entry(module, name, public):
    thing, path = getattr(module, name), f"{module.__name__}.{name}"
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return  # An alias of a type has no docstring.
    yield f"### `{name}`"
    if f"{path}()" in public:  # Users are only handed the others.
        yield call(name, thing)
    yield markdown(thing.__doc__)
    if inspect.isclass(thing):
        yield from members(thing, public.get(path, []))


def page():
    public, blocks = public_names(), [HEAD.strip()]
    for module in map(importlib.import_module, MODULES):
        blocks += [f"## `{module.__name__}`", markdown(module.__doc__)]
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            blocks += entry(module, name, public)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
