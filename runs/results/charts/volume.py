"""Where the power that the market cleared came from and went, and what changed afterwards."""

from collections import defaultdict

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.charts.style import listed
from mgcc.runs.results.tables.bids import SELLING

_VISIBLE_KW = 0.05
_SELLERS = {"grid": "the grid", "storage": "storage", "vehicle": "vehicles"}
_BUYERS = {"grid": "the grid", "storage": "storage", "auxiliary-load": "auxiliary loads"}


def cleared_kw(moment: Moment) -> tuple[dict[str, float], dict[str, float]]:
    """What was sold and what was bought, by the kind of party. Both add up to the same."""
    sold: dict[str, float] = defaultdict(float)
    bought: dict[str, float] = defaultdict(float)
    for bid in moment.bids:
        kind = moment.kind_of.get(bid["agent"], "grid")
        if bid["item"] in SELLING:
            sold[_SELLERS.get(kind, "generators")] += bid["accepted_kw"]
        else:
            bought["load" if kind in CONSUMERS else _BUYERS[kind]] += bid["accepted_kw"]
    bought["losses"] = sum(sold.values()) - sum(bought.values())
    return dict(sold), dict(bought)


def why_this_volume(moment: Moment) -> str:
    sold, bought = cleared_kw(moment)
    total_kw, cleared = sum(sold.values()), "The market cleared nothing."
    if total_kw >= _VISIBLE_KW:
        cleared = (
            f"The market cleared {total_kw:,.1f} kW: {_parts(sold, 'from')}; "
            f"{_parts(bought, 'to')}."
        )
    return f"{cleared} {_afterwards(moment, sold, bought)}".strip()


def _parts(powers_kw: dict[str, float], preposition: str) -> str:
    ranked = sorted(powers_kw, key=lambda party: -powers_kw[party])
    shown = [party for party in ranked if powers_kw[party] >= _VISIBLE_KW]
    if len(shown) < 2:
        return f"all {preposition} {ranked[0]}"
    return listed([f"{powers_kw[party]:,.1f} {preposition} {party}" for party in shown])


def _differ(one_kw: float, other_kw: float) -> bool:
    return abs(one_kw - other_kw) >= _VISIBLE_KW and round(one_kw, 1) != round(other_kw, 1)


def _afterwards(moment: Moment, sold: dict[str, float], bought: dict[str, float]) -> str:
    """The tiles show what really flowed, which later stages may have changed."""
    row, dispatch, changes = moment.row, moment.table("dispatch"), []
    if _differ(sold.get("the grid", 0) - bought.get("the grid", 0), row["grid_kw"]):
        direction = "export" if row["grid_kw"] < 0 else "import"
        changes.append(f"{direction} is {abs(row['grid_kw']):,.1f} kW")
    if _differ(bought.get("load", 0) - sold.get("vehicles", 0), row["load_kw"]):
        changes.append(f"load is {row['load_kw']:,.1f} kW")
    if not changes:
        return ""

    def moved_kw(*columns: str) -> float:
        # The results of release 1.0 have no columns for voltage control.
        return float(np.abs(dispatch.filter(columns).to_numpy(np.float64)).sum())

    causes_kw = {
        "prevention" if row["status"] == "secured" else "redispatch": moved_kw("redispatch_kw"),
        "forecast errors": moved_kw("imbalance_kw"),
        "voltage control": moved_kw("volt_watt_kw", "reactive_priority_kw"),
        f"{row['loss_kw']:,.1f} kW of losses": abs(row["loss_kw"] - bought["losses"]),
    }
    causes = [cause for cause, p_kw in causes_kw.items() if p_kw >= _VISIBLE_KW / len(causes_kw)]
    return f"After {listed(causes or ['delivery'])}, {listed(changes)}."
