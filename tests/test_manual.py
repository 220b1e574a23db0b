"""The manual's examples run, and it names every key and every result."""

import re
import runpy
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from mgcc.runs import load_results, load_scenario, run
from mgcc.runs.results.files.folder import TABLE_NAMES
from support.manual import blocks, commands, shortened
from support.seeds import in_tiers
from support.terminal import mgcc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))  # test_tutorials.py runs these


def names_in(*pages):
    text = "".join((ROOT / "docs" / page).read_text("utf-8") for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", text))))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.on_each_python
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, names)
    assert capsys.readouterr().out


@pytest.mark.parametrize("length", in_tiers(["shortened", "as typed"], 0, in_ci=1))
@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.name)
@pytest.mark.usefixtures("forked_workers")
def test_commands_run(page, length, tmp_path, monkeypatch):
    """Those in blocks marked `console` need a second terminal or a file of the reader's."""
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("".join(blocks(page, "python")[:1]))
    for arguments in commands(page):
        arguments = shortened(arguments) if length == "shortened" else arguments
        assert mgcc(*arguments).exit_code == 0, arguments


@pytest.mark.slow
def test_the_readmes_week_on_a_simbench_grid_runs(tmp_path, monkeypatch, simbench):
    monkeypatch.chdir(tmp_path)
    hours = pd.date_range("2024-06-01", periods=24 * 30, freq="h", tz="Europe/Berlin")
    prices = pd.DataFrame({"Time": hours, "Day-ahead Price [EUR/MWh]": 60 + 2 * hours.hour})
    prices.to_csv("prices.csv", index=False)
    for arguments in commands(PAGES[0], "console"):
        assert mgcc(*arguments).exit_code == 0, arguments
    intervals = load_results("rural/results").intervals
    assert intervals.sell_price.tolist() == pytest.approx(
        [0.06 + 0.002 * (i // 4 % 24) for i in range(672)]
    )


def test_the_example_scenario_runs():
    tables = tomllib.loads(blocks(ROOT / "docs/scenarios.md", "toml")[0])
    assert run(load_scenario(tables, {"security.enabled": False})).summary["load_kwh"] == 480


@pytest.mark.slow
def test_the_reference_is_that_of_the_schema():
    written = runpy.run_path(str(ROOT / "docs/write_reference.py"))["page"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == written, "run: make reference"


def test_the_python_reference_is_that_of_the_docstrings():
    for extra in ("gymnasium", "pettingzoo"):
        pytest.importorskip(extra)
    written = runpy.run_path(str(ROOT / "docs/write_python_reference.py"))["page"]()
    assert (ROOT / "docs/python-reference.md").read_text("utf-8") == written, "run: make reference"


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", PAGES[0].read_text("utf-8"), re.M)
    assert {ROOT / path for path in listed} == {*PAGES[1:], *TUTORIALS} - {ROOT / "docs/index.md"}


def test_every_result_is_described():
    results = run("occam-example")
    tables = (getattr(results, name) for name in TABLE_NAMES)
    names = set(results.summary).union(*(table.columns for table in tables))
    assert names - names_in("results.md", "clearing.md") == set()


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
