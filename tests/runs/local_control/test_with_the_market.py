"""Inverters' curves together with clearing, redispatch, plans, prices and bills."""

import numpy as np
import pytest
from scipy.optimize import minimize

from mgcc.market.rules.table import RULES
from mgcc.runs import load_scenario, run
from support.audit import audit
from support.local_control_audit import audit_local_control, with_local_control
from support.scenarios import load, of, random_tables, source, with_flexible_demand, with_outages
from support.seeds import in_tiers
from support.sunny_street import (
    CURVES,
    HOUSES,
    IEEE_VOLT_VAR,
    IEEE_VOLT_WATT,
    RATING_KVA,
    SIZE_KW,
    TAP_CHANGER,
    assert_on_ieee_curves,
    by_house,
    far_battery,
    street,
)

SELLING = 0.08


def sweep(p_kw):
    """The street by a backward and forward sweep, with Volt-VAr: its voltages and its export."""
    z = np.array([complex(1.5, np.sqrt(4**2 - 1.5**2)) / 1e4, *[(0.16 + 0.06j) / 160] * 4])
    v, q_kvar = np.full(5, 1.025 + 0j), np.zeros(4)
    for _ in range(80):
        kva = np.append(0, p_kw - 1 + 1j * (q_kvar - np.tan(np.arccos(0.95))))
        currents = np.cumsum(np.conj(kva / v)[::-1])[::-1]
        v = 1.025 + np.cumsum(z * currents)
        q_kvar += 0.7 * (RATING_KVA * np.interp(np.abs(v[1:]), *IEEE_VOLT_VAR) - q_kvar)
    return np.abs(v[1:]), 1.025 * currents[0].real


def most_export_kw(v_max_pu):
    def room(p_kw):
        v_pu = sweep(p_kw)[0]
        return np.append(100 * (v_max_pu - v_pu), SIZE_KW * (1.1 - v_pu) / 0.04 - p_kw)

    limits = {"bounds": [(0, SIZE_KW)] * 4, "constraints": {"type": "ineq", "fun": room}}
    return -minimize(lambda p_kw: -sweep(p_kw)[1], np.full(4, 5.0), tol=1e-9, **limits).fun


@pytest.mark.parametrize("name", in_tiers(RULES, 1))
def test_every_rule_is_paid_for_what_the_curves_let_through(name):
    if needed := RULES[name].needs:
        pytest.importorskip(needed)
    quick = {"salhe": {"evaluations": 200}} if name == "salhe" else {}
    results = run(street(rule=name, market=quick, feeder={"redispatch": False, "v_max_pu": 1.05}))
    assert_on_ieee_curves(results)
    p_kw, v_pu = by_house(results, "p_kw"), by_house(results, "v_pu")
    assert v_pu[1] == pytest.approx(sweep(p_kw[1])[0], abs=1e-9)
    assert p_kw[1] == pytest.approx(SIZE_KW * np.interp(v_pu[1], *IEEE_VOLT_WATT), abs=1e-6)
    assert results.intervals.status.tolist() == ["ok", "violation"]
    assert not results.summary["redispatch_intervals"]
    bills = results.bills[:4]
    assert bills.volt_watt_kwh.tolist() == pytest.approx((SIZE_KW - p_kw[1]) / 4, abs=2e-3)
    assert bills.energy_kwh.tolist() == pytest.approx(p_kw.sum(axis=0) / 4)
    if name != "bilateral":
        assert results.intervals.price.tolist() == [SELLING] * 2
        assert bills.payment.tolist() == pytest.approx(SELLING * p_kw.sum(axis=0) / 4)


@pytest.mark.parametrize("name", in_tiers(["priority-list", "exact", "horizon"], 1))
@pytest.mark.parametrize("v_max_pu", in_tiers([1.05, 1.07], 1))
def test_redispatch_finds_the_most_export_that_curves_and_limit_allow(name, v_max_pu):
    results = run(street((1,), name, feeder={"v_max_pu": v_max_pu}))
    assert_on_ieee_curves(results)
    assert v_max_pu - 1e-4 < results.summary["v_max_pu"] <= v_max_pu
    assert -results.intervals.grid_kw[0] == pytest.approx(most_export_kw(v_max_pu), abs=0.04)


def test_three_balanced_phases_are_planned_and_redispatched_as_one():
    pytest.importorskip("power_grid_model")

    def results(**feeder):
        store = far_battery(charge_kw=2, **CURVES)
        limit = {"v_max_pu": 1.065, **feeder}
        return run(street((0.3, 1, 0), tap_changer=TAP_CHANGER, storage=[store], feeder=limit))

    one, three = results(), results(phases=3, zero_sequence_ratio=4)
    assert three.intervals.status.tolist() == ["ok", "redispatched", "ok"]
    for column in ("p_kw", "q_kvar", "volt_watt_kw"):
        assert three.dispatch[column].tolist() == pytest.approx(
            one.dispatch[column].tolist(), abs=0.05
        )


def test_volt_watt_is_counted_before_what_the_mgcc_curtails():
    results = run(street((1,), feeder={"v_max_pu": 1.07}))
    v_pu, p_kw, cut_kw, moved_kw = (
        by_house(results, key)[0] for key in ("v_pu", "p_kw", "volt_watt_kw", "redispatch_kw")
    )
    assert cut_kw == pytest.approx(SIZE_KW * (1 - np.interp(v_pu, *IEEE_VOLT_WATT)))
    assert p_kw == pytest.approx(SIZE_KW + moved_kw - cut_kw)
    assert moved_kw == pytest.approx([0, 0, 0, -4.556], abs=5e-3)


def test_a_limit_is_not_credited_with_what_redispatch_spares_from_volt_watt():
    tight, loose = (
        run(street((1,), curves={"volt_watt": "ieee-1547"}, feeder={"v_max_pu": v_max_pu})).summary
        for v_max_pu in (1.07, 1.1)
    )
    assert tight["volt_watt_kwh"] < loose["volt_watt_kwh"] - 1
    assert (tight["redispatch_intervals"], tight["redispatch_cost"]) == (1, 0)


def test_only_units_off_a_reactive_curve_are_redispatched_for_kvar():
    scenario = street((1,), curves={"power_factor": -0.98}, feeder={"v_max_pu": 1.1})
    del scenario["source"][0]["power_factor"]
    results = run(scenario)
    p_kw, q_kvar, moved_kvar = (
        by_house(results, k)[0] for k in ("p_kw", "q_kvar", "redispatch_kvar")
    )
    assert q_kvar[1:] == pytest.approx(-np.tan(np.arccos(0.98)) * p_kw[1:])
    assert moved_kvar[0] < -1
    assert not moved_kvar[1:].any()


@pytest.mark.parametrize("v_max_pu", [1.1, 1.07])
def test_a_nodal_price_is_what_one_more_kwh_costs(v_max_pu):
    def results(bus, extra_kw):
        scenario = street((1,), "exact", market={"pricing": "nodal"}, feeder={"v_max_pu": v_max_pu})
        scenario["load"].append(load(extra_kw, "extra", bus=str(bus)))
        return run(scenario)

    prices = results(1, 0).buses.price[2:].tolist()
    costs = [results(bus, 0.2).summary["total_cost"] for bus in HOUSES]
    added = (np.array(costs) - results(1, 0).summary["total_cost"]) / 0.05
    assert prices == pytest.approx(added, abs=1.5e-3)
    assert prices[-1] < 0.4 * SELLING


@pytest.mark.parametrize("name", ["priority-list", "horizon"])
@pytest.mark.parametrize("tap_changer", [None, TAP_CHANGER])
def test_a_battery_saves_its_room_for_what_volt_watt_would_cut(name, tap_changer):
    """The grid pays less in the morning, so by prices alone it would be full before noon."""
    sun, selling = (0.3,) * 4 + (1,) * 4 + (0,) * 8, [0.06] * 4 + [SELLING] * 12
    store = far_battery(capacity_kwh=3, charge_kw=4, q_max_kvar=0)
    scenario = street(sun, name, CURVES, tap_changer, storage=[store])
    scenario["grid"]["sell_price"] = selling
    planned = run(scenario)
    scenario["market"] = {"look_ahead": "prices"}
    assert_on_ieee_curves(planned)
    charged_kw = -np.array(of(planned, "battery"))
    assert charged_kw[:4] == pytest.approx(0, abs=0.02)
    assert charged_kw[4:8].sum() / 4 == pytest.approx(3 / 0.95, abs=0.02)
    alone = run(scenario).summary
    assert planned.summary["volt_watt_kwh"] < alone["volt_watt_kwh"] - 1
    assert planned.summary["adjusted_cost"] < alone["adjusted_cost"] - 0.03


def test_a_battery_keeps_what_volt_watt_does_not_let_it_give():
    store = far_battery(soc=1.0, energy_value=0.01, discharge_efficiency=1, **CURVES)
    results = run(street((1,), storage=[store]))
    allowed_kw = 5 * np.interp(by_house(results, "v_pu")[0, -1], *IEEE_VOLT_WATT)
    assert of(results, "battery") == pytest.approx([allowed_kw])
    assert of(results, "battery", "soc") == pytest.approx([1 - allowed_kw / 40])
    assert of(results, "battery", "volt_watt_kw") == pytest.approx([5 - allowed_kw])


def test_a_wrong_forecast_is_billed_for_what_flows_and_not_for_what_is_cut():
    sun, premium = (0.9, 1.0), 0.02
    foreseen = run(street(sun))
    results = run(street(sun, forecast={"method": "persistence", "imbalance_premium": premium}))
    for column in ("p_kw", "volt_watt_kw"):
        assert by_house(results, column) == pytest.approx(by_house(foreseen, column))
    before_kw, now_kw = by_house(results, "p_kw")
    assert by_house(results, "imbalance_kw")[1] == pytest.approx(now_kw - before_kw)
    assert by_house(results, "redispatch_kw") == pytest.approx(0, abs=1e-9)
    assert results.bills.imbalance[:4].tolist() == pytest.approx(
        -premium * abs(now_kw - before_kw) / 4
    )


def test_in_an_island_pv_keeps_its_curves_and_the_battery_holds_the_voltage():
    store = far_battery(charge_kw=60, discharge_kw=60, capacity_kwh=99, energy_value=1, **CURVES)
    scenario = street((1,), storage=[store | {"bus": "1"}], grid=None)
    results = run(scenario)
    assert_on_ieee_curves(results)
    assert results.intervals.status.tolist() == ["ok"]
    assert results.summary["volt_watt_kwh"] > 1
    assert results.buses.v_pu[1] == pytest.approx(1.025)
    assert of(results, "battery", "q_kvar")[0] > 15
    assert results.intervals.grid_kvar[0] == pytest.approx(0, abs=1e-6)


def test_what_a_curve_cuts_behind_a_full_connection_comes_from_another_unit():
    """Each kW from the diesel raises the voltage, and so costs some of the PV beside it."""
    steep = {"volt_watt": [[1.06, 1], [1.062, 0]]}
    scenario = street((1,), curves=steep, grid={"buy_price": 0.3, "limit_kw": 5})
    scenario["source"].append(source("diesel", 40, 0.5, bus="2", q_max_kvar=0))
    scenario["load"].append(load(32, "works", bus="0"))
    results = run(scenario)
    assert results.intervals.status.tolist() == ["ok"]
    assert results.intervals.grid_kw[0] == pytest.approx(5)
    assert results.summary["volt_watt_kwh"] > 4
    assert of(results, "diesel")[0] > 4


def test_a_few_missing_watts_are_found_although_volt_watt_undoes_most_of_each_step():
    scenario = street((1,), curves={"volt_watt": [[1.06, 1], [1.062, 0]]})
    scenario["source"].append(source("diesel", 40, 0.5, bus="5", q_max_kvar=0))
    scenario["load"].append(load(27, "works", bus="0"))
    scenario["grid"]["limit_kw"] = limit_kw = run(scenario).intervals.grid_kw[0] - 0.002
    results = run(scenario)
    assert results.intervals.grid_kw[0] == pytest.approx(limit_kw)
    assert not results.summary["diverged_intervals"]
    assert of(results, "diesel")[0] > 0.02


@pytest.mark.slow
def test_prevention_counts_on_the_reactive_power_of_the_curves():
    overrides = {"time.step_minutes": 180, "security.samples": 400, "security.action": "prevent"}
    plain = run(load_scenario("lv-market", overrides)).summary
    units = [
        unit.name for unit in load_scenario("lv-market").spec.source if unit.kind in ("pv", "wind")
    ]
    overrides |= {f"source.{name}.power_factor": -0.9 for name in units}
    overrides |= {f"source.{name}.q_max_kvar": None for name in units}
    results = run(load_scenario("lv-market", overrides))
    assert results.summary["secured_intervals"]
    assert results.summary["unsecured_intervals"] <= plain["unsecured_intervals"]
    pv = results.dispatch[results.dispatch.agent.isin(units)]
    assert pv.q_kvar.tolist() == pytest.approx(-np.tan(np.arccos(0.9)) * pv.p_kw.to_numpy())


_RULES = ["priority-list", "occam", "pivot", "exact", "horizon", "bilateral", "salhe"]
_STEEP_IN_AN_ISLAND = (72, 85, 270)


@pytest.mark.parametrize(
    "seed", in_tiers([*range(3), *_STEEP_IN_AN_ISLAND, *range(3, 70)], 3, in_ci=12)
)
def test_random_scenarios_keep_every_balance_and_curve(seed):
    tables = random_tables(seed, _RULES[seed % 7], feeder=True)
    tables["market"]["salhe"] = {"evaluations": 200}
    tables = tables if seed % 4 else with_outages(tables, seed)
    tables = tables if seed % 5 else with_flexible_demand(tables, seed)
    tables["forecast"] = {"method": "perfect" if seed % 3 else "persistence"}
    results = run(tables := with_local_control(tables, seed))
    audit(tables, results)
    audit_local_control(tables, results)
    assert seed not in _STEEP_IN_AN_ISLAND or not results.summary["diverged_intervals"]
