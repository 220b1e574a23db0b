"""Mixed studies whose cars need no forecast to leave full, and what runs on forecasts miss."""

import numpy as np

from mgcc.runs import run
from support import oracle
from support.mixed_studies import mixed
from support.verdicts import charging_by_deadline_misses_kwh, firm_kw

METHODS = ["persistence", "yesterday"]
SPARE = 1.05


def chargeable_by_deadline(seed, **forced):
    """Return three days behind a connection that is just wide enough for charging by deadline.

    With an even seed, there are no batteries to fall back on, and everybody pays a price that falls
    through the night, so that the cheapest hours are the last before the cars leave.
    """
    usual = {"limit": "none", "days": 3, "step_minutes": 60, "generators": False}
    if seed % 2 == 0:
        usual |= {"batteries": False, "tariffs": "grid"}
    study = mixed(seed, **usual | forced)
    microgrid = oracle.read(study)
    if seed % 2 == 0:
        hour = int(study["time"]["start"][-5:-3]) + np.arange(microgrid.steps) * microgrid.step_h
        prices = np.interp(hour % 24, [0, 8, 9, 22, 24], [0.25, 0.1, 0.35, 0.35, 0.25])
        study["grid"] = {"buy_price": prices.round(4).tolist(), "sell_price": 0.05}
    study["grid"]["limit_kw"] = round(SPARE * float(firm_kw(microgrid).max()), 2)
    while charging_by_deadline_misses_kwh(study) > 1e-9:
        study["grid"]["limit_kw"] = round(SPARE * study["grid"]["limit_kw"], 2)
    return study


def run_on_forecasts(study, method):
    """Run a study in which prices are known ahead, and load and weather are forecast."""
    return run(study | {"forecast": {"method": method, "price": "perfect"}})


def cars_need_kwh(study):
    """Return the energy of the stays that end within the run, as far as they lie in it."""
    microgrid = oracle.read(study)
    return sum(
        car.count * energy_kwh * (goes - max(comes, 0)) / (goes - comes)
        for car in microgrid.vehicles
        for comes, goes, energy_kwh in car.stays
        if goes <= microgrid.steps
    )
