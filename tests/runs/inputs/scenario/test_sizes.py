"""A size of 0, keys that stand for several devices, and resizing."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import InputError, MicrogridModel, load_results, load_scenario, run
from mgcc.runs.rl.market_env import MarketEnv
from support.scenarios import battery, chain, load, source, tables, with_flexible_demand
from support.seeds import in_tiers

CAPITAL = {"fixed": 5000, "life_years": 10}


def everything():
    at = {"bus": "1", "capital": CAPITAL}
    settings = tables(
        steps=6,
        grid={"buy_price": [0.1, 0.3] * 3, "sell_price": 0.05},
        feeder=chain(0.01),
        source=[
            source("diesel", 20, 0.2, kind="diesel", p_min_kw=5, rating_kva=25, **at),
            source("pv", 10, kind="pv", **at),
        ],
        storage=[battery(soc_final=0.6, policy="markup", **at)],
        load=[load(12, bus="1")],
        auxiliary_load=[{"name": "dump", "p_max_kw": 3, **at}],
        boiler=[{"name": "boiler", "heat_max_kw": 5, "cost_per_kwh": 0.1, "capital": CAPITAL}],
        heat_load=[{"name": "pool", "heat_kw": 4}],
    )
    return with_flexible_demand(settings, 2)


def figures(results):
    kept = {key: own for key, own in results.summary.items() if isinstance(own, int | float)}
    return kept | {"seconds": 0}


@pytest.mark.parametrize(
    ("device", "key", "keeps_its_row"),
    in_tiers(
        [
            ("storage.battery", "capacity_kwh", False),
            ("storage.battery", "size_kwh", False),
            ("source.diesel", "p_max_kw", False),
            ("source.diesel", "scale", False),
            ("vehicle.car", "count", False),
            ("heat_pump.pump", "count", False),
            ("heat_pump.pump", "p_max_kw", False),
            ("appliance.washers", "count", False),
            ("curtailable.coolers", "count", False),
            # Release 1.0 ran these, so programs may look for their rows.
            ("source.pv", "p_max_kw", True),
            ("auxiliary_load.dump", "p_max_kw", True),
            ("boiler.boiler", "heat_max_kw", True),
        ],
        1,
    ),
)
def test_a_size_of_0_is_as_if_the_device_were_not_there(device, key, keeps_its_row):
    emptied, absent = (
        run(load_scenario(everything(), own)) for own in ({f"{device}.{key}": 0}, {device: None})
    )
    if keeps_its_row:  # with it the solver may settle on another plan that is as good
        for name in ("adjusted_cost", "capital_cost"):
            assert emptied.summary[name] == pytest.approx(absent.summary[name], rel=1e-3)
    else:
        assert figures(emptied) == figures(absent)
    assert (device.partition(".")[2] in set(emptied.bills.agent)) == keeps_its_row


def test_a_source_with_only_a_rating_stays_for_its_reactive_power(caplog):
    settings = tables(
        grid={"buy_price": 0.2, "reactive_price": 0.1},
        source=[source("pv", 10, kind="pv", rating_kva=11, capital=CAPITAL)],
    )
    assert run(load_scenario(settings, {"source.*.p_max_kw": 0})).summary["capital_cost"] > 0
    assert "to remove it, set its size_kw to 0" in caplog.text
    summary = run(load_scenario(settings, {"source.*.size_kw": 0})).summary
    assert (summary["capital_cost"], summary["total_cost"]) == (0, 0)


def street():
    return tables(
        steps=8,
        grid={"buy_price": [0.1, 0.4] * 4, "sell_price": 0.05},
        source=[source("pv", 4, kind="pv")],
        storage=[battery("a"), battery("b")],
        load=[load(3, "home"), load(5, "shop")],
        household=[
            {"name": "one", "devices": ["home", "a", "pv"], "key": 0.2},
            {"name": "two", "devices": ["shop"], "key": 0.6},
            {"name": "shed", "devices": ["b"], "key": 0.2},
        ],
        community={"sharing": "static-key"},
        outage=[
            {"of": "a", "start": "2025-06-02 00:15", "duration_h": 0.25},
            {"of": "pv", "per_year": 9000, "duration_h": 0.3},
        ],
        hand_bid=[{"agent": "a", "interval": 3, "bid": {"charge_kw": 0}}],
    )


@pytest.mark.slow
def test_whatever_names_a_removed_device_lets_go_of_it(tmp_path):
    whole, scenario = load_scenario(street()), load_scenario(street(), {"storage.*.scale": 0})
    assert [own for own in whole.outages if own[0] == "pv"] == list(scenario.outages) != []
    assert scenario.ownership.keys.tolist() == pytest.approx([0.25, 0.75])
    results = run(scenario, {"a": "markup", "shed": "markup"}, out=tmp_path)
    assert results.households.household.tolist() == ["one", "two"]
    assert load_results(tmp_path).report()
    pd.testing.assert_frame_equal(run(tmp_path / "resolved.toml").bills, results.bills)
    model = pickle.loads(pickle.dumps(copy.deepcopy(MicrogridModel(scenario))))
    with pytest.raises(InputError, match="has a size of 0"):
        model.start_outage("a", 1)
    assert "pv" in MarketEnv(scenario, ["pv"], steps=2).reset(seed=1)[0]


def test_an_override_gives_a_removed_device_back():
    emptied = load_scenario(street(), {"storage.*.capacity_kwh": 0})
    restored = emptied.with_overrides({"storage.*.capacity_kwh": 10})
    assert restored.spec == load_scenario(street()).spec


def test_a_star_stands_for_any_part_of_a_name():
    settings = street() | {"profile": {"x": 2, "y": [3] * 8}}
    settings["source"] += [source("pv-[2]", 1), source("diesel", 9)]
    overrides = {"storage.*.soc": 0.9, "storage.b.soc": 0.1, "source.pv*.cost": {"b": 0.3}}
    overrides |= {"source.pv.cost.b": 0.4, "source.pv-[*.cost.c": 1, "outage.*.duration_h": 0.5}
    spec = load_scenario(settings, overrides | {"profile.*.scale": 2, "load.*.p_kw.scale": 3}).spec
    assert [own.soc for own in spec.storage] == [0.9, 0.1]
    assert [(own.cost.b, own.cost.c) for own in spec.source] == [(0.4, 0), (0.3, 1), (0, 0)]
    assert [own.duration_h for own in spec.outage] == [0.5, 0.5]
    assert {name: own.scale for name, own in spec.profile.items()} == {"x": 2, "y": 2}
    assert [own.p_kw.scale for own in spec.load] == [3, 3]
    assert [own.name for own in load_scenario(settings, {"source.*e*": None}).spec.source] == [
        "pv",
        "pv-[2]",
    ]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"vehicle.*.count": 1}, "the scenario has no 'vehicle'"),
        ({"storge.*.soc": 1}, "did you mean 'storage'"),
        ({"storage.c*.soc": 1}, "no name fits 'c\\*'"),
        ({"storage.*.capacity": 1}, "did you mean 'capacity_kwh'"),
        ({"storage.a.size_kw": 1}, "is size_kwh"),
        ({"storage.a.size_kwh": -1}, "0 or more"),
        ({"storage.a.size_kwh": "big"}, "0 or more"),
        ({"storage.a.scale": None}, "0 or more"),
        ({"storage.a.capacity_kwh": 0, "storage.*.size_kwh": 5}, "a: capacity_kwh is 0"),
        ({"storage.a.capacity_kwh": -1}, "capacity_kwh"),
    ],
)
def test_refusals(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(street(), overrides)


def test_a_resized_battery_keeps_its_hours_and_a_plain_key_keeps_its_power():
    settings = tables(storage=[battery(charge_kw=3, rating_kva=5)])
    resized, plain = (
        load_scenario(settings, {f"storage.battery.{key}": 37}).spec.storage[0]
        for key in ("size_kwh", "capacity_kwh")
    )
    powers = (resized.charge_kw, resized.discharge_kw, resized.rating_kva)
    assert (resized.capacity_kwh, *powers) == pytest.approx((37, 11.1, 18.5, 18.5))
    assert (plain.capacity_kwh, plain.charge_kw) == (37, 3)


@pytest.mark.parametrize(
    "fuel",
    [
        {"a": 0.002, "b": 0.2, "c": 1},
        {"use": [[5, 2.1], [12, 3.9], [20, 6.2]]},
        {"efficiency": [[5, 0.2], [20, 0.3]]},
    ],
)
def test_a_source_of_three_times_the_size_has_three_times_every_figure(fuel):
    curve = {"alpha": 3, "beta": 1, "gamma": 0.1, "zeta": 0.1, "lambda_per_kw": 0.05}
    unit = source("unit", 20, 0.1, 0.001, 0.5, kind="diesel", p_min_kw=5, ramp_kw_per_h=24)
    unit["cost"]["curve"] = [[5, 0.05], [20, 0.01]]
    unit |= {"fuel": fuel | {"price": 1.2}, "start_cost": 1, "cold_start_cost": 1, "cooling_h": 1}
    unit |= {"emission_curves": {"nox": curve | {"points": [[5, 0.1], [20, 0.5]]}}}
    unit |= {"rating_kva": 22, "capability": [[0, 12], [20, 5]], "reactive_cost": {"a": 0.01}}
    settings = tables(steps=5, source=[unit], load=[load([5, 15, 17, 20, 15], power_factor=0.97)])
    one, three = (
        run(load_scenario(settings, {"source.unit.size_kw": 20 * n, "load.load.p_kw.scale": n}))
        for n in (1, 3)
    )
    names = ("total_cost", "start_cost", "fuel", "nox_kg", "load_kwh", "unserved_kwh")
    small, large = (np.array([own.summary[name] for name in names]) for own in (one, three))
    assert small.all()
    assert large == pytest.approx(3 * small)
