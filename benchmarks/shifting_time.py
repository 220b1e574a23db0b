"""One day's shifting plan for 10,000 homes with four appliances and the report's contracts."""

import time

from mgcc.runs import MicrogridModel, load_scenario

HOMES = 10_000
CONTRACTS = [
    {},
    {"window": ["17:00", "24:00"]},
    {"window": ["08:00", "23:00"]},
    {"window": ["00:00", "24:00"]},
    {"max_delay_h": 4},
]
HEATERS = [{}, *({"max_delay_h": hours} for hours in (1, 2, 4))]
KINDS = {
    "washing-machine": ("washing", CONTRACTS),
    "dryer": ("washing", CONTRACTS),
    "dishwasher": ("dishes", CONTRACTS),
    "water-heater": ("water", HEATERS),
}
groups = [
    {"name": f"{kind} {index}", "kind": kind, "count": HOMES // len(contracts), **contract}
    | {"starts_per_h": {"profile": profile}}
    for kind, (profile, contracts) in KINDS.items()
    for index, contract in enumerate(contracts)
]
overrides = {
    **dict.fromkeys(("feeder", "source", "vehicle", "heat_pump")),
    "appliance": groups,
    "load": [{"name": "homes", "p_kw": {"profile": "home", "scale": HOMES}}],
    "security.enabled": False,
    "demand.replan_h": 24,
}
MicrogridModel(load_scenario("flexible-homes", overrides))  # loads the compiled code
began = time.perf_counter()
model = MicrogridModel(load_scenario("flexible-homes", overrides))
planned = time.perf_counter()
model.run_model()
summary = model.results().summary
print(f"{planned - began:.2f} s to load and plan, {time.perf_counter() - planned:.2f} s to run")
peaks = f"{summary['uncontrolled_peak_kw']:,.0f} kW to {summary['peak_kw']:,.0f} kW"
print(f"{summary['cycles']:,} cycles; the peak falls from {peaks}")
