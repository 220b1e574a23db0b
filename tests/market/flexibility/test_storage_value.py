import numpy as np
import pytest
from scipy.optimize import linprog

from mgcc.market.flexibility.storage_value import Battery, Outlook, mean_value, value_curve


def best_profit(battery, prices, stored_kwh, closing_value):
    """The same problem as a linear programme over each step's charging and discharging."""
    steps = len(prices)
    change = np.hstack([np.eye(steps) * 0.9, np.eye(steps) / -0.8]) / 4
    level = np.cumsum(change, axis=0)
    earned = np.concatenate([-prices, prices - battery.wear_cost]) / 4 + closing_value * level[-1]
    solution = linprog(
        -earned,
        A_ub=np.vstack([level, -level]),
        b_ub=[battery.usable_kwh - stored_kwh] * steps + [stored_kwh] * steps,
        bounds=[(0, battery.charge_kw)] * steps + [(0, battery.discharge_kw)] * steps,
    )
    return closing_value * stored_kwh - solution.fun


@pytest.mark.parametrize("seed", range(15))
def test_the_value_of_stored_energy_matches_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    prices = rng.uniform(0.02, 0.4, 30)
    battery = Battery(10.0, rng.uniform(2, 30), rng.uniform(2, 30), 0.9, 0.8, 0.01, 5.0, 1.0)
    curve = value_curve(battery, Outlook(np.zeros(30), prices, prices), 0, 30, 0.25, (0.1, 0.1))
    low, high = np.sort(rng.uniform(0, 10, 2))
    gain = best_profit(battery, prices, high, 0.1) - best_profit(battery, prices, low, 0.1)
    assert mean_value(curve, low, high) * (high - low) == pytest.approx(gain, abs=1e-6)
