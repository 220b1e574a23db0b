"""The warning that a rule left a unit off because its start does not pay back in one interval."""

import pytest

from mgcc.runs import compare
from mgcc.runs.results.figures.warnings import run_warnings
from support.scenarios import load, simulate, source, tables

GRID = {"buy_price": 0.3, "sell_price": 0.08}


def site(start_cost=1, steps=24, units=1, **others):
    """The unit saves 0.75 in each interval."""
    sources = [
        source(f"unit{i}", 20, 0.15, p_min_kw=20, start_cost=start_cost) for i in range(units)
    ]
    return {"steps": steps, "source": sources, "load": [load(20)], "grid": GRID} | others


@pytest.mark.parametrize("chunk_steps", [2048, 5])
@pytest.mark.parametrize(
    ("settings", "saving"),
    [
        (site(), 24 * 0.75 - 1),
        (site(units=3), 24 * 0.75 - 1),
        (site(units=2, load=[load(40)]), 2 * (24 * 0.75 - 1)),
        # Running through the cheap spell would lose 3, so it starts twice.
        (site(steps=12, grid={"buy_price": [0.3] * 4 + [0] * 4 + [0.3] * 4}), 2 * (3 - 1)),
        (site(grid=None, source=[*site()["source"], source("dear", 30, 0.3)]), 24 * 0.75 - 1),
    ],
)
def test_the_saving_is_that_of_the_best_starts(settings, saving, chunk_steps, monkeypatch):
    monkeypatch.setattr("mgcc.runs.results.recorded.CHUNK_STEPS", chunk_steps)
    summary = simulate("exact", **settings).summary
    assert summary["forgone_start_saving"] == pytest.approx(saving)
    (warning,) = run_warnings(summary)
    assert f"{saving:.2f} EUR" in warning
    assert "horizon" in warning


@pytest.mark.parametrize(
    ("rule", "settings"),
    [
        ("exact", site(start_cost=0.5)),
        ("exact", site(start_cost=17.9)),
        ("exact", site(start_cost=50)),
        ("exact", site(grid={"buy_price": 0.1})),
        ("priority-list", site()),
    ],
)
def test_there_is_no_warning_where_little_or_nothing_is_lost(rule, settings):
    assert list(run_warnings(simulate(rule, **settings).summary)) == []


def test_a_comparison_names_the_rules_that_it_holds_for():
    study = compare(tables(**site(steps=4)), ["priority-list", "exact", "ant-colony"])
    warned = [note.split(",")[0] for note in study.notes if "start_cost" in note]
    assert warned == ["Warning: by exact", "Warning: by ant-colony"]
