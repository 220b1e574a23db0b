"""What a sweep makes of its runs: the best variant, the warnings and the charts."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import load_scenario, run, sweep
from mgcc.runs.studies.sweeps.findings import sweep_study
from mgcc.runs.studies.sweeps.variants import Packer
from support.scenarios import battery, load, source, tables
from support.seeds import in_tiers
from support.worked_bills import vehicle

SIZE, PV = "storage.battery.size_kwh", "source.pv.size_kw"


def site(per_kwh=0.1, **others):
    """An hour of sun and an hour of night. A kWh of battery costs `per_kwh`, and saves 0.3."""
    capital = {"capital": {"per_kwh": per_kwh * 8760 / 2, "life_years": 1}} if per_kwh else {}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc": 0, "energy_value": 0.01}
    settings = tables(
        "occam",
        source=[source("pv", 50, kind="pv", available=[1, 0]), source("diesel", 20, 0.3)],
        storage=[battery(charge_kw=10, discharge_kw=10, **lossless, **capital)],
        load=[load(10)],
    )
    return settings | {"time": {"start": "2025-06-02", "steps": 2, "step_minutes": 60}} | others


def study_of(settings, vary, metric="total_cost", seeds=1):
    """As `sweep` does, but with the runs made here."""
    scenario = load_scenario(settings)
    variants = Packer(scenario, []).variants(vary)

    def outcome(variant, seed):
        if variant.error:
            return {"error": variant.error}
        return {"summary": run(scenario.with_overrides(variant.overrides | {"seed": seed})).summary}

    outcomes = [[outcome(variant, seed) for seed in range(seeds)] for variant in variants]
    return sweep_study("site", variants, outcomes, metric)


def test_the_best_battery_is_the_one_that_just_covers_the_night():
    study = study_of(site(), {SIZE: [0, 5, 10, 20]})
    assert study.best == {SIZE: 10}
    assert study.notes == [
        f"Best: {SIZE}=10, at 0.0500 EUR per kWh, with capital.",
        "The runs are shorter than a year, so in other seasons another size may be best.",
    ]
    assert set(study.table[study.table.best][SIZE]) == {10}
    header, *rows = repr(study).splitlines()[2:7]
    assert header.split()[:4] == [SIZE, "cost_per_kwh", "total_cost", "capital_cost"]
    assert [row.split()[1] for row in rows[:3]] == ["0.1500", "0.1000", "0.0500"]
    assert [row.endswith("best") for row in rows] == [False, False, True, False]
    assert study.plots()[0].layout.title.text == "cost_per_kwh"


@pytest.mark.parametrize(
    ("per_kwh", "sizes", "best", "edge"),
    [(0.1, [2, 5], 5, "largest"), (0.1, [10, 20], 10, "smallest"), (0.5, [0, 5], 0, None)],
)
def test_a_best_size_on_the_edge_of_the_range_is_warned_of(per_kwh, sizes, best, edge):
    study = study_of(site(per_kwh), {SIZE: sizes, "source.diesel.cost.b": [0.3, 0.4]})
    assert study.best[SIZE] == best
    warnings = [note for note in study.notes if note.startswith("Warning")]
    assert [f"the {edge} {SIZE}" in note for note in warnings] == [True] * bool(edge)


@pytest.mark.parametrize(
    ("per_kwh", "key"), [(0, SIZE), (0.1, PV), (0.1, "storage.*.discharge_kw")]
)
def test_a_size_that_costs_nothing_is_warned_of(per_kwh, key):
    assert f"{key} changes the size of" in repr(study_of(site(per_kwh), {key: [12, 15]}))


def test_losing_load_does_not_win_unless_it_is_priced_so():
    vary = {"source.diesel.size_kw": [0, 5, 10], SIZE: [0]}
    settings = site()
    settings["source"][1]["capital"] = {"per_kw": 1000, "life_years": 1}
    assert study_of(settings, vary).best["source.diesel.size_kw"] == 10
    settings["market"]["lost_load_price"] = 0.35
    settings["source"][1]["capital"]["per_kw"] = 5000
    notes = " ".join(study_of(settings, vary).notes)
    assert "the best variant loses 10.0 kWh" in notes
    assert "The best that serves all of it is source.diesel.size_kw=10" in notes


def test_leaving_a_car_uncharged_does_not_win():
    settings = tables(vehicle=[vehicle()], grid={"buy_price": 0.2})
    assert study_of(settings, {"grid.limit_kw": [0, 5]}).best == {"grid.limit_kw": 5}


def test_less_demand_does_not_win_by_being_less():
    settings = site(0, storage=[], source=[source("diesel", 30, 0.3, c=2)])
    assert study_of(settings, {"load.load.p_kw": [10, 20]}).best == {"load.load.p_kw": 20}


def test_ties_and_failures_are_not_called_best():
    assert study_of(site(), {"description": ["a", "b"]}).best is None
    assert study_of(site(), {SIZE: [-1, 5]}).best is None
    study = study_of(site(), {SIZE: [-1, 5, 10], "description": ["a", "b"]})
    assert study.best == {SIZE: 10, "description": "a"}
    assert study.notes[1] == f"It ties with {SIZE}=10, description=b."
    assert study.plots()[1].data[0].z[0][0] is None


def test_two_keys_are_drawn_as_a_map_with_the_best_framed():
    settings = site()
    settings["source"][0]["capital"] = {"per_kw": 0.01 * 8760 / 2, "life_years": 1}
    chart = study_of(settings, {SIZE: [10, 0, 5], PV: [30, 10, 20]}).plots()[1]
    cells, (frame,) = chart.data[0], chart.layout.shapes
    assert (cells.type, cells.x, cells.y) == ("heatmap", ("0", "5", "10"), ("10", "20", "30"))
    assert list(cells.z[0]) == pytest.approx([3.1 / 20, 3.6 / 20, 4.1 / 20])
    assert list(cells.z[1]) == pytest.approx([3.2 / 20, 2.2 / 20, 1.2 / 20])
    assert (frame.x0, frame.y0) == (1.5, 0.5)


def test_another_metric_is_shown_with_its_extremes():
    study = study_of(site(), {SIZE: [0, 5, 10]}, "renewable_share")
    assert f"renewable_share is lowest with {SIZE}=0, and highest with {SIZE}=10." in study.notes
    assert [own.layout.title.text for own in study.plots()] == ["renewable_share", "cost_per_kwh"]


def test_only_several_seeds_give_a_confidence_interval(tmp_path):
    settings = site(outage=[{"of": "pv", "per_year": 4000, "duration_h": 1}])
    single, several = (study_of(settings, {SIZE: [0, 10]}, seeds=seeds) for seeds in (1, 4))
    single.save(tmp_path)
    page = (tmp_path / "sweep.html").read_text("utf-8")
    assert "confidence interval" not in page
    assert page.index("Best: ") < page.index("<table")
    assert single.plots()[0].data[0].error_y.array is None
    assert "95% confidence interval" in several.plots()[0].layout.title.text
    assert "these seeds do not tell it from" in repr(several)


def bakery(**tariff):
    """Its peak is 30 kW for an hour a day, and a kW of peak costs it 2 in these three days."""
    store = battery(charge_kw=10, discharge_kw=10, charge_efficiency=1, discharge_efficiency=1)
    return tables(
        grid={"buy_price": 0.1},
        tariff={"shop": {"buy_price": 0.2, "sell_price": 0.03, "peak_price": 20} | tariff},
        load=[load({"values": [10] * 12 + [30] + [10] * 11, "repeat": True})],
        storage=[store | {"capital": {"per_kwh": 365, "life_years": 10}}],
        household=[{"name": "bakery", "devices": ["load", "battery"], "tariff": "shop"}],
    ) | {"time": {"start": "2025-06-01", "days": 3, "step_minutes": 60}}


@pytest.mark.slow
def test_households_are_ranked_by_their_bills_and_capital(tmp_path):
    study = study_of(bakery(), {SIZE: [0, 10, 20, 40]})
    assert (study.best, study.ranked_by) == ({SIZE: 20}, "owners_cost")
    assert study.notes[:2] == [
        f"Best: {SIZE}=20, at 183.67 EUR, with the households' bills and capital.",
        f"At the grid's prices in place of the households' tariffs, {SIZE}=0 would cost least.",
    ]
    header, *rows = map(str.split, repr(study).splitlines()[2:7])
    assert header[:4] == [SIZE, "owners_cost", "community.bill", "capital_cost"]
    assert rows[2] == ["20", "183.67", "177.67", "6.00", "78.00", "1", "best"]
    study.save(tmp_path)
    ranked, expected = (
        pd.read_csv(tmp_path / "sweep.csv").query("ranked"),
        [216, 199, 183.67, 189.67],
    )
    assert ranked["mean"].tolist() == pytest.approx(expected, abs=0.005)
    assert list(study.plots()[0].data[0].y) == pytest.approx(expected, abs=0.005)


def test_the_ranked_figure_is_shown_beside_another_metric_with_its_other_costs():
    study = study_of(bakery(), {"storage.battery.wear_cost": [0, 0.1]}, "import_kwh")
    header, _, worn = map(str.split, repr(study).splitlines()[2:5])
    assert header[1:6] == ["import_kwh", "owners_cost", "community.bill", "capital_cost", "other"]
    assert worn[2:6] == ["202.00", "196.00", "3.00", "3.00"]
    assert [chart.layout.title.text for chart in study.plots()] == ["import_kwh", "owners_cost"]


def test_a_metric_that_no_run_has_leaves_the_ranking_to_be_shown():
    study = study_of(bakery(), {SIZE: [0, 20]}, "mean_price")
    assert study.notes[0] == "Warning: no run has a value for mean_price."
    assert repr(study).splitlines()[4].split()[:2] == ["20", "183.67"]


def test_a_household_does_not_win_by_going_without():
    study = study_of(bakery(), {"household.bakery.import_limit_kw": [5, 50]})
    assert study.best == {"household.bakery.import_limit_kw": 50}


def test_households_whose_demand_differs_are_ranked_for_each_kwh():
    study = study_of(bakery(), {"load.load.p_kw": [5, 10]})
    assert (study.best, study.ranked_by) == ({"load.load.p_kw": 10}, "owners_cost_per_kwh")


def test_a_cost_per_kwh_that_hides_a_missed_departure_does_not_lead():
    car = vehicle(capital={"fixed": 1000, "life_years": 1})
    settings = tables(vehicle=[car], load=[load(1)], grid={"buy_price": 0.2})
    study = study_of(settings, {"grid.limit_kw": [1, 6]})
    assert repr(study).splitlines()[2].split()[1:3] == ["owners_cost_per_kwh", "cost_per_kwh"]


@pytest.mark.parametrize(
    "odd",
    in_tiers(
        [
            math.nan,
            math.inf,
            -math.inf,
            np.float32("nan"),
            -(10**30),
            "\udcff",
            {(1, 2): 3},
            [math.nan],
            pd.NA,
        ],
        1,
    ),
    ids=ascii,
)
def test_a_value_that_cannot_be_sorted_is_a_failed_variant_like_any_other(odd, tmp_path):
    vary = {"description": ["a", "b"], SIZE: [5, odd, 10], PV: [50]}
    for keys in (list(vary), list(vary)[::-1]):
        study = study_of(site(), {key: vary[key] for key in keys})
        study.save(tmp_path, overwrite=True)
        assert study.best[SIZE] == 10
        assert pd.read_csv(tmp_path / "sweep.csv").query("ranked").failed.sum() == 2
        assert repr(study).encode().count(b"Failed: ") == 2
        json.dumps(study.records(), allow_nan=False)


@pytest.mark.slow
@pytest.mark.usefixtures("forked_workers")
def test_a_sweep_sends_variants_with_removed_devices_to_its_workers(tmp_path):
    study = sweep(site(), {"storage.*.size_kwh": [0, 10, 20]}, out=tmp_path, workers=1)
    assert (study.best, study.table.failed.any()) == ({"storage.*.size_kwh": 10}, False)
