import numpy as np
import pytest
from scipy.optimize import linprog

from mgcc.market.flexibility.envelopes import battery_envelopes
from mgcc.market.flexibility.storage_value import TAKING, Outlook, battery_curve, price_between


def best_profit(battery, prices, stored_kwh, closing_value):
    """The same problem as a linear programme over each step's charging and discharging."""
    steps = len(prices)
    change = np.hstack([np.eye(steps) * 0.9, np.eye(steps) / -0.8]) / 4
    level = np.cumsum(change, axis=0)
    earned = np.concatenate([-prices, prices - battery.wear_cost]) / 4 + closing_value * level[-1]
    solution = linprog(
        -earned,
        A_ub=np.vstack([level, -level]),
        b_ub=[battery.highest_kwh - stored_kwh] * steps + [stored_kwh] * steps,
        bounds=[(0, battery.charge_kw)] * steps + [(0, battery.discharge_kw)] * steps,
    )
    return closing_value * stored_kwh - solution.fun


@pytest.mark.parametrize("seed", range(15))
def test_the_value_of_stored_energy_matches_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    prices = rng.uniform(0.02, 0.4, 30)
    settings = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "wear_cost": 0.01}
    settings |= {"charge_kw": rng.uniform(2, 30), "discharge_kw": rng.uniform(2, 30)}
    envelope = battery_envelopes(0.25, settings | {"usable_kwh": 10.0})
    battery, ahead = envelope[0], np.append(0.2, prices)  # the curve is that after one interval
    outlook = Outlook(np.zeros(31), ahead, ahead)
    curve = battery_curve(envelope, outlook, (5.0, 0.1, 0.1))
    low, high = np.sort(rng.uniform(0, 10, 2))
    gain = best_profit(battery, prices, high, 0.1) - best_profit(battery, prices, low, 0.1)
    bought_kwh = (high - low) / 0.9
    assert price_between(battery, TAKING, curve, low, high) * bought_kwh == pytest.approx(
        gain, abs=1e-6
    )
