"""Features work together: a combination keeps every balance, or is refused with a reason."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from mgcc.market.billing.sharing import SHARING_RULES
from mgcc.market.rules.table import RULES
from mgcc.runs import InputError, load_scenario, run
from mgcc.runs.results import recorded
from support.audit import audit
from support.household_audit import TARIFFS, with_households
from support.local_control_audit import audit_local_control, with_local_control
from support.run_arrays import HOURS
from support.scenarios import (
    battery,
    load,
    random_tables,
    source,
    with_flexible_demand,
    with_outages,
)
from support.seeds import in_tiers

CHARGE = {"soc": 0.5, "soc_min": 0.1, "soc_max": 0.9, "wear_cost": 0.01}
SWITCHES = (
    *("grid", "outage", "storage", "heat", "flexible", "sessions", "local_control"),
    *("group", "capital", "size_0"),
)
CHOICES = {
    "clearing": list(RULES),
    "pricing": ["uniform", "pay-as-bid", "nodal"],
    "phases": [0, 1, 3],  # 0 for no feeder
    "forecast": ["perfect", "persistence", "linear"],
    "look_ahead": ["auto", "plan", "prices"],
    "sharing": [None, "none", "market", "afterwards"],  # None for no households
    "tariff": [None, *TARIFFS],
    **dict.fromkeys(SWITCHES, (False, True)),
}


def reason_to_refuse(case):
    if case["clearing"] == "bilateral" and case["pricing"] != "uniform":
        return "bilateral deals have prices of their own"
    if case["phases"] == 3 and not case["grid"]:
        return "needs a .grid."
    if case["phases"] == 3 and case["pricing"] == "nodal":
        return "for a balanced feeder"
    if case["phases"] == 3 and case["outage"]:
        return "phases"
    return None


def random_cases(seed):
    """A tariff counts only with households, and local control only on a feeder."""
    rng = np.random.default_rng(seed)
    for picks in rng.integers(0, list(map(len, CHOICES.values())), (3000, len(CHOICES))).tolist():
        case = {key: own[pick] for (key, own), pick in zip(CHOICES.items(), picks, strict=True)}
        case["tariff"] = case["sharing"] and (case["tariff"] or "flat")
        case["local_control"] &= case["phases"] > 0
        yield case


def covering_cases(seed):
    """Each pair of choices that can run together does so at least once. Then some refusals."""
    every = list(random_cases(seed))
    runnable = [
        (own, set(combinations(own.items(), 2))) for own in every if not reason_to_refuse(own)
    ]
    left = set().union(*(pairs for _, pairs in runnable))
    while left:
        runnable = [own for own in runnable if not left.isdisjoint(own[1])]
        case, pairs = max(runnable[:300], key=lambda own: len(own[1] & left))
        left -= pairs
        yield case
    yield from {reason_to_refuse(own): own for own in every if reason_to_refuse(own)}.values()


def tables_of(case, seed):
    """The scenario in the plain terms that the audit knows."""
    tables = random_tables(seed, case["clearing"], feeder=case["phases"], steps=5)
    bus = {"bus": "1"} if case["phases"] else {}
    diesel = source("diesel", 40, 0.15, c=0.5, kind="diesel", heat_ratio=1.2, **bus)
    tables["source"].append(diesel)
    tables["load"].append(load([9, 14, 11, 20, 6], "flats", **bus))
    tables["storage"] = [*tables["storage"], battery(**CHARGE, **bus)] * case["storage"]
    tables["heat_load"] = [{"name": "pool", "heat_kw": [10, 30, 0, 20, 5]}] * case["heat"]
    tables["market"] |= {"pricing": case["pricing"], "look_ahead": case["look_ahead"]}
    tables["market"]["salhe"] = {"evaluations": 200}
    tables["forecast"] = {"method": case["forecast"]}
    grid = tables.pop("grid", {"buy_price": 0.2})
    tables |= {"grid": grid} if case["grid"] else {}
    if case["phases"] == 3:
        tables["feeder"] |= {"phases": 3, "zero_sequence_ratio": 4}
        tables["load"][-1]["phase"] = "b"
    if case["group"]:  # enough with one policy to bid as a group
        greedy = {"policy": "markup", "policy_params": {"margin": 0.2}, "kind": "wind", **bus}
        tables["source"] += [source(f"mill{i}", 2, 0.03 * (i + 1), **greedy) for i in range(5)]
    tables = with_flexible_demand(tables, seed) if case["flexible"] else tables
    if case["sessions"]:
        stay = {"arrival": "00:15", "departure": "01:00", "energy_kwh": 4, "charge_kw": 11}
        tables["vehicle"] = [*tables.get("vehicle", []), {"name": "taxi", **stay, **bus}]
    tables = with_local_control(tables, seed) if case["local_control"] else tables
    if sharing := case["sharing"]:
        rule = list(SHARING_RULES)[seed % len(SHARING_RULES)]
        tables = with_households(
            tables, seed, rule if sharing == "afterwards" else sharing, case["tariff"]
        )
    return with_outages(tables, seed) if case["outage"] else tables


def overrides_of(case, tables):
    """Other ways to say what the tables do, and additions that may change no dispatch."""
    overrides = {}
    if case["sessions"]:
        session = {"arrival": "2025-06-02 00:15", "departure": "2025-06-02 01:00", "energy_kwh": 4}
        overrides |= {f"vehicle.taxi.{key}": None for key in session}
        overrides["vehicle.taxi.sessions"] = [session]
    if case["size_0"]:
        spare = battery("spare", bus="1", capital={"fixed": 1e6, "life_years": 1})
        outage = {"of": "spare", "start": "2025-06-02 00:00", "duration_h": 1}
        overrides |= {"storage": [*tables["storage"], spare], "storage.sp*.size_kwh": 0}
        overrides["outage"] = [*tables.get("outage", []), outage]
        if case["sharing"]:
            overrides["household.home0.devices"] = [*tables["household"][0]["devices"], "spare"]
    if case["capital"]:
        overrides["source.diesel.cost"] = {}
        overrides["source.diesel.fuel"] = {"price": 0.5, "b": 0.3, "c": 1}
        overrides["source.diesel.capital"] = {"per_kw": 219, "life_years": 1}
        overrides["economics.discount_rate"] = 0.1
    return overrides


def audit_economics(case, results):
    summary, (month,) = results.summary, results.monthly.to_dict("records")
    assert summary["capital_cost"] == pytest.approx(1.1 * 5 * HOURS * case["capital"])
    if case["capital"]:
        diesel = results.dispatch[results.dispatch.agent == "diesel"]
        fuel = (0.3 * diesel.p_kw + diesel.on).sum() * HOURS
        assert results.bills.set_index("agent").fuel["diesel"] == pytest.approx(fuel)
    if summary["load_kwh"] > 0:
        whole = summary["total_cost"] - summary["stored_value"] + summary["capital_cost"]
        assert summary["cost_per_kwh"] * summary["load_kwh"] == pytest.approx(whole)
    for name in month.keys() & summary.keys():
        expected = np.nan if summary[name] is None else summary[name]
        assert month[name] == pytest.approx(expected, abs=1e-9, nan_ok=True), name
    renewable_kwh = sum(summary["generation_kwh"].get(kind, 0) for kind in ("pv", "wind"))
    assert 0 <= (summary["renewable_share"] or 0) <= (renewable_kwh > 0)


def check(case, seed):
    """Returns the results, unless the case is refused."""
    tables = tables_of(case, seed)
    if reason := reason_to_refuse(case):
        with pytest.raises(InputError, match=reason):
            load_scenario(tables)
        return None
    results = run(load_scenario(tables, overrides_of(case, tables)))
    audit(tables, results)
    audit_economics(case, results)
    if case["local_control"] and case["phases"] == 1:
        audit_local_control(tables, results)
    return results


def name_of(own):
    if isinstance(own, dict):
        return "-".join(key if value is True else str(value) for key, value in own.items() if value)
    return None


CASES = list(covering_cases(0))


@pytest.mark.parametrize(("seed", "case"), in_tiers(list(enumerate(CASES, 7000)), 1), ids=name_of)
def test_it_balances_or_is_refused(seed, case):
    check(case, seed)


@pytest.mark.parametrize(
    ("seed", "case"), in_tiers(list(enumerate(CASES, 17000)), 0, in_ci=5), ids=name_of
)
def test_it_does_so_with_other_devices_and_when_streamed(seed, case, tmp_path, monkeypatch):
    if results := check(case, seed):
        monkeypatch.setattr(recorded, "CHUNK_STEPS", 3)
        streamed = run(results.scenario, out=tmp_path)
        for name in ("bills", "monthly", "households"):
            pd.testing.assert_frame_equal(getattr(streamed, name), getattr(results, name))
