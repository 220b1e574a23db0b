"""The table of the Agents view: what each agent bid and got, with households as groups."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mgcc.agents.households.metered import STANDING_ITEMS
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.fragments import amount, bid_in_words
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.style import COLOURS
from mgcc.runs.results.history import History

MOST_ROWS = 300
_TEXTS = ("Agent", "Kind", "Bus", "Bid")
_NUMBERS = ("kW", "kvar", "Heat, kW", "Charge", "Indoors", "Payment", "Profit", "Bill so far")
_Cells = dict[str, str]  # by the title of the column


class AgentTable(NamedTuple):
    header: list[str]
    texts: int  # how many of the first columns are not numbers
    rows: list[dict[str, Any]]
    note: str


def agent_table(moment: Moment, so_far: History, chosen: str) -> AgentTable:
    """`so_far` is the run up to and including the moment, and is empty before the first step."""
    scenario, started = moment.scenario, so_far.recorded.steps > 0
    devices = list(_descriptions(scenario))
    if started:
        for cells, awarded in zip(devices, _awards(moment, so_far), strict=True):
            cells |= awarded
    groups = _grouped(scenario, devices, so_far)
    shown = _first_groups(groups, chosen)
    header = [title for title in (*_TEXTS, *_NUMBERS) if any(own.get(title) for _, own in shown)]
    rows = [
        {
            "name": cells["Agent"],
            "rank": rank,
            "colour": COLOURS.get(cells["Kind"], "") if rank != "household" else "",
            "cells": [cells.get(title, "") for title in header],
        }
        for rank, cells in shown
    ]
    notes = [
        f"Money is in {moment.currency}, and bids are per kWh or per hour. Power into the feeder "
        "and payments to an agent are positive."
        if started
        else "Press Step to see the first bids and awards."
    ]
    if more := sum(map(len, groups)) - len(rows):
        notes.append(f"{more:,} more agents are not listed; choose one by its name to see it.")
    return AgentTable(header, sum(title in _TEXTS for title in header), rows, " ".join(notes))


def _descriptions(scenario: Scenario) -> Iterator[_Cells]:
    inventory, has_buses = scenario.inventory, has_network(scenario)
    for device, kind in zip(inventory.devices, inventory.kinds, strict=True):
        bus = getattr(device, "bus", None) if has_buses else None
        yield {"Agent": device.name, "Kind": kind, "Bus": bus or ""}


def _awards(moment: Moment, so_far: History) -> Iterator[_Cells]:
    scenario, bids = moment.scenario, defaultdict(list)
    for bid in moment.bids:
        bids[bid["agent"]].append(bid_in_words(bid))
    policies = {own.name: own.policy for own in scenario.bidders if own.policy != "truthful"}
    has_heat, has_feeder = bool(scenario.inventory.heat_loads), bool(scenario.spec.feeder)
    awards = moment.table("dispatch").to_dict("records")
    for award, paid in zip(awards, so_far.total("payment").tolist(), strict=True):
        name = award["agent"]
        yield {
            "Bid": f"{policies.get(name)}: " * (name in policies) + "; ".join(bids[name]),
            "kW": amount(award["p_kw"], 1),
            "kvar": amount(award["q_kvar"], 1) * has_feeder,
            "Heat, kW": amount(award["heat_kw"], 1) * has_heat,
            "Charge": _if_known(100 * award["soc"], 0, "%"),
            "Indoors": _if_known(award["indoor_c"], 1, "°C"),
            "Payment": amount(award["payment"], 3),
            "Profit": amount(award["payment"] - award["cost"], 3),
            "Bill so far": _bill_in_words(-paid),
        }


def _if_known(value: float, digits: int, unit: str) -> str:
    return "" if np.isnan(value) else amount(value, digits, unit)


def _bill_in_words(bill: float) -> str:
    """A payment and a bill have opposite signs, so the bill has words and no sign."""
    verb = "pays " if bill > 0 else "earns "
    return verb * (round(bill, 2) != 0) + amount(abs(bill), 2)


def _grouped(
    scenario: Scenario, devices: list[_Cells], so_far: History
) -> list[list[tuple[str, _Cells]]]:
    """Each household with its devices, in the scenario's order, and then each other device."""
    by_name = {cells["Agent"]: cells for cells in devices}
    meters, groups = _meters(scenario, so_far), []
    for household in scenario.spec.household:
        head = {"Agent": household.name, "Kind": "household", **meters.get(household.name, {})}
        members = [("member", by_name.pop(name)) for name in household.devices]
        groups.append([("household", head), *members])
    return groups + [[("device", cells)] for cells in by_name.values()]


def _meters(scenario: Scenario, so_far: History) -> dict[str, _Cells]:
    if scenario.ownership is None or not so_far.recorded.steps:
        return {}
    metered, meters = so_far.recorded.households, {}
    bills, last = metered["bill"].sum(axis=0), metered[-1]
    charges = sum(metered[item].sum(axis=0) for item in STANDING_ITEMS)
    for index, household in enumerate(scenario.ownership.households):
        notes = [f"{household.tariff} tariff"] * bool(household.tariff)
        notes += [f"policy {household.policy}"] * (household.policy != "truthful")
        if charge := np.round(charges, 2)[index]:
            notes.append(f"fees and charges {amount(charge, 2)}")
        meters[household.name] = {
            "Bid": "; ".join(notes),
            "kW": amount(last["export_kw"][index] - last["import_kw"][index], 1),
            "Payment": amount(-last["bill"][index], 3),
            "Bill so far": _bill_in_words(float(bills[index])),
        }
    return meters


def _first_groups(groups: list[list[tuple[str, _Cells]]], chosen: str) -> list[tuple[str, _Cells]]:
    """The rows of as many whole groups as a page can redraw quickly, and of the chosen agent's."""
    rows: list[tuple[str, _Cells]] = []
    for group in groups:
        if len(rows) < MOST_ROWS or any(cells["Agent"] == chosen for _, cells in group):
            rows += group
    return rows
