"""Seeded random studies as users bring them, for `support.verdicts` to judge.

In each, the oracle confirms that the family's limit binds and that the optimum loses nothing.
Even seeds have steps of 60 minutes and odd ones of 15. `mixed` draws studies with households.
"""

import math
from copy import deepcopy
from functools import cache

import numpy as np

from support import oracle
from support.mixed_studies import features, mixed
from support.sites import Site

__all__ = ["FAMILIES", "features", "mixed", "study"]

DRAWS = 30
MARGIN = 1.08  # A limit is this much wider than one that the optimum can still serve.


def study(family, seed):
    """Return the scenario dict of one of the `FAMILIES`."""
    return deepcopy(_study(family, seed))


@cache
def _study(family, seed):
    rng = np.random.default_rng([seed, *family.encode()])
    for _ in range(DRAWS):
        if scenario := FAMILIES[family](Site(rng, 15 if seed % 2 else 60)):
            return scenario
    raise RuntimeError(f"No {family} study with seed {seed} has a limit that binds and can hold.")


def _limited(scenario, limit_kw):
    return scenario | {"grid": scenario["grid"] | {"limit_kw": limit_kw}}


def _tight_limit_kw(site, scenario):
    """Return a narrow connection through which the optimum serves everything, with a margin."""
    limit_kw = site.peak_kw * site.draw(0.45, 0.9)
    while not oracle.optimum(_limited(scenario, limit_kw)).loses_nothing:
        limit_kw *= 1.15
        if limit_kw > 10 * site.peak_kw:
            raise RuntimeError("No connection lets the optimum serve this study.")
    return round(limit_kw * MARGIN, 1)


def _if_feeder_binds(scenario, kind):
    """Return the scenario if its optimum loses nothing and spends an hour at that kind of limit."""
    best = oracle.optimum(scenario)
    at_limit = {
        "thermal": np.array(list(best.loading.values())) > 0.9999,
        "voltage": abs(np.array(list(best.v_pu.values())) - 1) > 0.04999,
    }[kind]
    binds = at_limit.any(axis=0).sum() * best.microgrid.step_h >= 1
    return scenario if binds and best.loses_nothing else None


def _tariff(site):
    """No limit, and selling pays less than buying costs. Half have negative prices at noon."""
    scenario = site.neighbourhood(site.draw(0.5, 2), negative_prices=site.rng.random() < 0.5)
    return scenario if oracle.optimum(scenario).loses_nothing else None


def _connection(site):
    """A connection whose limit adds at least half a per cent to the optimum's cost."""
    unlimited = site.neighbourhood(site.draw(0.3, 1.5), least_vehicles=1)
    scenario = _limited(unlimited, _tight_limit_kw(site, unlimited))
    best, free = oracle.optimum(scenario), oracle.optimum(unlimited)
    return scenario if best.loses_nothing and best.cost - free.cost > abs(free.cost) / 200 else None


def _off_grid(site, committed=False):
    """PV, batteries and diesel. Without commitment there may be two diesels."""
    if committed:
        site.days = min(site.days, 2)  # A longer search would take the oracle too long.
        site.day, site.hour = (
            series[: site.days * 1440 // site.step_minutes] for series in (site.day, site.hour)
        )
    numbers = site.several(1, 1 if committed else 2)
    diesels = [
        site.generator(f"diesel-{number}", site.draw(0.9, 1.4) / len(numbers), committed)
        for number in numbers
    ]
    scenario = site.scenario(
        source=site.pv(site.draw(0.5, 1.8)) + diesels,
        storage=site.batteries(site.draw(2, 4)),
        vehicle=site.vehicles()[:1],
        heat_pump=site.heat_pumps()[:1],
    )
    best = oracle.optimum(scenario)
    burns_fuel = best.cost > 0.3 * site.peak_kw * site.days
    return scenario if best.loses_nothing and burns_fuel else None


def _thermal(site):
    """A transformer or the first cable is too small for what the devices would like to do."""
    scenario = site.neighbourhood(site.draw(0.3, 2.5), least_vehicles=1)
    limit_kva = 1.05 * _tight_limit_kw(site, scenario)
    in_cable = site.rng.random() < 0.5
    site.add_feeder(scenario, limit_kva * (2.5 if in_cable else 1), drop_at_kw=4 * limit_kva)
    if in_cable:
        scenario["feeder"]["line"][0]["max_i_a"] = round(limit_kva / math.sqrt(3) / 0.4, 1)
    return _if_feeder_binds(scenario, "thermal")


def _voltage(site):
    """A long cable, with much PV or with much load."""
    if site.rng.random() < 0.5:
        scenario = site.neighbourhood(site.draw(3, 5), clearest=0.7)
        drop_at_kw = site.peak_kw * site.draw(1.1, 1.6)
    else:
        scenario = site.neighbourhood(site.draw(0.3, 1), least_vehicles=1)
        drop_at_kw = _tight_limit_kw(site, scenario) * site.draw(1.1, 1.5)
    site.add_feeder(scenario, 8 * site.peak_kw, drop_at_kw)
    return _if_feeder_binds(scenario, "voltage")


def _power_flow(site):
    """A long cable with PV and generators. Nothing links its intervals, so it suits `exact`."""
    generators = [
        site.generator(f"generator-{number}", site.draw(0.3, 0.6)) for number in site.several(1, 2)
    ]
    scenario = site.scenario(grid=site.grid(), source=site.pv(site.draw(2, 4), 0.7) + generators)
    site.add_feeder(scenario, 5 * site.peak_kw, site.peak_kw * site.draw(1, 1.6))
    return _if_feeder_binds(scenario, "voltage")


FAMILIES = {
    "tariff": _tariff,
    "connection": _connection,
    "off-grid": _off_grid,
    "off-grid-commitment": lambda site: _off_grid(site, committed=True),
    "thermal": _thermal,
    "voltage": _voltage,
    "power-flow": _power_flow,
}
