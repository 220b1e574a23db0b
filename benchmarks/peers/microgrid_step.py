"""python-microgrid: rule-based control of two generators, renewables, a load and the grid."""

import json
import sys
import time

import numpy as np
from pymgrid import Microgrid
from pymgrid.algos import RuleBasedControl
from pymgrid.modules import GensetModule, GridModule, LoadModule, RenewableModule

DAYS = 30
case = json.load(sys.stdin)
gensets = [unit for unit in case["sources"] if not unit["renewable"]]
renewable_kw = sum(
    unit["p_max_kw"] * np.array(unit["available"]) for unit in case["sources"] if unit["renewable"]
)
tariff = np.column_stack([case["price"], case["price"], np.zeros(96)])


def seconds():
    modules = [
        *(GensetModule(unit["p_min_kw"], unit["p_max_kw"], unit["b"]) for unit in gensets),
        RenewableModule(np.tile(renewable_kw, DAYS)),
        LoadModule(np.tile(case["load_kw"], DAYS)),
        GridModule(400, 400, np.tile(tariff, (DAYS, 1))),
    ]
    control = RuleBasedControl(Microgrid(modules))
    began = time.perf_counter()
    steps = len(control.run())
    return (time.perf_counter() - began) / steps


print(json.dumps({"seconds": min(seconds() for _ in range(2))}))
