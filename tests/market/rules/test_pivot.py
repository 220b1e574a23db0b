"""Each branch of the pivot paper's pseudocode, on its own devices."""

import pytest

from mgcc.runs import load_results, load_scenario, run
from support.scenarios import of


def half_hour(load_kw, wind_kw, soc, **others):
    series = {"load.homes.p_kw": load_kw, "source.wind.available": wind_kw / 9}
    settings = {"time.steps": 1, "storage.battery.soc": soc, **series, **others}
    return run(load_scenario("pivot-island", settings))


@pytest.mark.parametrize(
    ("load_kw", "wind_kw", "soc", "outputs"),
    [
        pytest.param(4, 8, 0.5, [8, 0, -0.9, -3.1], id="c1 charges and c2 heats water"),
        pytest.param(4, 8, 0.8, [8, 0, 0, -4], id="a battery at the top of its band rests"),
        pytest.param(2, 9, 0.8, [7, 0, 0, -5], id="only what nothing takes is curtailed"),
        pytest.param(5, 4, 0.5, [4, 0, 1, 0], id="e1 spares the turbine"),
        pytest.param(9, 4, 0.5, [4, 5.9, -0.9, 0], id="e2 runs it and charges"),
        pytest.param(4.1, 4, 0.2, [4, 3.5, -0.9, -2.5], id="e2 at the bottom of the band"),
        pytest.param(17, 1, 0.5, [1, 15, 1, 0], id="storage makes up what all sources lack"),
    ],
)
def test_the_steps_of_the_algorithm(load_kw, wind_kw, soc, outputs):
    results = half_hour(load_kw, wind_kw, soc)
    names = ("wind", "turbine", "battery", "water-heater")
    assert [of(results, name)[0] for name in names] == pytest.approx(outputs)
    assert results.summary["total_cost"] == pytest.approx(
        (0.095 * outputs[0] + 0.163 * outputs[1]) / 2
    )


def test_the_band_can_be_set():
    assert of(half_hour(4, 8, 0.5, **{"market.pivot.soc_high": 0.4}), "battery") == [0]
    assert of(half_hour(5, 4, 0.5, **{"market.pivot.soc_low": 0.6}), "turbine") == [3.5]


def test_an_auxiliary_load_is_not_counted_as_storage_or_as_demand(tmp_path):
    half_hour(4, 8, 0.5).save(tmp_path)
    results = load_results(tmp_path)
    energies = [
        results.summary[f"{name}_kwh"] for name in ("load", "charge", "auxiliary", "stored_change")
    ]
    assert energies == pytest.approx([2, 0.45, 1.55, 0.45 * 0.97])
    assert results.dispatch.dropna(subset="soc").agent.tolist() == ["battery"]
    assert "auxiliary load" in [trace.name for trace in results.plot.dispatch().data]


def test_an_auxiliary_load_lets_a_unit_serve_less_than_its_minimum(rule):
    results = half_hour(1, 0, 0.152174, **{"market.clearing": rule, "storage.battery.charge_kw": 0})
    assert of(results, "turbine") + of(results, "water-heater") == pytest.approx([3.5, -2.5])


def test_an_auxiliary_load_does_not_carry_an_island():
    grid = {"grid.buy_price": 0.01, "security.samples": 60, "security.verify": True}
    results = half_hour(4, 0, 0.5, storage=[], **grid)
    assert results.intervals.simulated_insecure.tolist() == [1]
