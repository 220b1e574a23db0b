import numpy as np
import pytest

from mgcc.runs import load_scenario, run
from support.rules import COMMON_RULES
from support.scenarios import battery, load, of, simulate, source, tables
from support.seeds import in_tiers


def test_a_full_battery_does_not_burn_energy_at_a_negative_price(rule):
    store = battery(soc=1.0, charge_efficiency=0.9, discharge_efficiency=0.9)
    results = simulate(rule, 8, storage=[store], grid={"buy_price": -0.10})
    p_kw, soc = np.array(of(results, "battery")), np.array(of(results, "battery", "soc"))
    one_way_kwh = np.where(p_kw > 0, p_kw / 0.9, p_kw * 0.9) / 4
    assert 10 * np.diff([1, *soc]) == pytest.approx(-one_way_kwh)
    assert soc.max() <= 1


def test_an_idle_battery_keeps_its_charge_across_midnight(rule):
    def charge_then_idle(view):
        wanted_kw = 4.0 if view.interval < 3 else 0.0
        return view.truthful.replace(charge_kw=wanted_kw, charge_price=1.0, discharge_kw=0.0)

    scenario = tables(rule, 43, storage=[battery(charge_efficiency=1.0)], grid={"buy_price": 0.1})
    scenario["time"]["start"] = "2025-06-02 19:00"
    assert of(run(scenario, {"battery": charge_then_idle}), "battery", "soc")[2:] == [0.8] * 41


def test_discharging_takes_its_losses_from_the_store(rule):
    results = simulate(rule, storage=[battery(discharge_efficiency=0.9)], load=[load(3.6)])
    assert of(results, "battery") == pytest.approx([3.6])
    assert of(results, "battery", "soc") == pytest.approx([0.4])


def test_a_battery_below_its_minimum_keeps_its_true_charge_and_may_not_discharge(rule):
    results = simulate(
        rule,
        3,
        storage=[battery(soc=0.14, soc_min=0.15, charge_efficiency=1.0, discharge_efficiency=1.0)],
        source=[source("pv", 2, kind="pv", available=[0, 1, 0])],
        load=[load([5, 0, 5])],
    )
    assert of(results, "battery", "soc") == pytest.approx([0.14, 0.19, 0.15])
    assert of(results, "battery") == pytest.approx([0, -2, 1.6])


@pytest.mark.parametrize(("wear_cost", "cycled_kwh"), [(0.0, 1.25), (0.25, 0)])
@pytest.mark.parametrize("rule", ["priority-list", "occam", "exact", "horizon", "bilateral"])
def test_it_cycles_only_if_the_spread_covers_its_wear(rule, wear_cost, cycled_kwh):
    store = battery(soc=0, wear_cost=wear_cost, charge_efficiency=1.0, discharge_efficiency=1.0)
    results = simulate(rule, 2, storage=[store], grid={"buy_price": [0.1, 0.3]})
    assert results.summary["discharge_kwh"] == pytest.approx(cycled_kwh)


@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_it_makes_money_on_the_default_day_without_selling_off_its_charge(rule):
    results = run(load_scenario("lv-market", {"market.clearing": rule, "security.enabled": False}))
    profit = results.bills.set_index("agent").profit["battery"]
    dearest = results.intervals.buy_price.max()
    assert profit + dearest * min(results.summary["stored_change_kwh"], 0) > 0
