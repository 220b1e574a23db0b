"""The public surface as it is now. Run as a module, this adds what is new to the promised one."""

import dataclasses
import importlib
import inspect
import re
import typing
from pathlib import Path
from urllib.parse import quote

import typer
from pydantic import BaseModel

from mgcc.agents.forecasts.forecasters import FORECASTERS
from mgcc.agents.policies.builtin import POLICIES
from mgcc.grid import Feeder, LoadFlow
from mgcc.market import Schedule, order_book
from mgcc.market.rules.table import RULES
from mgcc.runs import MicrogridModel, load_feeder, load_scenario, run
from mgcc.runs.cli.commands import app
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.schema import ScenarioSpec
from mgcc.runs.results.files.folder import TABLE_NAMES
from support.wire import messages

ROOT = Path(__file__).parents[2]
PROMISED, FORMAT_1 = ROOT / "tests/promises/surface.txt", ROOT / "tests/promises/format-1"
MODULES = ("mgcc.agents", "mgcc.grid", "mgcc.market", "mgcc.runs", "mgcc.runs.rl")
# Users are handed these, and never make one.
HANDED = re.compile(r"(?!AgentEnv)\w+Agent|Results|Scenario|Study|OrderBook|Schedule|(Island)?Flow")
# Their other members only share a word with the manual.
ONLY = {
    r"(?!AgentEnv)\w+Agent": {"name", "p_kw", "payment", "soc", "award"},
    "Scenario": {"name", "with_overrides"},
}
LEFT_OUT = {"random", "rng", "steps", "security", "network", "copy"}
# The first page tells of private names, and the second is written from this list.
NO_PROMISE = {"architecture.md", "python-reference.md"}


def _described():
    """Every word that the manual or an example has as code."""
    pages = [path for path in (ROOT / "docs").glob("*.md") if path.name not in NO_PROMISE]
    text = "".join(path.read_text("utf-8") for path in (ROOT / "README.md", *pages))
    code = re.findall(r"```python.*?```|`[^`\n]+`", text, re.S)
    code += [path.read_text("utf-8") for path in (ROOT / "examples").glob("*.py")]
    return set(re.findall(r"\w+", " ".join(code)))


def _spelt(default):
    """A default as text that changes only if its meaning does.

    So 1 and 1.0 are alike, as are lists and tuples. A record shows only the fields that differ
    from its own defaults, which lets it gain fields.
    """
    if isinstance(default, BaseModel):
        return _spelt({key: getattr(default, key) for key in default.model_fields_set})
    if dataclasses.is_dataclass(default) or hasattr(default, "_fields"):
        usual = inspect.signature(type(default)).parameters
        fields = {key: getattr(default, key) for key in usual}
        return _spelt({key: own for key, own in fields.items() if own != usual[key].default})
    if isinstance(default, dict):
        return "{" + ",".join(f"{key}={_spelt(default[key])}" for key in sorted(default)) + "}"
    if isinstance(default, list | tuple):
        return "[" + ",".join(map(_spelt, default)) + "]"
    if isinstance(default, str):
        return f"'{quote(default, safe='/:*,')}'"  # in the list, a space ends an entry
    if callable(default):
        return default.__name__
    return repr(default).removesuffix(".0")


def _defaults(owner, by_name):
    return f"{owner} defaults", {f"{name}={_spelt(own)}" for name, own in by_name.items()}


def _signature(path, function):
    """The arguments with their places, a `!` for those that have to be given, and the defaults."""
    own = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in own if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    needed = "+".join(p.name for p in named if p.default is p.empty)
    places = (p.name if p.kind is p.KEYWORD_ONLY else f"{i}={p.name}" for i, p in enumerate(named))
    yield f"{path}()", {f"!{needed}", *places}
    yield _defaults(f"{path}()", {p.name: p.default for p in named if p.default is not p.empty})


def _python(model, results):
    described, book = _described(), order_book()
    examples = [Feeder(), LoadFlow(Feeder("a")), model, results, results.scenario, *model.agents]
    for module in map(importlib.import_module, MODULES):
        yield module.__name__, module.__all__
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_class = inspect.isclass(thing) and not issubclass(thing, Exception)
            if inspect.isfunction(thing) or (is_class and not HANDED.fullmatch(name)):
                yield from _signature(path, thing)
            if is_class:
                owners = [own for own in thing.__mro__ if own.__module__.startswith("mgcc")]
                members = {key for own in owners for key in vars(own)}
                members |= {key for own in examples if type(own) is thing for key in vars(own)}
                if dataclasses.is_dataclass(thing):
                    members |= {field.name for field in dataclasses.fields(thing)}
                members = {key for key in members & described if not key.startswith("_")}
                for pattern, own in ONLY.items():
                    members &= own if re.fullmatch(pattern, name) else members
                members -= LEFT_OUT
                yield path, members
                for key in members:
                    if inspect.isfunction(method := getattr(thing, key, None)):
                        yield from _signature(f"{path}.{key}", method)
    # The model takes `seed` among its overrides, as Mesa would overwrite one in its signature.
    if [MicrogridModel(results.scenario, seed=seed).seed for seed in (77, None)] == [
        77,
        model.seed,
    ]:
        yield "mgcc.runs.MicrogridModel()", {"seed"}
        yield _defaults("mgcc.runs.MicrogridModel()", {"seed": None})
    case = load_feeder(FORMAT_1 / "scenario/feeder.toml")
    yield "mgcc.runs.load_feeder gives", {key for key in ("feeder", "solve") if hasattr(case, key)}
    yield "mgcc.runs.Results.plot", {key for key in dir(results.plot) if not key.startswith("_")}
    page = (ROOT / "docs/policies.md").read_text("utf-8")
    of_books, of_awards = (
        set(re.findall(r"`(\w+)`", " ".join(re.findall(rf"^\| (?:{rows}).*", page, re.M))))
        for rows in ("`offers|`stores|`demands", "A schedule")
    )
    for part in ("offers", "stores", "demands", "blocks"):
        yield f"mgcc.market.OrderBook.{part}", of_books & {*getattr(book, part).dtype.names}
    yield "mgcc.market.Schedule.awards", of_awards & {*Schedule.idle(book).awards.dtype.names}


def _commands():
    group = typer.main.get_command(app)
    yield "mgcc", [*group.commands, *(flag for option in group.params for flag in option.opts)]
    for name, command in group.commands.items():
        yield f"mgcc {name}", [own for p in command.params for own in (*p.opts, *p.secondary_opts)]
        optional = [p for p in command.params if not p.required]
        yield _defaults(f"mgcc {name}", {flag: p.default for p in optional for flag in p.opts})


def _keys(kind, place):
    """A table that stands in many places is listed at the first."""
    waiting, seen = [(kind, place)], set()
    for kind, place in waiting:
        if typing.get_origin(kind) is typing.Literal:
            yield f"{place} is one of", map(str, typing.get_args(kind))
        elif typing.get_origin(kind) or not (inspect.isclass(kind) and issubclass(kind, BaseModel)):
            waiting += [(part, place) for part in typing.get_args(kind)]
        elif kind not in seen:
            seen.add(kind)
            yield place, kind.model_fields
            optional = {key: own for key, own in kind.model_fields.items() if not own.is_required()}
            yield _defaults(
                place,
                {key: own.get_default(call_default_factory=True) for key, own in optional.items()},
            )
            waiting += [
                (own.annotation, f"{place}.{key}") for key, own in kind.model_fields.items()
            ]


def _results(results):
    yield "summary.json", results.summary
    for key, value in results.summary.items():
        if isinstance(value, dict):
            yield f"summary.json {key}", value
    for name in TABLE_NAMES:
        yield f"{name}.csv", getattr(results, name).columns


def current():
    scenario = load_scenario(FORMAT_1 / "scenario")
    model, results = MicrogridModel(scenario), run(scenario)
    names = {"scenarios": builtin.NAMES, "rules": RULES, "policies": POLICIES}
    names["forecasters"] = FORECASTERS
    parts = (
        _python(model, results),
        _commands(),
        _keys(ScenarioSpec, "scenario"),
        _results(results),
    )
    parts += (((f"built-in {key}", own) for key, own in names.items()), messages())
    return {(owner, name) for part in parts for owner, own in part for name in own}


def promised():
    lines = (line.split(": ") for line in PROMISED.read_text("utf-8").splitlines())
    return {(owner, name) for owner, names in lines for name in names.split()}


if __name__ == "__main__":
    by_owner = {}
    for owner, name in sorted(promised() | current()):
        by_owner.setdefault(owner, []).append(name)
    PROMISED.write_text("".join(f"{k}: {' '.join(own)}\n" for k, own in by_owner.items()), "utf-8")
