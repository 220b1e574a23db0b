"""Each forecaster's mean absolute error as a share of that of persistence, on SimBench's 2016."""

import numpy as np
import simbench

from mgcc.agents.forecasts.bands import error_bands
from mgcc.agents.forecasts.forecasters import FORECASTERS
from mgcc.agents.forecasts.past import Past

DAY, LEADS = 96, {"15 min": 1, "1 h": 4, "6 h": 24, "24 h": 96}
SERIES = {
    "one home": ("load", "load", "H0-A_pload"),
    "LV feeder": ("load", "load", "lv_semiurb4_pload"),
    "heat pump": ("heat", "load", "Air_Semi-Parallel_2_pload"),
    "PV": ("pv", "renewables", "PV3"),
    "wind": ("wind", "renewables", "WP4"),
}


def errors_of(name, kind, values):
    """By lead, from every interval of the year that has a day after it."""
    made = FORECASTERS[name]
    forecaster = made() if isinstance(made, type) else made
    leads, no_weather = np.array(list(LEADS.values())) - 1, np.zeros((len(values), 0))
    return np.transpose(
        [
            values[now + leads]
            - forecaster(Past(kind, values[:now], DAY, None, DAY, no_weather))[leads]
            for now in range(1, len(values) - DAY)
        ]
    )


profiles = simbench.get_all_simbench_profiles(2)
print("| Series | Forecaster |", " | ".join(LEADS), "| Within the 90 % interval |")
for label, (kind, table, column) in SERIES.items():
    values = profiles[table][column].to_numpy(np.float64, copy=True)
    usual = np.abs(errors_of("persistence", kind, values)).mean(axis=1)
    for name in FORECASTERS:
        errors, actual = errors_of(name, kind, values), values[1:-DAY]
        errors[0] = actual - (actual - errors[0]).clip(min=0)
        low, high = error_bands(errors[0].copy(), 0, DAY, 0.9)
        judged = ~np.isnan(low) & ((actual != 0) | (low != high))
        covered = ((low <= errors[0]) & (errors[0] <= high))[judged].mean()
        shares = " | ".join(f"{share:.2f}" for share in np.abs(errors).mean(axis=1) / usual)
        print(f"| {label} | `{name}` | {shares} | {covered:.0%} |")
