"""An audit of a run from its tables and its scenario alone, sharing no code with the simulator."""

import math

import numpy as np

from support.bill_audit import audit_bills
from support.demand_audit import DEMAND_CHECKS
from support.household_audit import audit_households
from support.run_arrays import HOURS, LOST_LOAD_PRICE, SLACK, RunArrays, assert_close, between

HELD = ("ok", "redispatched", "secured")  # statuses in which no unit was forced to stop


def audit(tables, results):
    run = RunArrays(tables, results)
    intervals, dispatch = run.intervals, run.dispatch
    assert_close(dispatch.p_kw.sum(axis=1) + intervals.grid_kw, intervals.loss_kw, "power")
    assert_close(dispatch.heat_kw.sum(axis=1), 0, "heat")
    _exchange(tables, intervals)

    costs = np.zeros(dispatch.cost.shape)
    for kind, check in (_CHECKS | DEMAND_CHECKS).items():
        for device, column in run.devices(kind):
            costs[:, column] = check(device, run.rows(column), run)
    assert_close(dispatch.cost, costs, f"the cost of {run.names}")
    if tables.get("household"):
        audit_households(run)
    else:
        _order_books(run)
        if tables["market"]["clearing"] == "bilateral":
            _ledger(run)
        audit_bills(run)
        _totals(run)

    held = ~np.isin(intervals.status, ["violation", "diverged"])
    assert not (intervals.v_min_pu[held] < 0.95 - 1e-9).any()
    assert not (intervals.v_max_pu[held] > 1.05 + 1e-9).any()
    assert not (intervals.max_loading[held] > 1 + 1e-9).any()
    assert_close(intervals.grid_kvar[held & (intervals.supply != "grid")], 0, "an island's kvar")


def _totals(run):
    """Once each cost and payment is known to be right, so must be all that adds them up."""
    intervals, dispatch, bills, summary = (
        run.intervals,
        run.dispatch,
        run.bills,
        run.results.summary,
    )
    grid_payment = intervals.grid_payment
    assert_close(intervals.cost, dispatch.cost.sum(axis=1) + grid_payment, "an interval's cost")
    unserved_kw, sold_kw = dispatch.unserved_kw.sum(axis=0), dispatch.p_kw.clip(min=0).sum(axis=0)
    sold_kw = np.append(sold_kw, [intervals.grid_kw.clip(min=0).sum(), 0])
    net_kw = [*dispatch.p_kw.sum(axis=0), intervals.grid_kw.sum(), -intervals.loss_kw.sum()]
    by_agent = {
        "cost": [*dispatch.cost.sum(axis=0), grid_payment.sum(), 0],
        "profit": bills.payment - bills.cost,
        "energy_kwh": np.multiply(net_kw, HOURS),
        "heat_kwh": np.append(dispatch.heat_kw.sum(axis=0), [0, 0]) * HOURS,
        "unserved_kwh": np.append(unserved_kw, [0, 0]) * HOURS,
        "market_share": sold_kw / (sold_kw.sum() or 1),
    }
    for name, expected in by_agent.items():
        assert_close(getattr(bills, name), expected, f"{name} of {bills.agent}")
    producers = run.among("source", "storage", "boiler")
    shares = summary["consumer_surplus"] + summary["producer_surplus"] + summary["operator_balance"]
    assert_close(summary["total_cost"], intervals.cost.sum(), "total_cost")
    assert_close(summary["producer_surplus"], bills.profit[:-2] @ producers, "producer_surplus")
    assert_close(summary["welfare"], shares, "welfare")


def _order_books(run):
    """What each agent had accepted, plus its redispatch, is its award."""
    bids, dispatch = run.bids, run.dispatch
    own = bids.agent != "grid"
    assert (bids.accepted_kw <= bids.p_max_kw + SLACK)[own].all()
    signed_kw = bids.accepted_kw * np.where(np.isin(bids.item, ["offer", "discharge"]), 1, -1)
    accepted_kw = np.zeros(dispatch.p_kw.shape)
    np.add.at(accepted_kw, (bids.step[own], bids.column[own]), signed_kw[own])
    cleared_kw = dispatch.p_kw - dispatch.redispatch_kw - dispatch.imbalance_kw
    if hasattr(dispatch, "volt_watt_kw"):
        cleared_kw += dispatch.volt_watt_kw + dispatch.reactive_priority_kw
        if run.tables.get("forecast", {}).get("method", "perfect") != "perfect":
            # The table has what the curves really cut, and not what they were expected to.
            units = run.among("source", "storage")
            cleared_kw[:, units] = accepted_kw[:, units]
    assert_close(cleared_kw, accepted_kw, "what was accepted")


def _ledger(run):
    """Each agent's trades add up to its energy and to its bill for energy."""
    trades, agents = run.trades(), len(run.column)
    assert (trades.energy_kwh > 0).all()
    assert (trades.seller != trades.buyer).all()
    sides = run.columns_of(trades.seller), run.columns_of(trades.buyer)
    for traded, billed in ((trades.energy_kwh, "energy_kwh"), (trades.amount, "energy")):
        sold, bought = (np.bincount(side, traded, agents) for side in sides)
        assert_close(getattr(run.bills, billed), sold - bought, f"the traded {billed}", 1e-5)


def _exchange(tables, intervals):
    grid, grid_kw = tables.get("grid", {"limit_kw": 0}), intervals.grid_kw
    assert (np.abs(grid_kw) <= grid.get("limit_kw", math.inf)).all()
    assert tables["market"].get("mode") != "good-citizen" or (grid_kw >= 0).all()
    assert not grid_kw[intervals.supply != "grid"].any()


def _reactive(device, rows, size_kw):
    q_kvar = rows.q_kvar
    assert (np.hypot(rows.p_kw, q_kvar) <= device.get("rating_kva", size_kw / 0.9) + SLACK).all()
    assert (np.abs(q_kvar) <= device.get("q_max_kvar", math.inf) + SLACK).all()
    cost = device.get("reactive_cost", {})
    return (cost.get("a", 0) * q_kvar**2 + cost.get("b", 0) * np.abs(q_kvar)) * HOURS


def _source(device, rows, run):
    tables, status = run.tables, run.intervals.status
    p_kw, on = rows.p_kw, rows.on == 1
    available_kw = device["p_max_kw"] * np.asarray(device.get("available", 1.0))
    if tables.get("outage"):
        assert (rows.highest_kw <= available_kw + 1e-9).all()
        available_kw = rows.highest_kw
    p_min_kw, was_on = device.get("p_min_kw", 0), device.get("initially_on", False)
    lag_h = device.get("start_lag_s", 0) / 3600
    share = 1 - lag_h / HOURS * (1 - math.exp(-HOURS / lag_h)) if lag_h else 1
    delivered_kw, p_kw = p_kw, p_kw / np.where(np.append(was_on, on[:-1]), 1, share)
    if "capability" in device:
        most_kvar = np.interp(delivered_kw, *np.transpose(device["capability"]))
        assert between(rows.q_kvar, device["q_min_kvar"] - SLACK, most_kvar + SLACK)
    assert not p_kw[~on].any()
    assert not rows.q_kvar[~on].any()
    assert (p_kw[on] >= p_min_kw - 1e-9).all()
    assert (p_kw <= available_kw + 1e-9).all()
    assert (rows.heat_kw <= device.get("heat_ratio", 0) * p_kw + SLACK).all()

    ramp_kw, before_kw = (
        device.get("ramp_kw_per_h", math.inf) * HOURS,
        np.append(p_min_kw * was_on, p_kw[:-1]),
    )
    assert (p_kw <= np.maximum(before_kw + ramp_kw, p_min_kw) + SLACK).all()
    cut = getattr(rows, "volt_watt_kw", 0) + getattr(rows, "reactive_priority_kw", 0 * p_kw) > 0
    too_fast = on & (p_kw < np.minimum(before_kw - ramp_kw, available_kw) - SLACK)
    assert not (too_fast & ~cut).any()
    tripped = ~on & (before_kw > max(ramp_kw, p_min_kw) + SLACK)
    tripped &= (available_kw >= p_min_kw) & (available_kw > 0)
    assert not np.isin(status[tripped], HELD).any()

    cost, p_kw = device["cost"], delivered_kw
    per_kwh = np.interp(p_kw, *np.transpose(cost["curve"])) if "curve" in cost else 0
    hourly = cost.get("a", 0) * p_kw**2 + (cost.get("b", 0) + per_kwh) * p_kw + cost.get("c", 0)
    carbon_price = tables["market"].get("emission_price_per_kg", {}).get("co2", 0)
    carbon_kg = device.get("emissions_g_per_kwh", {}).get("co2", 0) / 1000
    hourly += (device.get("maintenance_cost", 0) + carbon_price * carbon_kg) * p_kw
    own_cost = hourly * on * HOURS + _starts(device, on, available_kw, status)
    own_cost += _reactive(device, rows, device["p_max_kw"])
    fee = 0.02 * HOURS * np.abs(rows.imbalance_kw)
    if device.get("policy_params", {}).get("margin", 0) >= 0 and not tables.get("household"):
        assert (rows.payment + fee >= own_cost - SLACK).all(), "asking its cost, it makes no loss"
    return own_cost


def _starts(device, on, available_kw, status):
    """Checks the up and down times and the cap on starts, and returns what the starts cost."""
    able = np.broadcast_to(
        (available_kw >= device.get("p_min_kw", 0)) & (available_kw > 0), on.shape
    )
    costs, switched = np.zeros(len(on)), -math.inf
    switches = np.flatnonzero(on != np.append(device.get("initially_on", False), on[:-1]))
    for time in switches:
        since_h, switched = (time - switched) * HOURS, time
        if on[time]:
            assert since_h >= device.get("min_down_h", 0)
            cooled = 1 - math.exp(-since_h / device.get("cooling_h", 1))
            costs[time] = device.get("start_cost", 0) + device.get("cold_start_cost", 0) * cooled
        elif since_h < device.get("min_up_h", 0) and able[time]:
            assert status[time] not in HELD
    assert on[switches].sum() <= device.get("max_starts_per_day", math.inf)
    return costs


def _auxiliary_load(device, rows, run):
    assert between(rows.p_kw, -device["p_max_kw"], 0)
    assert not rows.q_kvar.any()
    return 0.0


def _storage(device, rows, run):
    p_kw, soc = rows.p_kw, rows.soc
    before = np.append(device["soc"], soc[:-1])
    assert ((p_kw >= -device["charge_kw"]) & (p_kw <= device["discharge_kw"])).all()
    stored_kwh = -np.where(p_kw > 0, p_kw / 0.95, p_kw * 0.95) * HOURS
    assert_close((soc - before) * device["capacity_kwh"], stored_kwh, "what was stored", 1e-9)
    assert (soc >= np.minimum(before, device["soc_min"]) - 1e-12).all()
    assert (soc <= np.maximum(before, device["soc_max"]) + 1e-12).all()
    size_kw = max(device["charge_kw"], device["discharge_kw"])
    return p_kw.clip(min=0) * HOURS * device["wear_cost"] + _reactive(device, rows, size_kw)


def _load(device, rows, run):
    demand_kw = np.asarray(device["p_kw"])
    assert_close(rows.shed_kw + rows.unserved_kw - rows.p_kw, demand_kw, "the demand")
    assert ((rows.p_kw <= 0) & (rows.unserved_kw >= 0)).all()
    ratio = math.tan(math.acos(device.get("power_factor", 1)))
    assert_close(rows.q_kvar, ratio * rows.p_kw, "a load's kvar", 1e-9)
    # Every way to shed whole blocks, as its share of the load and its cost per kWh of load.
    choices = [(0.0, 0.0)]
    for block in device.get("bids", []) + device.get("shed", []):
        choices += [(s + block["share"], c + block["share"] * block["price"]) for s, c in choices]
    shares, costs = np.transpose(choices)
    shed_kw, shed_cost = rows.shed_kw, 0
    if run.tables.get("outage"):
        # Relays take their share of a load before it bids.
        cut = rows.unserved_kw > 0
        shed_cost = np.where(cut, rows.cost / HOURS - LOST_LOAD_PRICE * rows.unserved_kw, 0)
        assert (shed_cost <= costs.max() * demand_kw + SLACK).all()
        shed_kw = shed_kw * ~cut
    misfit = np.abs(np.outer(demand_kw, shares) - shed_kw[:, None])
    assert (misfit.min(axis=1) < SLACK).all(), "blocks are all or nothing"
    shed_cost += costs[misfit.argmin(axis=1)] * demand_kw
    return (shed_cost + LOST_LOAD_PRICE * rows.unserved_kw) * HOURS


def _boiler(device, rows, run):
    assert between(rows.heat_kw, 0, device["heat_max_kw"])
    return rows.heat_kw * device["cost_per_kwh"] * HOURS


def _heat_load(device, rows, run):
    return (device["heat_kw"] + rows.heat_kw) * HOURS


_CHECKS = {
    "source": _source,
    "storage": _storage,
    "load": _load,
    "auxiliary_load": _auxiliary_load,
    "boiler": _boiler,
    "heat_load": _heat_load,
}
