"""An audit of a run from its tables and its scenario alone, sharing no code with the simulator."""

import math

import numpy as np
import pytest

from support.demand_audit import DEMAND_CHECKS

HOURS = 0.25
SLACK = 1e-6


def audit(tables, results):
    intervals = results.intervals
    steps = len(intervals)
    by_agent = dict(iter(results.dispatch.groupby("agent")))

    def total(column):
        return sum((rows[column].to_numpy() for rows in by_agent.values()), np.zeros(steps))

    assert total("p_kw") + intervals.grid_kw.to_numpy() == pytest.approx(
        intervals.loss_kw, abs=SLACK
    )
    assert total("heat_kw") == pytest.approx(0, abs=SLACK)
    money = total("payment") + intervals.grid_payment + intervals.operator_balance
    assert money.to_numpy() == pytest.approx(0, abs=1e-9)

    cost = _grid(tables, intervals)
    for kind, check in _CHECKS.items():
        for device in tables.get(kind, []):
            rows = by_agent[device["name"]]
            own_cost = check(device, rows, intervals, tables)
            assert rows.cost.to_numpy() == pytest.approx(own_cost, abs=SLACK), device["name"]
            cost += own_cost.sum()
    for kind, check in DEMAND_CHECKS.items():
        for device in tables.get(kind, []):
            cost += check(device, by_agent[device["name"]], results)
    assert results.summary["total_cost"] == pytest.approx(cost, abs=SLACK)
    assert results.bills.payment.sum() == pytest.approx(0, abs=1e-9)
    for bill in results.bills.query("kind == 'load'").itertuples():
        paid = next(load for load in tables["load"] if load["name"] == bill.agent).get("shed")
        shed_cost = bill.cost - 10 * bill.unserved_kwh
        assert bill.shedding == pytest.approx(shed_cost if paid else 0, abs=SLACK)

    _order_books(results)
    summary = results.summary
    shares = summary["consumer_surplus"] + summary["producer_surplus"] + summary["operator_balance"]
    assert shares == pytest.approx(summary["welfare"], abs=SLACK)
    if tables["market"]["clearing"] == "bilateral":
        _ledger(results)

    held = intervals[~intervals.status.isin(["violation", "diverged"])]
    assert not (held.v_min_pu < 0.95 - 1e-9).any()
    assert not (held.v_max_pu > 1.05 + 1e-9).any()
    assert not (held.max_loading > 1 + 1e-9).any()
    assert held[held.supply != "grid"].grid_kvar.to_numpy() == pytest.approx(0, abs=SLACK)


def _order_books(results):
    """What each agent had accepted, plus its redispatch, is its award."""
    bids, dispatch = results.bids.query("agent != 'grid'"), results.dispatch
    assert (bids.accepted_kw <= bids.p_max_kw + SLACK).all()
    signed = bids.accepted_kw * np.where(bids.item.isin(["offer", "discharge"]), 1, -1)
    accepted = signed.groupby([bids.time, bids.agent]).sum()
    cleared = dispatch.set_index(["time", "agent"]).eval("p_kw - redispatch_kw - imbalance_kw")
    assert cleared.sub(accepted, fill_value=0).to_numpy() == pytest.approx(0, abs=SLACK)


def _ledger(results):
    """Each agent's trades add up to its energy and to its bill for energy."""
    trades, bills = results.trades, results.bills.set_index("agent")
    assert (trades.energy_kwh > 0).all()
    assert (trades.seller != trades.buyer).all()
    for column, billed in (("energy_kwh", "energy_kwh"), ("amount", "energy")):
        sold, bought = (trades.groupby(side)[column].sum() for side in ("seller", "buyer"))
        net = sold.sub(bought, fill_value=0).reindex(bills.index, fill_value=0)
        assert net.tolist() == pytest.approx(bills[billed].tolist(), abs=1e-5)


def _grid(tables, intervals):
    grid, grid_kw = tables.get("grid"), intervals.grid_kw.to_numpy()
    if grid is None:
        assert (grid_kw == 0).all()
        return 0.0
    assert (np.abs(grid_kw) <= grid.get("limit_kw", math.inf)).all()
    assert tables["market"].get("mode") != "good-citizen" or (grid_kw >= 0).all()
    connected = (intervals.supply == "grid").to_numpy()
    assert not grid_kw[~connected].any()
    price = np.where(grid_kw > 0, grid["buy_price"], grid.get("sell_price", grid["buy_price"]))
    paid = (
        (price * grid_kw + grid.get("reactive_price", 0) * intervals.grid_kvar) * HOURS * connected
    )
    paid += intervals.imbalance_cost
    assert intervals.grid_payment.to_numpy() == pytest.approx(paid, abs=1e-9)
    return paid.sum()


def _reactive(device, rows, size_kw):
    q_kvar = rows.q_kvar.to_numpy()
    assert (np.hypot(rows.p_kw, q_kvar) <= device.get("rating_kva", size_kw / 0.9) + SLACK).all()
    assert (np.abs(q_kvar) <= device.get("q_max_kvar", math.inf) + SLACK).all()
    cost = device.get("reactive_cost", {})
    return (cost.get("a", 0) * q_kvar**2 + cost.get("b", 0) * np.abs(q_kvar)) * HOURS


def _source(device, rows, intervals, tables):
    p_kw, on = rows.p_kw.to_numpy(), rows.on.to_numpy() == 1
    available_kw = device["p_max_kw"] * np.asarray(device.get("available", 1.0))
    if tables.get("outage"):
        assert (rows.highest_kw <= available_kw + 1e-9).all()
        available_kw = rows.highest_kw.to_numpy()
    p_min_kw, was_on = device.get("p_min_kw", 0), device.get("initially_on", False)
    lag_h = device.get("start_lag_s", 0) / 3600
    share = 1 - lag_h / HOURS * (1 - math.exp(-HOURS / lag_h)) if lag_h else 1
    delivered_kw, p_kw = p_kw, p_kw / np.where(np.append(was_on, on[:-1]), 1, share)
    if "capability" in device:
        most_kvar = np.interp(delivered_kw, *np.transpose(device["capability"]))
        assert rows.q_kvar.between(device["q_min_kvar"] - SLACK, most_kvar + SLACK).all()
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
    too_fast = on & (p_kw < np.minimum(before_kw - ramp_kw, available_kw) - SLACK)
    assert not too_fast.any()
    tripped = ~on & (before_kw > max(ramp_kw, p_min_kw) + SLACK)
    tripped &= (available_kw >= p_min_kw) & (available_kw > 0)
    assert not intervals.status[tripped].isin(["ok", "redispatched", "secured"]).any()

    cost, p_kw = device["cost"], delivered_kw
    per_kwh = np.interp(p_kw, *np.transpose(cost["curve"])) if "curve" in cost else 0
    hourly = cost.get("a", 0) * p_kw**2 + (cost.get("b", 0) + per_kwh) * p_kw + cost.get("c", 0)
    carbon_price = tables["market"].get("emission_price_per_kg", {}).get("co2", 0)
    carbon_kg = device.get("emissions_g_per_kwh", {}).get("co2", 0) / 1000
    hourly += (device.get("maintenance_cost", 0) + carbon_price * carbon_kg) * p_kw
    own_cost = hourly * on * HOURS + _starts(device, on, available_kw, intervals.status)
    own_cost += _reactive(device, rows, device["p_max_kw"])
    fee = 0.02 * HOURS * rows.imbalance_kw.abs()
    assert (rows.payment + fee >= own_cost - SLACK).all(), "a truthful seller never makes a loss"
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
            assert status[time] not in ("ok", "redispatched", "secured")
    assert on[switches].sum() <= device.get("max_starts_per_day", math.inf)
    return costs


def _auxiliary_load(device, rows, intervals, tables):
    assert rows.p_kw.between(-device["p_max_kw"], 0).all()
    assert not rows.q_kvar.any()
    return np.zeros(len(rows))


def _storage(device, rows, intervals, tables):
    p_kw, soc = rows.p_kw.to_numpy(), rows.soc.to_numpy()
    before = np.append(device["soc"], soc[:-1])
    assert ((p_kw >= -device["charge_kw"]) & (p_kw <= device["discharge_kw"])).all()
    stored_kwh = -np.where(p_kw > 0, p_kw / 0.95, p_kw * 0.95) * HOURS
    assert (soc - before) * device["capacity_kwh"] == pytest.approx(stored_kwh, abs=1e-9)
    assert (soc >= np.minimum(before, device["soc_min"]) - 1e-12).all()
    assert (soc <= np.maximum(before, device["soc_max"]) + 1e-12).all()
    size_kw = max(device["charge_kw"], device["discharge_kw"])
    return p_kw.clip(min=0) * HOURS * device["wear_cost"] + _reactive(device, rows, size_kw)


def _load(device, rows, intervals, tables):
    demand_kw = np.asarray(device["p_kw"])
    assert (rows.shed_kw + rows.unserved_kw - rows.p_kw).to_numpy() == pytest.approx(
        demand_kw, abs=SLACK
    )
    assert ((rows.p_kw <= 0) & (rows.unserved_kw >= 0)).all()
    ratio = math.tan(math.acos(device.get("power_factor", 1)))
    assert rows.q_kvar.to_numpy() == pytest.approx(ratio * rows.p_kw.to_numpy(), abs=1e-9)
    # Every way to shed whole blocks, as its share of the load and its cost per kWh of load.
    choices = [(0.0, 0.0)]
    for block in device.get("bids", []) + device.get("shed", []):
        choices += [(s + block["share"], c + block["share"] * block["price"]) for s, c in choices]
    shares, costs = np.transpose(choices)
    if tables.get("outage"):
        # Relays take their share of a load before it bids.
        cut = rows.unserved_kw.to_numpy() > 0
        shed_cost = np.where(cut, rows.cost / HOURS - 10 * rows.unserved_kw, 0)
        assert (shed_cost <= costs.max() * demand_kw + SLACK).all()
        rows = rows.assign(shed_kw=rows.shed_kw * ~cut)
    else:
        shed_cost = 0
    misfit = np.abs(np.outer(demand_kw, shares) - rows.shed_kw.to_numpy()[:, None])
    assert (misfit.min(axis=1) < SLACK).all(), "blocks are all or nothing"
    shed_cost += costs[misfit.argmin(axis=1)] * demand_kw
    return (shed_cost + 10 * rows.unserved_kw.to_numpy()) * HOURS


def _boiler(device, rows, intervals, tables):
    assert rows.heat_kw.between(0, device["heat_max_kw"]).all()
    return rows.heat_kw.to_numpy() * device["cost_per_kwh"] * HOURS


def _heat_load(device, rows, intervals, tables):
    return (device["heat_kw"] + rows.heat_kw.to_numpy()) * HOURS


_CHECKS = {
    "source": _source,
    "storage": _storage,
    "load": _load,
    "auxiliary_load": _auxiliary_load,
    "boiler": _boiler,
    "heat_load": _heat_load,
}
