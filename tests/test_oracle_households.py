"""The oracle's households, minimum run times and phases, and the mixed studies that it judges."""

import itertools
import math

import numpy as np
import pytest

from support import oracle
from support.mixed_limits import devices_of
from support.scenarios import battery, chain, load, of, source
from support.seeds import in_tiers, seeds
from support.studies import features, mixed, study
from support.verdicts import (
    charging_by_deadline_misses_kwh,
    community_cost,
    community_verdict,
    run_community,
)
from support.worked_studies import RETAIL, car, day, during, homes, pv

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def home(tariff, hours, start="2025-06-02 00:00", limits=None, **devices):
    names = [device["name"] for device in devices_of(devices)]
    household = [{"name": "home", "devices": names, "tariff": "retail", **(limits or {})}]
    return day(hours, start, tariff={"retail": tariff}, household=household, **devices)


def bill(*args, **kwargs):
    return oracle.optimum(home(*args, **kwargs)).bills["home"]


def test_a_battery_stores_for_a_neighbour_only_if_they_may_trade():
    tables = {"source": [pv(5, 10, 14)], "storage": [battery(capacity_kwh=20, soc=0)]}
    case = day(household=homes(a=["pv", "battery"], b=["load"]), **tables)
    case["load"] = [load(during(18, 22, 4))]
    alone, shared = (oracle.optimum(case, sharing=rule) for rule in ("none", "market"))
    assert alone.bills == pytest.approx({"a": -20 * 0.08, "b": 16 * 0.3})
    assert alone.cost - shared.cost == pytest.approx(16 * 0.3 - 16 / 0.95**2 * 0.08)
    assert shared.local_kwh == pytest.approx(16)

    case["tariff"] = {"retail": RETAIL | {"local_fee": 0.05}}
    assert oracle.optimum(case).cost == pytest.approx(shared.cost + 16 * 0.05)


@pytest.mark.parametrize("thorough", [False, True])
def test_nobody_resells_a_cheap_tariff_without_storing_the_energy(thorough):
    tables = {"load": [load(4)], "storage": [battery(soc=0, **LOSSLESS)]}
    case = day(2, grid={"buy_price": 0.1}, household=homes(b=["load"]), **tables)
    best = oracle.optimum(case, thorough=thorough)
    assert best.cost == pytest.approx(4 * 0.3 + 4 * 0.1)


def test_export_that_pays_more_than_import_is_earned_only_through_a_battery():
    tariff = {"buy_price": 0.25, "sell_price": during(18, 20, 0.9, 0.05)}
    assert bill(tariff, 24, load=[load(0.5)], storage=[battery(**LOSSLESS)]) == pytest.approx(-2.85)


def test_peaks_tiers_and_fixed_charges_take_each_months_share():
    tariff = {"buy_price": 0.2, "peak_price": 720, "peak_minutes": 120, "fixed_per_month": 72}
    tariff["tier"] = [{"above_kwh": 720, "buy_price": 0.3}, {"above_kwh": 1440, "buy_price": 0.5}]
    june = 2 * 0.2 + 2 * 0.3 + 2 * 0.5 + 2 * 3 + 0.2
    july = 0.2 + (720 * 0.5 + 72) * 2 / 744
    found = bill(tariff, 4, "2025-06-30 22:00", load=[load([5, 1, 1, 0])])
    assert found == pytest.approx(june + july)


def test_a_battery_shaves_the_peak_of_a_band():
    bands = [{"name": "peak", "hours": "1-3", "peak_price": 720}, {"name": "b", "otherwise": True}]
    tables = {"load": [load([9, 6, 2, 9])], "storage": [battery(capacity_kwh=3, **LOSSLESS)]}
    assert bill({"buy_price": 0.2, "band": bands}, 4, **tables) == pytest.approx(26 * 0.2 + 4 * 3)


@pytest.mark.parametrize(
    ("start", "right"),
    [("2025-06-30 22:00", 0.4 - 2 * 0.03), ("2025-12-31 22:00", 0.4 + 3 * 0.2 - 5 * 0.03)],
)
def test_net_metering_cancels_within_a_band_and_carries_until_the_true_up(start, right):
    bands = [{"name": "a", "hours": "23-1", "buy_price": 0.2}, {"name": "b", "otherwise": True}]
    tariff = {"buy_price": 0.4, "sell_price": 0.03, "net_metering": True, "band": bands}
    tables = {"load": [load([1, 0, 3])], "source": [pv(5, 1, 2, hours=3)]}
    assert bill(tariff, 3, start, **tables) == pytest.approx(right)


def test_a_meters_limits_curtail_and_cut_load():
    limits = {"import_limit_kw": 2, "export_limit_kw": 1}
    best = oracle.optimum(home(RETAIL, 2, limits=limits, load=[load(3)], source=[pv(9, 1, 2, 2)]))
    assert (best.lost_kwh, best.bills["home"]) == pytest.approx((1, 2 * 0.3 - 0.08))


@pytest.mark.parametrize("seed", range(8))
def test_minimum_up_and_down_times_give_what_enumeration_does(seed):
    rng = np.random.default_rng(seed)
    prices, (up, down), was_on = rng.uniform(0, 0.6, 8), rng.integers(1, 5, 2), bool(seed % 2)

    def allowed(on):
        runs = [(state, len(list(run))) for state, run in itertools.groupby((was_on, *on))]
        return all(length >= (up if state else down) for state, length in runs[1:-1])

    patterns = filter(allowed, itertools.product([False, True], repeat=8))
    unit = source("unit", 1, b=0.3, p_min_kw=1, min_up_h=up, min_down_h=down, initially_on=was_on)
    best = oracle.optimum(day(8, grid={"buy_price": list(prices)}, source=[unit]), thorough=True)
    assert best.cost == pytest.approx(min((0.3 - prices) @ on for on in patterns))


def test_only_those_behind_a_cable_are_held_back_and_nobody_pays_for_losses():
    feeder = chain(0.01, 0.01, max_i_a=16)
    feeder["line"][1] |= {"from_bus": "0", "max_i_a": 100}
    cars = [car(name, 0, 8, 22, bus=bus) for name, bus in zip("xyz", "112", strict=True)]
    tables = {"feeder": feeder, "vehicle": cars, "household": homes(a=["x", "y"], b=["z"])}
    best = oracle.optimum(day(8, tariff={"retail": {"buy_price": [0.1] * 2 + [0.4] * 6}}, **tables))
    cheap_kwh = 2 * math.sqrt(3) * 0.4 * 16
    assert best.bills == pytest.approx({"a": 44 * 0.4 - 0.3 * cheap_kwh, "b": 2.2}, rel=1e-3)


def test_one_phase_carries_what_it_and_the_neutral_allow():
    feeder = chain(0.15, x_per_r=0) | {"phases": 3, "zero_sequence_ratio": 4}
    tables = {"feeder": feeder, "vehicle": [car("car", 0, 1, 11, bus="1", phase="b")]}
    best = oracle.optimum(home(RETAIL, 1, **tables))
    assert 11 - best.missed_kwh == pytest.approx(400**2 / 3 * 0.95 * 0.05 / 0.3 / 1000, rel=1e-3)
    assert best.limits_held


def test_volt_watt_cuts_where_the_curve_meets_the_cable():
    roof = pv(20, 0, 1, 1, bus="1", volt_watt="ieee-1547", q_max_kvar=0)
    best = oracle.optimum(
        home(RETAIL, 1, source=[roof], feeder=chain(1, x_per_r=0) | {"v_max_pu": 1.1})
    )
    v_pu = max(np.roots([160, 500 - 160, -550]))  # 160 v (v - 1) = 20 (1.1 - v) / 0.04
    assert best.p_kw["pv"] == pytest.approx(160 * v_pu * (v_pu - 1), rel=1e-3)


@pytest.mark.parametrize(("family", "seed"), in_tiers([("thermal", 2), ("voltage", 2)], 0))
def test_a_linearised_feeder_comes_near_the_cone_that_also_optimises_losses(family, seed):
    case = study(family, seed)
    cone = oracle.optimum(case)
    case["feeder"] |= {"phases": 3, "zero_sequence_ratio": 4}
    linear = oracle.optimum(case)
    assert linear.loses_nothing
    assert -1e-4 < (linear.cost - cone.cost) / cone.turnover < 0.015


@pytest.mark.slow
@pytest.mark.parametrize("three_phase", [False, True])
def test_a_runs_load_flow_agrees_on_phases_and_curves(three_phase):
    idle = dict.fromkeys(["batteries", "cars", "heat_pumps", "generators", "reactive"], False)
    case = mixed(6, three_phase=three_phase, curves=True, days=1, **idle)
    results = run_community(case, "none")
    p_kw = {device["name"]: np.array(of(results, device["name"])) for device in devices_of(case)}
    flow, intervals = oracle.flow_of(case, p_kw), results.intervals
    assert results.dispatch.q_kvar.min() < -0.5
    assert flow.v_pu.max(axis=1) == pytest.approx(intervals.v_max_pu.to_numpy(), abs=2e-5)
    assert flow.v_pu.min(axis=1) == pytest.approx(intervals.v_min_pu.to_numpy(), abs=2e-5)
    assert flow.loading.max(axis=1) == pytest.approx(intervals.max_loading.to_numpy(), rel=1e-3)


@pytest.mark.parametrize("seed", seeds(1, 12, in_ci=4))
def test_a_run_with_nothing_to_plan_is_billed_as_the_oracle_bills_it(seed):
    idle = dict.fromkeys(["batteries", "cars", "heat_pumps", "generators"], False)
    case = mixed(seed, limit="none", peaks=True, tiers=True, net_metering=seed % 2 == 0, **idle)
    case["grid"]["sell_price"], case["grid"]["buy_price"] = 0.05, 0.3  # No PV is curtailed.
    for tariff in case["tariff"].values():
        if isinstance(tariff.get("buy_price"), dict):
            tariff["buy_price"]["add"] += 0.3
    results, best = run_community(case, "none"), oracle.optimum(case, sharing="none")
    assert results.households.bill.tolist() == pytest.approx(list(best.bills.values()), abs=1e-6)
    assert community_cost(case, results) == pytest.approx(best.cost, abs=1e-6)


def test_a_verdict_counts_what_outsiders_sell_locally_once():
    tables = {"source": [pv(5, 0, 1, 2)], "load": [load(3)], "household": homes(b=["load"])}
    found = community_verdict(day(2, **tables), "market")
    assert (found.cost, found.gain) == pytest.approx((3 * 0.3 - 2 * 0.07, 3 * (0.3 - 0.07)))
    assert (found.failures, found.gain_found) == ({}, pytest.approx(1))
    assert found.least_saving >= 0


def test_charging_by_deadline_serves_the_car_that_leaves_first():
    tables = {"vehicle": [car("late", 0, 3, 12), car("early", 0, 1, 8)], "load": [load(2)]}
    cases = (day(3, grid={"buy_price": 0.3, "limit_kw": kw}, **tables) for kw in (10, 9, 7))
    assert [charging_by_deadline_misses_kwh(case) for case in cases] == pytest.approx([0, 1, 3 + 2])


@pytest.mark.parametrize("seed", seeds(2, 28, in_ci=7))
def test_the_optimum_serves_a_mixed_study_in_full(seed):
    assert oracle.optimum(mixed(seed), sharing="none").loses_nothing


def test_a_forced_feature_leaves_the_others_as_they_were():
    drawn, forced = features(7), features(7, outsiders=False, tariffs="same", peaks=True)
    changed = {name for name, value in vars(forced).items() if getattr(drawn, name) != value}
    assert changed == {"outsiders", "tariffs", "peaks"}
    case = mixed(7, outsiders=False, tariffs="same", peaks=True)
    (tariff,) = case["tariff"].values()
    assert (tariff["peak_price"] > 0, oracle.read(case).outsiders) == (True, [])
