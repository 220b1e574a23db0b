"""Flexible demand checked from a run's tables. Each check returns what each interval cost."""

import math

import numpy as np

from support.run_arrays import HOURS, LOST_LOAD_PRICE, SLACK, assert_close, between


def _minutes(clock_time):
    hours, minutes = clock_time.split(":")
    return 60 * int(hours) + int(minutes)


def _wanted_kw(rows):
    return rows.shed_kw + rows.unserved_kw - rows.p_kw


def cycles_kw(device, results, steps):
    """Minute by minute from the ledger of cycles, and so with what runs past the end."""
    by_minute = np.repeat(device["pattern_kw"], device.get("pattern_minutes", 15))
    load_kw, first = np.zeros(15 * (steps + 200)), results.intervals.time[0]
    for cycle in results.cycles[results.cycles.agent == device["name"]].itertuples():
        start = round((cycle.time - first).total_seconds() / 60 + 60 * cycle.delay_h)
        load_kw[start : start + len(by_minute)] += cycle.devices * by_minute
        if cycle.delay_h and "window" in device:
            opens, closes = map(_minutes, device["window"])
            clock = 60 * cycle.time.hour + cycle.time.minute + round(60 * cycle.delay_h)
            assert (clock - opens) % 1440 + len(by_minute) <= (closes - opens - 1) % 1440 + 1
        assert cycle.delay_h <= device.get("max_delay_h", 24 * ("window" in device))
        assert cycle.delay_h == 0 or start + len(by_minute) <= 15 * steps
    return load_kw.reshape(-1, 15).mean(axis=1)


def _appliance(device, rows, run):
    expected_kw = cycles_kw(device, run.results, run.steps)[: run.steps]
    assert_close(_wanted_kw(rows), expected_kw, "the load of the cycles")
    return LOST_LOAD_PRICE * rows.unserved_kw * HOURS


def _curtailable(device, rows, run):
    if "p_kw" in device:
        usual_kw = np.broadcast_to(device["p_kw"], run.steps) * device.get("count", 1)
        controlled = rows.shed_kw / device["depth"] / usual_kw.clip(1e-9)
        days = len(set(run.times.date))
        assert controlled.sum() * HOURS <= device["max_h"] * days + SLACK
    else:
        usual_kw = cycles_kw(device, run.results, run.steps)[: run.steps]
    assert (rows.shed_kw <= device["depth"] * usual_kw + SLACK).all()
    payback_kw = _wanted_kw(rows) - usual_kw
    assert (payback_kw >= -SLACK).all()
    assert payback_kw.sum() <= device.get("payback", 0) * rows.shed_kw.sum() + SLACK
    return (device.get("price", 1) * rows.shed_kw + LOST_LOAD_PRICE * rows.unserved_kw) * HOURS


def _vehicle(device, rows, run):
    count, p_kw, soc = device.get("count", 1), rows.p_kw, rows.soc
    size_kwh, arrival = count * device.get("capacity_kwh", 60), _minutes(device["arrival"])
    since = (60 * run.times.hour + run.times.minute - arrival) % 1440
    stay = (_minutes(device["departure"]) - arrival - 1) % 1440 + 1
    here = since + 15 <= stay
    assert (np.isnan(soc) == ~here).all()
    assert not p_kw[~here].any()
    assert between(
        p_kw / count, -device["charge_kw"] - SLACK, device.get("discharge_kw", 0) + SLACK
    )
    before = np.where(since < 15, 1 - count * device["energy_kwh"] / size_kwh, np.roll(soc, 1))
    moved = -np.where(p_kw > 0, p_kw / 0.9, p_kw * 0.9) * HOURS / size_kwh
    assert_close(soc[1:][here[1:]], (before + moved)[1:][here[1:]], "a vehicle's charge", 1e-9)
    assert (soc[here] <= 1 + SLACK).all()
    leaves = here & (since + 30 > stay)
    assert_close(rows.missed_kwh, np.where(leaves, 1 - soc, 0) * size_kwh, "missed_kwh", 1e-4)
    return (
        p_kw.clip(min=0) * device.get("wear_cost", 0) + LOST_LOAD_PRICE * rows.unserved_kw
    ) * HOURS


def _heat_pump(device, rows, run):
    count, loss, mass = device.get("count", 1), device["loss_kw_per_k"], device["mass_kwh_per_k"]
    assert between(rows.p_kw, -count * device["p_max_kw"] - SLACK, 0)
    indoor_c, outdoor_c = rows.indoor_c, np.asarray(device["outdoor_c"])
    settles_c = outdoor_c - device["cop"] * rows.p_kw / count / loss
    before_c = np.append(21, indoor_c[:-1])
    after_c = settles_c + (before_c - settles_c) * math.exp(-HOURS * loss / mass)
    assert_close(indoor_c, after_c, "indoor_c", 1e-9)
    return LOST_LOAD_PRICE * rows.unserved_kw * HOURS


DEMAND_CHECKS = {
    "appliance": _appliance,
    "curtailable": _curtailable,
    "vehicle": _vehicle,
    "heat_pump": _heat_pump,
}
