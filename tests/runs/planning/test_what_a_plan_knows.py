"""A plan sees no more than the forecasts, and leaves policies their say."""

import copy
import pickle

import pytest

from mgcc.agents.control import expected_bids
from mgcc.agents.control.plan_maker import PlanMaker
from mgcc.runs import MicrogridModel, run
from support.scenarios import battery, load, of, source, tables
from support.seeds import in_tiers

PRICES = [0.1] * 4 + [0.2] * 4 + [0.5] * 4


def behind_a_limit(load_kw=None, **others):
    scenario = tables(
        steps=12,
        grid={"limit_kw": 6, "buy_price": PRICES},
        load=[load(load_kw or [2] * 8 + [8] * 4)],
        storage=[battery(soc=0.1)],
        **others,
    )
    scenario["time"]["step_minutes"] = 60
    return scenario


def bids_seen(scenario):
    seen = []

    def watch(view):
        seen.append(view.truthful)
        return view.truthful

    run(scenario, {"battery": watch})
    return seen


@pytest.mark.parametrize("method", in_tiers(["persistence", "yesterday", "linear"], 1))
def test_bids_do_not_depend_on_load_that_is_yet_to_come(method):
    calm, peaky = (
        bids_seen(behind_a_limit([2] * 8 + [late_kw] * 4, forecast={"method": method}))
        for late_kw in (2, 8)
    )
    assert calm[:9] == peaky[:9]
    assert calm[9:] != peaky[9:]


def test_bids_depend_neither_on_when_an_outage_begins_nor_on_when_it_will_end():
    never, short, long = (
        bids_seen(behind_a_limit(outage=outage))
        for outage in (
            None,
            [{"of": "grid", "start": "2025-06-02 04:00", "duration_h": 2}],
            [{"of": "grid", "start": "2025-06-02 04:00", "duration_h": 6}],
        )
    )
    assert never[:4] == short[:4]
    assert short[:6] == long[:6]


def test_a_policy_that_returns_the_truthful_bid_follows_the_plan():
    plain = run(behind_a_limit())
    copied = run(behind_a_limit(), {"battery": lambda view: view.truthful.replace()})
    assert plain.summary["unserved_kwh"] == 0
    assert of(copied, "battery") == of(plain, "battery")


def test_a_changed_price_moves_the_whole_bid_and_not_only_its_unplanned_part():
    def never_trade(view):
        return view.truthful.replace(charge_price=0.01, discharge_price=100)

    def always_charge(view):
        return view.truthful.replace(charge_price=1, discharge_price=100)

    assert of(run(behind_a_limit(), {"battery": never_trade}), "battery")[:8] == [0] * 8
    assert of(run(behind_a_limit(), {"battery": always_charge}), "battery")[0] == pytest.approx(-4)


def test_other_stores_make_up_for_one_that_leaves_the_plan():
    def stay_out(view):
        return view.truthful.replace(charge_kw=0, discharge_kw=0)

    scenario = behind_a_limit()
    scenario["storage"] = [battery(soc=0.1), battery("other", soc=0.1, wear_cost=0.01)]
    assert run(scenario, {"battery": stay_out}).summary["unserved_kwh"] == 0


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_copy_goes_on_with_a_plan_of_its_own(duplicate):
    model = MicrogridModel(behind_a_limit(forecast={"method": "persistence"}))
    for _ in range(3):
        model.step()
    twin = duplicate(model)
    for each in (model, twin):
        each.run_model()
    assert of(twin.results(), "battery") == of(model.results(), "battery")


def test_stores_plan_alone_if_asked_to():
    scenario = behind_a_limit(source=[source("unit", 1, b=0.9)])
    together, alone = (
        run(scenario | {"market": {"look_ahead": method}}).summary["total_cost"]
        for method in ("plan", "prices")
    )
    assert together <= alone + 1e-6


def test_many_stores_are_planned_together_as_few_are():
    scenario = behind_a_limit()
    part = {"capacity_kwh": 10 / 400, "charge_kw": 5 / 400, "discharge_kw": 5 / 400, "soc": 0.1}
    many = scenario | {"storage": [battery(f"battery-{number}", **part) for number in range(400)]}
    assert run(many).summary["total_cost"] == pytest.approx(
        run(scenario).summary["total_cost"], 1e-4
    )


def test_a_rule_that_knows_only_flat_bids_still_charges_for_the_peak(tmp_path):
    script = tmp_path / "rule.py"
    script.write_text(
        """
from mgcc.market import schedule_of

def rule(book):
    store, terms = book.stores[0], book.terms
    room_kw = terms.import_kw - book.demands["p_kw"].sum()
    p_kw = 0.0
    if room_kw < 0:
        p_kw = min(-room_kw, store["discharge_kw"])
    elif store["charge_price"] > terms.buy_price:
        p_kw = -min(store["charge_kw"], room_kw)
    return schedule_of(book, [], [p_kw])
"""
    )
    scenario = behind_a_limit() | {"market": {"clearing": f"{script}:rule"}}
    scenario["grid"]["buy_price"] = 0.2  # so its marginal value only ties with the price
    assert run(scenario).summary["unserved_kwh"] == 0


def test_a_vehicle_that_is_away_shows_ordinary_prices():
    stay = {"arrival": "04:00", "departure": "08:00", "energy_kwh": 4, "charge_kw": 3}
    scenario = behind_a_limit(vehicle=[{"name": "car", **stay}])
    seen = []
    run(scenario, {"car": lambda view: seen.append(view.truthful) or view.truthful})
    assert all(0 <= bid.charge_price <= bid.discharge_price < 1 for bid in seen[:4] + seen[8:])


def dithering(view):
    side = "charge_kw" if view.rng.random() < 0.5 else "discharge_kw"
    prices = {"charge_price": 1, "discharge_price": -1}
    powers = {"charge_kw": 0, "discharge_kw": 0, side: min(getattr(view.truthful, side), 1.5)}
    return view.truthful.replace(**prices, **powers)


@pytest.mark.parametrize("limit_kw", [None, 6])
def test_an_erratic_store_calls_for_few_plans_unless_supply_is_short(monkeypatch, limit_kw):
    scenario = tables(
        steps=64,
        grid={"buy_price": [0.1] * 32 + [0.4] * 32, "sell_price": 0.05, "limit_kw": limit_kw},
        load=[load([3] * 56 + [7] * 8)],
        storage=[battery(name, capacity_kwh=6, soc=0.5) for name in ("battery", "a", "b")],
    )
    plans, make = [], PlanMaker.make
    monkeypatch.setattr(PlanMaker, "make", lambda *given: plans.append(0) or make(*given))
    patient, few = run(scenario, {"battery": dithering}).summary, len(plans)
    monkeypatch.setattr(expected_bids, "_ERRATIC", 2.0)  # which no store reaches
    hasty, many = run(scenario, {"battery": dithering}).summary, len(plans) - few
    assert few < many / 2 if limit_kw is None else few > many / 2
    assert patient["unserved_kwh"] == pytest.approx(hasty["unserved_kwh"], abs=1e-6)
    assert patient["total_cost"] == pytest.approx(hasty["total_cost"], rel=0.02)
