"""Fuel, capital, cost per kWh, renewable share and the table by month."""

import numpy as np
import pandas as pd
import pytest

from mgcc.agents.specs.capital import capital_recovery_factor
from mgcc.runs import InputError, load_results, load_scenario, run
from mgcc.runs.results import recorded
from support.scenarios import battery, chain, load, simulate, source, tables
from support.seeds import in_tiers
from support.surface import FORMAT_1

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
LITRES = {"price": 1.5, "unit": "L", "a": 0.001, "b": 0.25, "c": 2}
YEAR_H = 8760


def hourly(steps, start="2025-06-02 00:00", zone="UTC", **others):
    time = {"start": start, "zone": zone, "steps": steps, "step_minutes": 60}
    return tables("occam", steps, **others) | {"time": time}


def pv(p_kw, **others):
    return source("pv", 100, kind="pv", available=[own / 100 for own in p_kw], **others)


def diesel(name="diesel", p_max_kw=20, **others):
    return source(name, p_max_kw, **{"kind": "diesel", "fuel": LITRES} | others)


@pytest.mark.parametrize(
    ("rate", "years", "factor"),
    [(0, 20, 0.05), (1e-15, 20, 0.05), (0.06, 25, 0.078227), (0.1, 10, 0.162745), (0.08, 1, 1.08)],
)
def test_the_annuity_is_that_of_the_interest_tables(rate, years, factor):
    assert capital_recovery_factor(rate, years) == pytest.approx(factor, abs=1e-6)


@pytest.mark.parametrize("rate", [0, 0.07])
def test_the_discounted_annuities_pay_off_each_device(rate):
    def capital(**keys):
        return {"life_years": 12, **keys}

    stay = {"arrival": "18:00", "departure": "07:00", "energy_kwh": 1}
    building = {"outdoor_c": 15, "loss_kw_per_k": 0.1, "mass_kwh_per_k": 5}
    results = simulate(
        steps=6,
        economics={"discount_rate": rate},
        grid={"buy_price": 0.2},
        source=[source("unit", 30, 0.1, capital=capital(per_kw=500, fixed=2000))],
        storage=[battery(discharge_kw=8, capital=capital(per_kw=100, per_kwh=300))],
        auxiliary_load=[{"name": "dump", "p_max_kw": 4, "capital": capital(per_kw=50)}],
        boiler=[
            {"name": "boiler", "heat_max_kw": 9, "cost_per_kwh": 0.1, "capital": capital(per_kw=80)}
        ],
        vehicle=[
            {"name": "cars", "count": 3, "charge_kw": 11, **stay}
            | {"capital": capital(fixed=900, per_kw=10)}
        ],
        heat_pump=[
            {"name": "pumps", "count": 2, "p_max_kw": 3, **building, "capital": capital(per_kw=700)}
        ],
        load=[load(5, capital=capital(fixed=1234))],
    )
    yearly = results.bills.set_index("agent").capital_cost * YEAR_H / 1.5
    present = yearly * sum((1 + rate) ** -year for year in range(1, 13))
    invested = {"unit": 17000, "battery": 3800, "dump": 200, "boiler": 720, "cars": 3030}
    invested |= {"pumps": 4200, "load": 1234, "grid": 0, "operator": 0}
    assert present.to_dict() == pytest.approx(invested)
    assert results.summary["capital_cost"] == pytest.approx(yearly.sum() * 1.5 / YEAR_H)


def test_upkeep_is_added_and_capital_changes_no_other_figure():
    upkeep = {"per_kw": 438, "life_years": 10, "upkeep_per_year": 8760, "upkeep_share": 0.1}
    bare, owned = (
        run(hourly(3, source=[diesel(**own)], load=[load(10)], storage=[battery()])).summary
        for own in ({}, {"capital": upkeep})
    )
    assert (bare["capital_cost"], owned["capital_cost"]) == pytest.approx((0, 3 * (0.1 + 1 + 0.1)))
    assert owned["stored_value"] < 0
    whole = owned["total_cost"] - owned["stored_value"] + 3.6
    assert owned["cost_per_kwh"] == pytest.approx(whole / 30)
    changed = {key for key in bare if bare[key] != owned[key]}
    with_capital = {"capital_cost", "cost_per_kwh", "owners_cost", "owners_cost_per_kwh"}
    assert changed == {*with_capital, "seconds"}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"source.diesel.capital.per_kw": 500}, "needs life_years"),
        ({"source.diesel.capital": {"per_kwh": 5, "life_years": 9}}, "needs a size in kWh"),
        ({"load.load.capital": {"per_kw": 5, "life_years": 9}}, "needs a size in kW"),
        ({"source.diesel.capital.life_years": 0}, "life_years"),
        ({"economics.discount_rate": 6}, "discount_rate"),
        ({"source.diesel.fuel": {"price": 1, "unit": "L", "efficiency": [[9, 0.3]]}}, "is the kWh"),
    ],
)
def test_what_would_be_ignored_or_misread_is_refused(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(hourly(1, source=[diesel()], load=[load(1)]), overrides)


def test_an_upkeep_that_looks_like_a_share_and_an_idle_rate_are_warned_of(caplog):
    capital = {"per_kw": 500, "life_years": 9, "upkeep_per_year": 0.02}
    load_scenario(hourly(1, source=[diesel(capital=capital)]))
    load_scenario(hourly(1, source=[diesel()], economics={"discount_rate": 0.05}))
    assert "use upkeep_share" in caplog.messages[0]
    assert "economics.discount_rate has no effect" in caplog.messages[1]


def test_fuel_follows_the_curve_only_while_the_unit_runs():
    units = [diesel(p_min_kw=2), pv([0, 50, 0, 4])]
    results = simulate("occam", 4, source=units, load=[load([10, 10, 20, 10])])
    litres = (4.6 + 0 + 7.4 + 3.536) / 4
    bills, summary = results.bills.set_index("agent"), results.summary
    assert bills.fuel.to_dict() == pytest.approx(dict.fromkeys(bills.index, 0) | {"diesel": litres})
    assert bills.running_hours[["diesel", "pv"]].tolist() == [0.75, 0.5]
    assert (summary["fuel"], summary["running_hours"]) == pytest.approx((litres, 0.75))
    assert summary["fuel_cost"] == pytest.approx(summary["total_cost"])
    assert summary["fuel_unit"] == "L"


@pytest.mark.parametrize(
    ("fuels", "each", "total"),
    [
        ([LITRES, LITRES | {"price": 2}], [4.6, 4.6], 9.2),
        ([LITRES, {"price": 0.1, "efficiency": [[10, 0.25]]}], [4.6, 40], None),
        ([{"price": 1, "b": 0.3}, {"price": 1, "b": 0.2}], [3, 2], 5),
        ([{"price": 1, "b": 0.3}, {"price": 0.1, "b": 3}], [3, 30], None),
        ([None, None], [np.nan, np.nan], None),
    ],
)
def test_only_like_fuels_are_added_up(fuels, each, total):
    units = [diesel(f"unit{i}", 10, fuel=fuel) for i, fuel in enumerate(fuels)]
    results = run(hourly(1, source=units, load=[load(20)]))
    assert results.bills.fuel[:2].tolist() == pytest.approx(each, nan_ok=True)
    assert results.summary["fuel"] == pytest.approx(total)
    assert results.monthly.fuel[0] == pytest.approx(total or np.nan, nan_ok=True)


def share(steps, demand_kw, **others):
    return run(hourly(steps, load=[load(demand_kw)], **others)).summary["renewable_share"]


@pytest.mark.parametrize(
    "outlet",
    [
        {},
        {"auxiliary_load": [{"name": "dump", "p_max_kw": 50}]},
        {"grid": {"buy_price": 9, "sell_price": 0.01}, "market": {"lost_load_price": 100}},
        {"storage": [battery(soc=0, energy_value=0.01)]},
    ],
    ids=["curtailed", "dumped", "exported", "stored and never used"],
)
def test_a_surplus_of_pv_does_not_raise_the_share(outlet):
    unit = diesel(p_min_kw=4, min_up_h=2)
    assert share(2, 10, source=[unit, pv([0, 40])], **outlet) == pytest.approx(6 / 20)


def test_lost_load_does_not_raise_the_share_and_import_is_not_renewable():
    sun = pv([0, 40, 5])
    alternatives = ({"source": [sun]}, {"source": [sun, diesel()]})
    for others in (*alternatives, {"source": [sun], "grid": {"buy_price": 0.2}}):
        assert share(3, 10, **others) == pytest.approx(15 / 30)


@pytest.mark.parametrize("chunk_steps", [1, 4])
def test_a_battery_gives_back_the_mix_that_it_took(chunk_steps, monkeypatch):
    """It takes 4 kWh of diesel and then 4 of PV, and gives back 8."""
    monkeypatch.setattr(recorded, "CHUNK_STEPS", chunk_steps)
    unit = diesel(p_min_kw=6, p_max_kw=6, available=[1, 0, 0, 0])
    store = battery(soc=0.1, soc_min=0.1, energy_value=0.01, **LOSSLESS)
    found = share(4, [2, 1, 5, 3], source=[unit, pv([0, 5, 0, 0])], storage=[store])
    assert found == pytest.approx((1 + 2.5 + 1.5) / 11)


def test_the_losses_of_a_battery_do_not_count_as_renewable():
    store = battery(soc=0, energy_value=0.01, charge_efficiency=0.8, discharge_efficiency=0.5)
    assert share(2, [0, 10], source=[diesel(), pv([5, 0])], storage=[store]) == pytest.approx(0.2)


def test_the_losses_of_the_feeder_take_the_same_mix_as_the_load():
    units = [diesel(bus="0"), pv([6], bus="0")]
    summary = run(hourly(1, feeder=chain(0.3), source=units, load=[load(15, bus="1")])).summary
    assert summary["loss_kwh"] > 0.3
    assert summary["renewable_share"] == pytest.approx(6 / (15 + summary["loss_kwh"]))


def test_the_charge_at_the_start_counts_for_neither_side():
    store = {"storage": [battery(soc=1, energy_value=0.01, **LOSSLESS)]}
    assert share(1, 5, **store) is None
    assert share(1, 9, source=[diesel()], **store) == 0
    assert share(1, 9, source=[pv([4])], **store) == 1
    assert share(1, 15, source=[diesel(), pv([4])], **store) == pytest.approx(0.4)


def over_the_end_of_march():
    """In Berlin, where the clocks go forward on the 30th and April begins at 22:00 UTC."""
    rng, steps = np.random.default_rng(0), 80
    capital = {"per_kw": 876, "life_years": 2}
    return hourly(
        steps,
        "2025-03-29 12:00",
        "Europe/Berlin",
        source=[diesel(p_min_kw=5, capital=capital), pv(rng.choice([0, 0, 8, 40], steps).tolist())],
        storage=[battery(energy_value=0.1)],
        auxiliary_load=[{"name": "dump", "p_max_kw": 3}],
        load=[load(rng.uniform(2, 28, steps).tolist())],
    )


def test_the_months_are_those_of_the_local_clock_and_add_up_to_the_summary():
    results = run(over_the_end_of_march())
    monthly, summary = results.monthly.set_index("month"), results.summary
    assert monthly.hours.to_dict() == {"2025-03": 59, "2025-04": 21}
    p_kw = results.dispatch.pivot(index="time", columns="agent", values="p_kw")
    by_hour = {
        "load_kwh": -p_kw["load"],
        "pv_kwh": p_kw.pv,
        "diesel_kwh": p_kw.diesel,
        "discharge_kwh": p_kw.battery.clip(lower=0),
        "running_hours": (p_kw.diesel > 0) * 1.0,
        "fuel": (0.001 * p_kw.diesel**2 + 0.25 * p_kw.diesel + 2) * (p_kw.diesel > 0),
        "capital_cost": p_kw.pv * 0 + 1,
        "total_cost": results.intervals.set_index("time").cost,
    }
    for name, values in by_hour.items():
        assert monthly[name].tolist() == pytest.approx([values[:59].sum(), values[59:].sum()]), name
    assert monthly.peak_kw.tolist() == [-p_kw["load"][:59].min(), -p_kw["load"][59:].min()]
    for name in set(monthly) & set(summary) - {"peak_kw", "renewable_share"}:
        assert monthly[name].sum() == pytest.approx(summary[name]), name
    assert monthly[["unserved_kwh", "curtailed_kwh", "auxiliary_kwh", "starts"]].all(axis=None)
    assert monthly.renewable_share.min() < summary["renewable_share"]
    assert summary["renewable_share"] < monthly.renewable_share.max()


@pytest.mark.parametrize("parquet", in_tiers([False, True], 1))
def test_a_streamed_run_has_the_same_months(parquet, tmp_path, monkeypatch):
    expected = run(over_the_end_of_march()).monthly
    monkeypatch.setattr(recorded, "CHUNK_STEPS", 7)
    streamed = run(over_the_end_of_march(), out=tmp_path, report=False, parquet=parquet)
    pd.testing.assert_frame_equal(streamed.monthly, expected, rtol=1e-12)


def test_results_of_release_1_0_have_no_months():
    assert load_results(FORMAT_1 / "results").monthly.empty
