"""Headline figures and tables as HTML. Every text that goes in is escaped here."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

from mgcc.grid.security.tree import ALARM_RISK
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.style import COLOURS

MOST_ROWS = 200
_SWATCH = '<i style="background:{}"></i>'
_TEXT_CELL = ' class="mgcc-text"'


class Tile(NamedTuple):
    label: str
    value: str
    note: str = ""
    alarm: bool = False
    muted: bool = False  # there is no figure, which is neither good news nor bad


def amount(value: float | None, digits: int, unit: str = "") -> str:
    if value is None or math.isnan(value):
        return "none"
    return f"{round(value, digits) + 0.0:,.{digits}f} {unit}".rstrip()


def tiles(items: Iterable[Tile]) -> str:
    cells = (
        f'<div class="mgcc-tile{" mgcc-alarm" * tile.alarm}{" mgcc-muted" * tile.muted}">'
        f"<span>{escape(tile.label)}</span><b>{escape(tile.value)}</b><span>{escape(tile.note)}</span></div>"
        for tile in items
    )
    return f'<div class="mgcc-tiles">{"".join(cells)}</div>'


def voltage_range(low: float | None, high: float | None) -> str:
    return "none" if amount(low, 4) == "none" else f"{amount(low, 4)} to {amount(high, 4)}"


def cost_tile(label: str, cost: float, grid_only: float | None, scenario: Scenario) -> Tile:
    if scenario.ownership:
        # Against the grid alone, the market would be credited with everyone's PV.
        note = "at the grid's prices" if scenario.spec.grid else "of the whole microgrid"
    elif amount(grid_only, 2) != "none":
        note = f"grid-only {amount(grid_only, 2)}"
    else:
        note = "without capital"
    return Tile(label, amount(cost, 2, scenario.spec.currency), note)


def headline(moment: Moment, cost: float, grid_only_cost: float) -> str:
    return tiles(interval_tiles(moment, cost, grid_only_cost))


def interval_tiles(moment: Moment, cost: float, grid_only_cost: float) -> list[Tile]:
    """The costs are those of the run up to and including this interval."""
    row, scenario = moment.row, moment.scenario
    price = Tile("Price", amount(row["price"], 4), f"{moment.currency}/kWh")
    if row["supply"] == "blackout":
        price = Tile("Price", "none", "nothing is traded", muted=True)
    items = [price, _load_tile(moment)]
    if scenario.spec.grid:
        items.append(_grid_tile(row))
    items.append(cost_tile("Cost so far", cost, grid_only_cost, scenario))
    if has_network(scenario):
        broken = row["status"] in ("violation", "diverged") or row["supply"] == "blackout"
        volts = voltage_range(row["v_min_pu"], row["v_max_pu"])
        items.append(Tile("Voltage, pu", volts, f"status: {row['status']}", broken))
    if scenario.spec.grid:
        items.append(_risk_tile(row))
    return items


def _load_tile(moment: Moment) -> Tile:
    lost_kw, shed_kw = (moment.each("dispatch", n).sum() for n in ("unserved_kw", "shed_kw"))
    cuts = [f"{amount(kw, 1)} {how}" for how, kw in (("lost", lost_kw), ("shed", shed_kw)) if kw]
    note = "blackout" if moment.row["supply"] == "blackout" else ", ".join(cuts) or "all served"
    return Tile("Load", amount(moment.row["load_kw"], 1, "kW"), note, bool(lost_kw))


def _grid_tile(row: dict[str, Any]) -> Tile:
    if row["supply"] != "grid":
        return Tile("Grid", "lost", row["supply"], alarm=True)
    flow = "import" if row["grid_kw"] > 0 else "export" if row["grid_kw"] < 0 else "no exchange"
    return Tile("Grid", amount(abs(row["grid_kw"]), 1, "kW"), flow)


def _risk_tile(row: dict[str, Any]) -> Tile:
    label = "Islanding risk"
    if row["supply"] != "grid":
        state = "blackout" if row["supply"] == "blackout" else "islanded"
        return Tile(label, state, "it has happened", alarm=True)
    if math.isnan(row["risk"]):
        return Tile(label, "unknown", "not assessed", muted=True)
    at_risk = row["risk"] >= ALARM_RISK
    verdict = "insecure" if at_risk else "secure"
    if reason := row.get("reason"):  # the results of release 1.0 give none
        verdict += f": {reason}"
    return Tile(label, amount(100 * row["risk"], 0, "%"), verdict, at_risk)


def agent_table(header: Sequence[str], rows: Sequence[Sequence[str]], texts: int) -> str:
    """Each row starts with a name and a kind. The first `texts` columns are not numbers."""

    def cells(tag: str, values: Sequence[str], swatch: str = "") -> str:
        return "".join(
            f"<{tag}{_TEXT_CELL * (index < texts)}>{swatch * (index == 0)}{escape(value)}</{tag}>"
            for index, value in enumerate(values)
        )

    body = "".join(
        f"<tr>{cells('td', row, _SWATCH.format(COLOURS.get(row[1], 'white')) * (texts > 1))}</tr>"
        for row in rows[:MOST_ROWS]
    )
    more = len(rows) - MOST_ROWS
    note = f"<p>and {more:,} more, which are in the result files</p>" * (more > 0)
    return f'<table class="mgcc-table"><tr>{cells("th", header)}</tr>{body}</table>{note}'


def bid_in_words(bid: dict[str, Any]) -> str:
    size = f"{bid['p_max_kw']:.1f} kW"
    if bid["item"] == "firm":
        return f"{size} firm"
    if bid["item"] != "offer":
        verb = {"bid": "buy"}.get(bid["item"], bid["item"])
        return f"{verb} {size} at {amount(bid['b'], 4)}"
    powers = (("a", "·P²"), ("b", "·P"), ("c", ""))
    terms = [f"{bid[key]:.4g}{power}" for key, power in powers if bid[key]]
    cost = " + ".join(terms + ["a table"] * bool(bid["curve"])) or "no cost"
    start = f", start {bid['start_cost']:.4g}" * (bid["start_cost"] > 0)
    return f"{bid['p_min_kw']:.1f} to {size} at {cost}{start}"


def awards(moment: Moment) -> str:
    bids, dispatch = defaultdict(list), moment.table("dispatch").to_dict("records")
    for bid in moment.bids:
        bids[bid["agent"]].append(bid_in_words(bid))
    powers = {"p_kw": "kW"}
    if has_network(moment.scenario) or moment.each("dispatch", "q_kvar").any():
        powers["q_kvar"] = "kvar"
    if moment.scenario.inventory.heat_loads:
        powers["heat_kw"] = "Heat, kW"
    rows = [
        [
            *(award["agent"], kind, "; ".join(bids[award["agent"]])),
            *(amount(award[name], 1) for name in powers),
            amount(award["payment"], 3),
            amount(award["payment"] - award["cost"], 3),
        ]
        for award, kind in zip(dispatch, moment.kinds, strict=True)
    ]
    money = [f"{name}, {moment.currency}" for name in ("Payment", "Profit")]
    bid_title = f"Bid, in {moment.currency} per kWh or per hour"
    return agent_table(["Agent", "Kind", bid_title, *powers.values(), *money], rows, 3)


def community_tiles(community: dict[str, Any], currency: str) -> list[Tile]:
    """What the households saved, if they trade with each other, and then their bills."""
    bills, saving = amount(community["bill"], 2, currency), community["saving"]
    if saving is None or community["sharing"] == "none":
        note = f"for {community['households']:,}" + ", with no local trade" * (saving is not None)
        return [Tile("Households' bills", bills, note)]
    sides = f"{community['better_off']:,} gain, {community['worse_off']:,} lose"
    return [
        Tile("Saved by local trade", amount(saving, 2, currency), sides, saving <= -0.005),
        Tile("Households' bills", bills, f"alone {amount(community['bill_alone'], 2)}"),
    ]
