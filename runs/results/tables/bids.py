"""The recorded order books as one table."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mgcc.agents.participants.connection import standing_terms
from mgcc.agents.specs.base import DeviceSpec
from mgcc.market.book import BLOCKS_PER_LOAD
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.storage_steps import charge_steps, discharge_steps
from mgcc.runs.results.history import History

SELLING = ("offer", "discharge", "import")
_DEFAULTS: dict[str, Any] = {
    "item": "",
    **dict.fromkeys(("p_min_kw", "p_max_kw", "a", "b", "c", "start_cost"), 0.0),
    "curve": "",
    "accepted_kw": 0.0,
}
# The agents of some parts, and their columns: each a constant, or by interval and part.
_Parts = tuple[list[str], dict[str, Any]]


def bid_table(history: History) -> pd.DataFrame:
    groups = list(_parts(history))

    def column(name: str) -> np.ndarray:
        shapes = ((history.recorded.steps, len(agents)) for agents, _ in groups)
        values = (np.asarray(fields.get(name, _DEFAULTS[name])) for _, fields in groups)
        kind = object if isinstance(_DEFAULTS[name], str) else float
        return np.hstack(list(map(np.broadcast_to, (v.astype(kind) for v in values), shapes)))

    names = [name for agents, _ in groups for name in agents]
    table = history.long_table("agent", names, {name: column(name) for name in _DEFAULTS})
    # A store is billed by its steps, and at a scarcity price even a tiny one shows in the bill.
    billed = table["item"].isin(("charge", "discharge")) & (table["accepted_kw"] > 0)
    billed &= table["p_max_kw"] * table["b"].abs() > TOLERANCE_KW / 10
    return table[(table["p_max_kw"] > TOLERANCE_KW) | billed].reset_index(drop=True)


def _parts(history: History) -> Iterator[_Parts]:
    scenario, recorded = history.scenario, history.recorded
    inventory, cleared_kw = scenario.inventory, recorded.cleared_kw

    def names(devices: Sequence[DeviceSpec], each: int = 1) -> list[str]:
        return [device.name for device in devices for _ in range(each)]

    def simple(item: Any, p_max_kw: Any, price: Any, accepted_kw: np.ndarray) -> dict[str, Any]:
        accepted_kw = accepted_kw.clip(min=0) + 0.0
        return {"item": item, "p_max_kw": p_max_kw, "b": price, "accepted_kw": accepted_kw}

    offers = recorded.offers
    offered = simple("offer", offers["p_max_kw"], offers["b"], cleared_kw[:, history.rows.sources])
    offered |= {name: offers[name] for name in ("p_min_kw", "a", "c", "start_cost")}
    yield names(inventory.sources), offered | {"curve": _curves(history)}

    stores, stores_kw = (
        recorded.stores,
        cleared_kw[:, history.rows.stores.start : history.rows.flexible.stop],
    )
    at_own_bus = stores["loss_price"] * (scenario.spec.market.pricing == "nodal")
    for item, sign, steps in (("discharge", 1, discharge_steps), ("charge", -1, charge_steps)):
        left_kw = sign * stores_kw
        for p_kw, price in steps(stores):
            fields = simple(item, p_kw, price + at_own_bus, np.minimum(left_kw, p_kw))
            yield names((*inventory.stores, *inventory.flexible)), fields
            left_kw = left_kw - p_kw

    # A shortfall cuts a load's firm part and its blocks that are still on alike.
    blocks, by_load = recorded.blocks, (recorded.steps, len(inventory.loads), BLOCKS_PER_LOAD)
    kept_kw = blocks["p_kw"] * ~recorded.cleared_shed
    firm_kw = recorded.demands["p_kw"] - blocks["p_kw"].reshape(by_load).sum(axis=2)
    wanted_kw = firm_kw + kept_kw.reshape(by_load).sum(axis=2)
    served = -cleared_kw[:, history.rows.loads] / np.maximum(wanted_kw, TOLERANCE_KW)
    served[np.isclose(served, 1, rtol=0, atol=1e-12)] = 1.0
    lost_load_price = scenario.spec.market.lost_load_price
    yield names(inventory.loads), simple("firm", firm_kw, lost_load_price, firm_kw * served)
    items = np.where(blocks["paid"], "shed", "bid")
    kept_kw *= served.repeat(BLOCKS_PER_LOAD, axis=1)
    fields = simple(items, blocks["p_kw"], blocks["price"], kept_kw)
    yield names(inventory.loads, BLOCKS_PER_LOAD), fields | {"p_min_kw": blocks["p_kw"]}

    terms = standing_terms(scenario.spec.grid, scenario.spec.market, scenario.clock.hours)
    grid_kw = recorded.column("cleared_grid_kw")[:, None]
    limits_kw = np.where(
        recorded.column("islanded")[:, None], 0.0, [terms.import_kw, terms.export_kw]
    )
    yield ["grid"], simple("import", limits_kw[:, :1], history.prices[:, :1], grid_kw)
    yield ["grid"], simple("export", limits_kw[:, 1:], history.prices[:, 1:2], -grid_kw)


def _curves(history: History) -> np.ndarray:
    points = history.recorded.offers["curve_points"]
    texts = np.full(points.shape, "", object)
    for row, source in np.argwhere(points):
        curve = history.recorded.curves[row][source, : points[row, source]]
        texts[row, source] = json.dumps(curve.tolist())
    return texts
