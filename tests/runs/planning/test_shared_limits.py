"""Small studies whose devices share a limit. The figures are those of independent optimisations."""

import numpy as np
import pytest

from mgcc.runs import run
from support.scenarios import battery, load, of, source
from support.seeds import in_tiers
from support.verdicts import verdict

RULES = ["priority-list", "horizon"]
HOME = [4, 3.5, 3, 3, 3, 4, 7, 9, 7, 5, 5, 6, 7, 6, 5, 5, 7, 11, 15, 17, 15, 11, 8, 5]
CENTS = [16, 15, 14, 14, 15, 17, 24, 30, 28, 22, 18, 15]
CENTS += [13, 12, 14, 18, 24, 33, 40, 42, 35, 27, 22, 18]
SUN = [0] * 5 + [3, 12, 27, 45, 62, 76, 85, 88, 84, 73, 57, 38, 20, 7] + [0] * 5
COLD = [0, -1, -2, -2, -3, -3, -2, -1, 1, 3, 5, 6, 7, 7, 7, 6, 5, 4, 3, 2, 2, 1, 1, 0]


def daily(values, scale=1.0):
    return {"values": [value * scale for value in values], "step_minutes": 60, "repeat": True}


def study(rule, days=1, step_minutes=60, start="00:00", **tables):
    return {
        "time": {"start": f"2025-06-02 {start}", "days": days, "step_minutes": step_minutes},
        "market": {"clearing": rule, **tables.pop("market", {})},
        "security": {"enabled": False},
        **tables,
    }


def store(capacity_kwh, p_kw=30, **others):
    return [battery(capacity_kwh=capacity_kwh, charge_kw=p_kw, discharge_kw=p_kw, **others)]


def home(scale=1.0, **others):
    return [load(daily(HOME, scale), "home", **others)]


def pv(p_max_kw, sun=SUN):
    return source("pv", p_max_kw, kind="pv", available=daily(sun, 0.01))


def transformer(rating_kva):
    windings = {"rating_kva": rating_kva, "vk_percent": 4, "vkr_percent": 1.2}
    return {
        "bus": [{"name": "mv", "kv": 20}, {"name": "lv"}, {"name": "end"}],
        "line": [{"from_bus": "lv", "to_bus": "end", "r_ohm": 0.01, "x_ohm": 0.004}],
        "transformer": [{"from_bus": "mv", "to_bus": "lv", **windings}],
    }


def cars(count, energy_kwh, departure, **others):
    stay = {"arrival": "18:00", "departure": departure, "energy_kwh": energy_kwh}
    return [{"name": "cars", "count": count, "charge_kw": 11, **stay, **others}]


def bill(results):
    return -results.bills.set_index("agent").loc["home", "payment"]


def assert_nothing_fails(summary):
    failures = [summary[key] for key in ("unserved_kwh", "missed_kwh", "violation_intervals")]
    assert failures == pytest.approx([0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("rule", in_tiers(RULES, 1))
class TestNothingIsLost:
    def test_a_battery_keeps_energy_for_the_peak_above_the_connection(self, rule):
        grid = {"limit_kw": 9, "buy_price": daily(CENTS, 0.01)}
        summary = run(study(rule, 3, 15, grid=grid, load=home(), storage=store(60))).summary
        assert_nothing_fails(summary)
        assert summary["total_cost"] == pytest.approx(89.17, abs=0.02)

    @pytest.mark.parametrize("crowding_per_kw", in_tiers([0, None], 1))
    def test_cars_share_the_connection(self, rule, crowding_per_kw):
        prices = [0.1 if 2 <= hour < 6 else 0.3 for hour in range(24)]
        grid = {"limit_kw": 40, "buy_price": daily(np.roll(prices, -12).tolist())}
        demand = {} if crowding_per_kw is None else {"crowding_per_kw": crowding_per_kw}
        tables = {"grid": grid, "vehicle": cars(10, 35, "06:00"), "demand": demand}
        summary = run(study(rule, 1, 15, "12:00", **tables)).summary
        assert_nothing_fails(summary)
        assert summary["total_cost"] == pytest.approx(160 * 0.1 + (350 / 0.9 - 160) * 0.3, abs=0.01)

    def test_a_battery_relieves_the_transformer(self, rule):
        tables = {"load": home(4, bus="end"), "storage": store(100, soc=0.2, bus="end")}
        summary = run(
            study(rule, grid={"buy_price": 0.3}, feeder=transformer(50), **tables)
        ).summary
        assert_nothing_fails(summary)
        assert summary["total_cost"] == pytest.approx(202.80, abs=0.05)

    def test_cars_share_the_transformer(self, rule):
        tables = {"load": home(4, bus="end"), "vehicle": cars(20, 25, "07:00", bus="end")}
        tables |= {"grid": {"buy_price": daily(CENTS, 0.01)}, "feeder": transformer(100)}
        summary = run(study(rule, 1, 15, "12:00", **tables)).summary
        assert_nothing_fails(summary)
        assert summary["total_cost"] == pytest.approx(274.53, abs=0.1)


@pytest.mark.parametrize("rule", in_tiers(RULES, 1))
class TestPricesAreMarginalCosts:
    def test_a_battery_that_covers_the_peak_asks_what_its_energy_cost(self, rule):
        grid = {"limit_kw": 9, "buy_price": 0.3}
        results = run(study(rule, grid=grid, load=home(), storage=store(60)))
        # It ends below its initial charge, where a kWh is worth the grid's 0.3.
        assert results.intervals["price"].max() == pytest.approx(0.3 / 0.95, rel=0.01)
        assert bill(results) == pytest.approx(52.68, rel=0.01)

    def test_a_battery_that_stores_a_surplus_asks_what_export_would_have_paid(self, rule):
        tables = {"load": home(0.1), "source": [pv(6)], "storage": store(10, 5)}
        results = run(study(rule, 3, grid={"buy_price": 0.3, "sell_price": 0.08}, **tables))
        assert results.intervals["price"][18] == pytest.approx(0.08 / 0.95**2, rel=0.01)
        assert bill(results) == pytest.approx(5.14, rel=0.01)

    def test_heat_pumps_at_the_limit_cause_no_scarcity_price(self, rule):
        building = {"loss_kw_per_k": 0.25, "mass_kwh_per_k": 8, "outdoor_c": daily(COLD)}
        pumps = [{"name": "pumps", "count": 10, "p_max_kw": 4, "cop": 3, **building}]
        grid = {"limit_kw": 28, "buy_price": daily(CENTS, 0.01)}
        results = run(study(rule, 3, grid=grid, load=home(), heat_pump=pumps))
        assert results.intervals["price"].max() == pytest.approx(0.42)
        assert bill(results) == pytest.approx(146.40, rel=0.01)

    @pytest.mark.parametrize("soc", in_tiers([0.3, 0.9], 1))
    def test_an_outage_in_which_nothing_is_lost_is_priced_at_what_refilling_costs(self, rule, soc):
        outage = [{"of": "grid", "start": "2025-06-02 00:00", "duration_h": 2}]
        tables = {"load": home(), "storage": store(60, soc=soc), "outage": outage}
        results = run(study(rule, 2, grid={"buy_price": 0.3}, **tables))
        assert results.summary["unserved_kwh"] == 0
        assert results.intervals["price"][:2].tolist() == pytest.approx([0.3 / 0.95] * 2, rel=0.01)


def test_an_outage_that_outlasts_the_battery_loses_load_only_once_it_is_empty():
    outage = [{"of": "grid", "start": "2025-06-02 00:00", "duration_h": 5}]
    storage = store(10, soc=1, discharge_efficiency=1)
    results = run(
        study(RULES[0], grid={"buy_price": 0.3}, load=home(), storage=storage, outage=outage)
    )
    assert of(results, "battery")[:3] == pytest.approx([4, 3.5, 2.5])
    assert results.intervals["price"][:3].tolist() == pytest.approx([0.3, 0.3, 10], rel=0.01)


@pytest.mark.parametrize("rule", in_tiers(RULES, 1))
def test_a_battery_spares_a_diesel_its_no_load_cost(rule):
    diesel = source("diesel", 30, b=0.27, c=2.4, kind="diesel", p_min_kw=2)
    tables = {"load": home(), "source": [pv(5), diesel], "storage": store(100)}
    found = verdict(study(rule, 3, **tables))
    assert found.failures == {}
    assert found.gap + found.unproven < 0.05


@pytest.mark.parametrize("rule", [*RULES, "occam", "exact"])
@pytest.mark.parametrize("look_ahead", ["auto", "plan"])
def test_a_full_battery_makes_room_for_a_more_negative_price(rule, look_ahead):
    storage = store(10, 10, soc=1, charge_efficiency=1, discharge_efficiency=1)
    tables = study(rule, storage=storage, market={"look_ahead": look_ahead})
    tables["time"] = {"start": "2025-06-02 00:00", "steps": 4, "step_minutes": 60}
    results = run(tables | {"grid": {"buy_price": [-0.01, -0.5, 0.1, 0.1]}})
    assert of(results, "battery")[:2] == pytest.approx([10, -10])
    assert results.summary["total_cost"] == pytest.approx(0.1 - 5 - 1)


@pytest.mark.parametrize("rule", in_tiers(RULES, 1))
def test_storage_is_not_cycled_for_nothing(rule):
    sun = np.outer([1, 0.9, 0.3, 0.2, 1, 0.6, 1], SUN).ravel().tolist()
    sources = [pv(40, sun), source("diesel", 25, b=0.35, kind="diesel")]
    summary = run(study(rule, 7, load=home(), source=sources, storage=store(100))).summary
    assert (summary["total_cost"], summary["discharge_kwh"]) == pytest.approx(
        (78.69, 484.7), abs=0.05
    )


def test_redispatch_cost_is_what_the_limit_adds_and_not_what_is_put_off():
    def outcome(max_loading):
        feeder = transformer(100)
        feeder["transformer"][0]["max_loading"] = max_loading
        tables = {"load": home(4, bus="end"), "vehicle": cars(20, 25, "07:00", bus="end")}
        tables |= {"grid": {"buy_price": daily(CENTS, 0.01)}, "demand": {"crowding_per_kw": 0}}
        return run(study(RULES[0], 1, 60, "12:00", feeder=feeder, **tables)).summary

    held, free = outcome(1), outcome(10)
    added = held["total_cost"] - free["total_cost"]
    assert added > 5
    assert (held["redispatch_cost"], free["redispatch_cost"]) == pytest.approx((added, 0), abs=0.3)


def test_six_batteries_on_a_bus_spread_their_losses_as_one_of_their_size():
    feeder = {
        "bus": [{"name": "lv"}, {"name": "end"}],
        "line": [{"from_bus": "lv", "to_bus": "end", "r_ohm": 0.2, "x_ohm": 0.02}],
        "v_min_pu": 0.8,
        "v_max_pu": 1.2,
    }

    def import_kw(count):
        stores = [
            {**store(90 / count, 60 / count, bus="end")[0], "name": f"battery-{k}"}
            for k in range(count)
        ]
        tables = {"grid": {"buy_price": daily(CENTS, 0.01)}, "load": home(bus="end")}
        results = run(study("priority-list", feeder=feeder, storage=stores, **tables))
        return results.intervals["grid_kw"].to_numpy()

    alone = import_kw(1)
    assert 10 < alone[2] == pytest.approx(alone[3], abs=0.1)  # two hours at one price share it
    assert import_kw(6) == pytest.approx(alone, abs=0.5)
