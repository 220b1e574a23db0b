"""ASSUME: a uniform-price market for nine sellers and one load, with no grid and no output."""

import json
import logging
import sys
import time
from datetime import datetime, timedelta

import pandas as pd
from assume import World
from assume.common.fast_pandas import FastIndex
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.common.market_objects import MarketConfig, MarketProduct
from dateutil import rrule

DAYS = 14
case, step, start = json.load(sys.stdin), timedelta(minutes=15), datetime(2025, 1, 1)
end = start + timedelta(days=DAYS)
index = FastIndex(start, end + timedelta(days=1), freq="15min")


def daily(values):
    return pd.Series((values * (DAYS + 2))[: len(index)], index.as_datetimeindex())


def seconds():
    world = World(log_level="ERROR")
    world.setup(start, end, "bench", save_frequency_hours=None)
    opening = rrule.rrule(rrule.MINUTELY, interval=15, dtstart=start, until=end, cache=True)
    world.add_market_operator("market")
    products = [MarketProduct(step, 1, step)]
    world.add_market("market", MarketConfig("EOM", opening, step, "pay_as_clear", products))
    world.add_unit_operator("owner")
    grid = {"name": "grid", "p_max_kw": 100, "b": 0.1, "available": [1.0] * 96}
    for unit in [*case["sources"], grid]:
        settings = {"technology": "other", "max_power": unit["p_max_kw"]}
        settings["additional_cost"] = 1000 * unit["b"]
        settings["bidding_strategies"] = {"EOM": "powerplant_energy_naive"}
        forecaster = PowerplantForecaster(
            index, {"others": 0}, None, None, daily(unit["available"])
        )
        world.add_unit(unit["name"], "power_plant", "owner", settings, forecaster)
    settings = {"technology": "demand", "min_power": 0, "max_power": -100}
    settings["bidding_strategies"] = {"EOM": "demand_energy_naive"}
    forecaster = DemandForecaster(index, demand=-daily(case["load_kw"]))
    world.add_unit("homes", "demand", "owner", settings, forecaster)
    began = time.perf_counter()
    world.run()
    took = time.perf_counter() - began
    served = world.unit_operators["owner"].units["homes"].outputs["energy"][start + 8 * step]
    assert abs(served + case["load_kw"][8]) < 1e-6, "the market did not clear"
    return took


logging.disable(logging.WARNING)
print(json.dumps({"seconds": min(seconds() for _ in range(2)) / (96 * DAYS)}))
