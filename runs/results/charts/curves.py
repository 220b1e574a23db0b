"""What charts over time need of the tables: a few numbers for each interval, whatever the size."""

from typing import TYPE_CHECKING

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.grid.arrays import Floats
from mgcc.runs.results.charts.style import COLOURS

if TYPE_CHECKING:
    from mgcc.runs.results.charts.period import Period

MOST_STORES = 4  # that are drawn one by one
_AS_THEY_ARE = (
    *("price", "buy_price", "sell_price", "grid_kw", "load_kw", "uncontrolled_kw"),
    *("v_min_pu", "v_max_pu", "risk", "cost", "grid_only_cost", "redispatch_cost"),
)


def curves_of(period: "Period") -> dict[str, Floats]:
    intervals, inventory, kinds = period.table("intervals"), period.scenario.inventory, period.kinds
    curves = {name: intervals[name].to_numpy(np.float64) for name in _AS_THEY_ARE}
    curves["off grid"] = (intervals["supply"] != "grid").to_numpy(np.float64)
    curves["broken"] = intervals["status"].isin(("violation", "diverged")).to_numpy(np.float64)
    curves["blackout"] = (intervals["supply"] == "blackout").to_numpy(np.float64)
    # The table has a risk of 0 where there is no grid left to lose, which would look safe.
    curves["risk"] = np.where(curves["off grid"], np.nan, curves["risk"])
    p_kw, heat_kw, shed_kw, unserved_kw, soc = (
        period.by_row("dispatch", name)
        for name in ("p_kw", "heat_kw", "shed_kw", "unserved_kw", "soc")
    )
    consuming = np.isin(kinds, CONSUMERS)
    groups = {
        "supply": (p_kw * ~consuming).clip(min=0),
        "taken": (p_kw * ~consuming).clip(max=0),
        "load": -p_kw * consuming,
        "heat": heat_kw.clip(min=0),
    }
    for group, values in groups.items():
        curves |= {f"{group} {kind}": values[:, kinds == kind].sum(axis=1) for kind in COLOURS}
    curves["lost"] = unserved_kw.sum(axis=1)
    curves["cut"] = (shed_kw + unserved_kw).sum(axis=1)
    served_kw = curves["heat served"] = -heat_kw.clip(max=0).sum(axis=1)
    wanted_kw = inventory.heat_kw.total(rows=slice(period.span.start, period.span.stop))
    curves["heat missed"] = (wanted_kw - served_kw).round(6)
    if (soc := 100 * soc[:, kinds == "storage"]).size:
        stores = zip(inventory.stores, inventory.auxiliary, strict=True)
        sizes = [store.capacity_kwh for store, auxiliary in stores if not auxiliary]
        curves["soc"] = np.average(soc, axis=1, weights=sizes)
        curves |= {f"soc {index}": own for index, own in enumerate(soc.T[:MOST_STORES])}
    return curves
