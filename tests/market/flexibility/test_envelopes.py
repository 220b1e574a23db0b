"""The plans of vehicles and heat pumps against a linear programme."""

import numpy as np
import pytest
from scipy.optimize import linprog

from mgcc.market.book import STORE
from mgcc.market.flexibility.envelopes import ENVELOPE, Expected, bid_in_turn, enter_room
from mgcc.market.flexibility.storage_value import Outlook
from support.seeds import seeds


@pytest.mark.parametrize("seed", seeds(1, 60))
def test_a_plan_costs_what_the_optimum_does(seed):
    rng, steps = np.random.default_rng(seed), 14
    envelope = np.zeros(steps, ENVELOPE)
    envelope["hours"], envelope["decay"], envelope["drift_kwh"] = (
        0.25,
        rng.choice([1, 0.9]),
        -rng.random(steps),
    )
    envelope["stored_h"], envelope["drawn_h"] = rng.uniform(0.15, 0.25, steps), 0.28
    envelope["charge_kw"], envelope["discharge_kw"] = 11, rng.choice([0, 6])
    envelope["lowest_kwh"], envelope["highest_kwh"], envelope["keep_kwh"] = (
        rng.uniform(0, 1, steps),
        6,
        3,
    )
    if seed % 2:
        envelope["decay"][8], envelope["drift_kwh"][8] = (
            0,
            1,
        )  # it leaves, and comes back nearly empty
    sell, gap_kw = rng.uniform(0, 0.2, steps), rng.uniform(-8, 8, steps)
    buy = sell + rng.uniform(0, 0.2, steps)
    plans, stores = np.zeros((1, steps)), np.zeros(1, STORE)
    envelope["wear_cost"] = 0.01
    expected = Expected(Outlook(gap_kw, buy, sell), np.zeros(steps), 0.0, 5.0)
    bid_in_turn(envelope[None], np.array([2.0]), expected, plans, stores)

    # Charging, discharging, import, export and the level, each by interval.
    one, none = np.eye(steps), np.zeros((steps, steps))
    levels = one - np.diag(envelope["decay"][1:], -1)
    rows = np.block(
        [
            [-np.diag(envelope["stored_h"]), np.diag(envelope["drawn_h"]), none, none, levels],
            [-one, one, one, -one, none],
        ]
    )
    sides = np.append(envelope["drift_kwh"] + 2 * envelope["decay"][0] * one[0], gap_kw)
    lowest = np.append(envelope["lowest_kwh"][:-1], 3)
    bounds = (
        [(0, 11)] * steps + [(0, envelope["discharge_kw"][0])] * steps + [(0, None)] * 2 * steps
    )
    costs = np.concatenate([none[0], none[0] + 0.01, buy, -sell, none[0]])
    best = linprog(costs, A_eq=rows, b_eq=sides, bounds=bounds + [(low, 6) for low in lowest])
    exchange_kw = gap_kw + plans[0]
    cost = exchange_kw @ np.where(exchange_kw > 0, buy, sell) - 0.01 * plans[0].clip(max=0).sum()
    assert cost == pytest.approx(best.fun, abs=1e-6)
    assert stores["charge_price"] < stores["discharge_price"]


@pytest.mark.parametrize("seed", seeds(1, 10))
def test_what_a_device_must_take_now_is_the_least_that_a_linear_programme_allows(seed):
    rng, count, steps = np.random.default_rng(seed), 30, 12
    envelopes = np.zeros((count, steps), ENVELOPE)
    envelopes["hours"] = envelopes["stored_h"] = envelopes["drawn_h"] = 1.0
    envelopes["decay"] = rng.choice([1, 0.9], (count, 1))
    envelopes["drift_kwh"] = -rng.uniform(0, 2.5, (count, steps))
    envelopes["charge_kw"] = rng.uniform(1, 3.5, (count, steps))
    envelopes["lowest_kwh"] = rng.uniform(0, 3, (count, steps))
    envelopes["highest_kwh"], envelopes["keep_kwh"] = rng.choice([5, 20], (count, 1)), 4
    levels_kwh, stores = rng.uniform(2, 4, count), np.zeros(count, STORE)
    enter_room(envelopes, 0, steps, levels_kwh, stores)

    needs_kw, one = [], np.eye(steps)
    for envelope, level_kwh, store in zip(envelopes, levels_kwh, stores, strict=True):
        # The charging and the level, each by interval.
        rows = np.hstack([-one, one - np.diag(envelope["decay"][1:], -1)])
        sides = envelope["drift_kwh"] + level_kwh * envelope["decay"][0] * one[0]
        lowest = np.append(np.zeros(steps), [*envelope["lowest_kwh"][:-1], 4])
        bounds = np.column_stack([lowest, [*envelope["charge_kw"], *envelope["highest_kwh"]]])
        least = linprog(np.eye(2 * steps)[0], A_eq=rows, b_eq=sides, bounds=bounds)
        if least.success:
            assert -store["spare_kw"] == pytest.approx(least.fun, abs=1e-7)
            needs_kw.append(least.fun)
    assert np.count_nonzero(needs_kw) >= 2
