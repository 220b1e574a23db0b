"""The study cases of Hatziargyriou et al. (2004) and OCCAM's worked example.

The costs are those of a separate recomputation from the report's tables, without losses and starts.
"""

import pytest

from mgcc.runs import load_scenario, run
from support.scenarios import of


def study(name, mode="ideal-citizen", **others):
    return run(load_scenario(name, {"market.mode": mode, "security.enabled": False, **others}))


@pytest.mark.parametrize("step_minutes", [15, 60])
@pytest.mark.parametrize(
    ("name", "mode", "cost", "grid_only"),
    [
        ("lv-three-feeders", "good-citizen", 165.908, 177.147),
        ("lv-three-feeders", "ideal-citizen", 165.908, 177.147),
        ("lv-residential", "good-citizen", 52.732, 60.115),
        ("lv-residential", "ideal-citizen", 48.876, 60.115),
    ],
)
def test_daily_costs(name, mode, cost, grid_only, step_minutes):
    summary = study(name, mode, **{"time.step_minutes": step_minutes}).summary
    assert summary["start_cost"] == pytest.approx(0.10)
    assert summary["total_cost"] - summary["loss_cost"] - 0.10 == pytest.approx(cost, abs=5e-4)
    lossless_grid_only = summary["grid_only_cost"] - summary["grid_only_loss_cost"]
    assert lossless_grid_only == pytest.approx(grid_only, abs=5e-4)


def test_the_ideal_citizen_exports_in_hours_11_to_16():
    intervals = study("lv-residential").intervals
    assert set(intervals.time[intervals.grid_kw < 0].dt.hour + 1) == set(range(11, 17))


def test_avoided_emissions():
    summary = study("lv-three-feeders").summary
    grams = [1000 * summary[f"{name}_avoided_kg"] for name in ("nox", "so2", "particulates")]
    assert [summary["co2_avoided_kg"], *grams] == pytest.approx([146, 618, 737, 198], abs=0.5)


def test_the_worked_example_of_occam():
    results = run("occam-example")
    assert [of(results, f"m{i}")[0] for i in range(1, 6)] == pytest.approx([10, 0, 24, 15, 10])
    heat_kw = [of(results, f"boiler-{i}", "heat_kw")[0] for i in (1, 2)]
    assert heat_kw == pytest.approx([47.2, 0])
