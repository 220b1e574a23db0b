"""The manual's examples run, and it names every key and every result."""

import re
import shlex
import tomllib
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

from mgcc.runs import load_scenario, run
from mgcc.runs.results.folder import TABLE_NAMES
from mgcc.runs.scenario.schema import ScenarioSpec
from support.terminal import mgcc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def names_in(*pages):
    text = "".join((ROOT / "docs" / page).read_text("utf-8") for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", text))))


def keys_of(annotation):
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        fields = annotation.model_fields if issubclass(annotation, BaseModel) else {}
        return set(fields).union(*(keys_of(field.annotation) for field in fields.values()))
    return set().union(*map(keys_of, typing.get_args(annotation)))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, names)
    assert capsys.readouterr().out


def test_the_commands_of_the_readme_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(PAGES[0], "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "mgcc" and arguments[0] != "ui":
            assert mgcc(*arguments).exit_code == 0, line


def test_the_example_scenario_runs():
    tables = tomllib.loads(blocks(ROOT / "docs/scenarios.md", "toml")[0])
    assert run(load_scenario(tables, {"security.enabled": False})).summary["load_kwh"] == 480


def test_every_key_of_a_scenario_is_described():
    assert keys_of(ScenarioSpec) - names_in("scenarios.md", "data.md") == set()


def test_every_result_is_described():
    results = run("occam-example")
    tables = (getattr(results, name) for name in TABLE_NAMES)
    names = set(results.summary).union(*(table.columns for table in tables))
    assert names - names_in("results.md", "clearing.md") == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
