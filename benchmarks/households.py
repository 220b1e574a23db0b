"""A week of 100 households on a feeder, with the run of each alone that gives their savings.

Give a number for so many days.
"""

import sys
import time

from mgcc.runs import load_scenario, run
from support.studies import community

DAYS = int(sys.argv[1]) if sys.argv[1:] else 7
# The shares of households with PV, a battery, a car and a heat pump; and the price of a peak.
CASES = {
    "PV and batteries": ((0.6, 0.4, 0.0, 0.0), 0.0),
    "with cars and heat pumps": ((0.6, 0.4, 0.25, 0.15), 0.0),
    "PV and batteries, peak charge": ((0.6, 0.4, 0.0, 0.0), 9.0),
}

run(load_scenario(community(100, 1), {"community.sharing": "market"}))  # loads the kernels
for label, (shares, peak_price) in CASES.items():
    for sharing in ("market", "mid-market"):
        tables = community(100, DAYS, shares, peak_price)
        scenario = load_scenario(tables, {"community.sharing": sharing})
        wall, cpu = time.perf_counter(), time.process_time()
        bills = run(scenario).summary["community"]
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(
            f"{label:32}{sharing:12}{wall / DAYS:5.2f} s a day (CPU {cpu / DAYS:.2f}); saved "
            f"{bills['saving']:,.0f} of {bills['bill_alone']:,.0f}, {bills['worse_off']} lost",
            flush=True,
        )
