"""The tiles above the views. They lead with what matters most for the kind of scenario."""

import math
from collections.abc import Iterator

import numpy as np

from mgcc.runs.results.charts.fragments import Tile, amount, community_tiles, interval_tiles, tiles
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.style import named
from mgcc.runs.results.figures.economics import capital_costs
from mgcc.runs.results.figures.fuel import common_fuel_unit, generator_hours, total_fuel
from mgcc.runs.results.figures.households import community_figures, household_figures
from mgcc.runs.results.figures.renewables import EnergyTracer, renewable_share
from mgcc.runs.results.figures.tally import finished
from mgcc.runs.results.history import History
from mgcc.runs.results.report.whole_run import LARGE_GRID_BUSES

_MOST_TILES = 7  # that fit side by side on a laptop
# It holds the place of the tiles until there are any.
INVITATION = tiles([Tile("Nothing has run yet", "Press Step or ▶", "to clear the first interval")])


def headline(moment: Moment, so_far: History) -> str:
    return tiles(headline_tiles(moment, so_far))


def headline_tiles(moment: Moment, so_far: History) -> list[Tile]:
    """`so_far` is the run up to and including the moment."""
    scenario = moment.scenario
    leading = [*_of_households(so_far), *_of_an_island(so_far)]
    now = _of_the_interval(moment, so_far)
    order = ["Price", "Load", "Grid", "Cost so far", "Voltage, pu", "Loading", "Islanding risk"]
    if scenario.ownership:  # the market's price and the microgrid's cost are not the households'
        order = ["Grid", "Load", "Voltage, pu", "Loading", "Islanding risk"]
    elif scenario.spec.grid is None:
        order = ["Cost so far", "Load", "Price", "Voltage, pu", "Loading"]
    elif len(scenario.feeder.buses) >= LARGE_GRID_BUSES:
        order = ["Voltage, pu", "Loading", "Grid", "Load", "Price", "Cost so far", "Islanding risk"]
    wanted = leading + [now[label] for label in order if label in now]
    return [tile for place, tile in enumerate(wanted) if place < _MOST_TILES or tile.alarm]


def _of_the_interval(moment: Moment, so_far: History) -> dict[str, Tile]:
    """The order book shows what was traded, so the powers here say which part of it they are."""
    costs = (so_far.recorded.column(name).sum() for name in ("cost", "grid_only_cost"))
    now = {tile.label: tile for tile in interval_tiles(moment, *costs)}
    now["Load"] = now["Load"]._replace(label="Load served")
    if "Grid" in now:
        now["Grid"] = now["Grid"]._replace(label="Grid connection")
    if note := _about_the_cost(so_far):
        now["Cost so far"] = now["Cost so far"]._replace(note=note)
    risk = now.pop("Islanding risk", None)
    if risk and not risk.muted:  # the reasons are left to the Security view, which has room
        now[risk.label] = risk._replace(note=risk.note.partition(":")[0])
    return now | _loading(moment)


def _about_the_cost(so_far: History) -> str:
    """Lost load has a notional price, which can swamp all that is really spent."""
    if lost_kwh := so_far.energy_kwh("unserved_kw").sum():
        lost_cost = lost_kwh * so_far.scenario.spec.market.lost_load_price
        return f"{amount(lost_cost, 2)} is for lost load"
    capital_cost = capital_costs(so_far).sum()
    return f"plus {amount(capital_cost, 2)} of capital" if capital_cost else ""


def _loading(moment: Moment) -> dict[str, Tile]:
    if not has_network(moment.scenario):
        return {}
    if np.isnan(loading := moment.each("branches", "loading")).all():
        return {}
    branch = list(moment.scenario.feeder.branches())[int(np.nanargmax(loading))]
    percent, name = round(100 * float(np.nanmax(loading))), named(branch.kind, branch.name)
    return {"Loading": Tile("Highest loading", f"{percent} %", name, percent > 100)}


def _of_households(so_far: History) -> Iterator[Tile]:
    if (figures := household_figures(so_far)) is None:
        return
    spec = so_far.scenario.spec
    community = community_figures(finished(figures), spec.community.sharing)
    *saving, bills = community_tiles(community, spec.currency)
    yield bills._replace(label=f"{bills.label} so far")
    yield from saving


def _of_an_island(so_far: History) -> Iterator[Tile]:
    scenario = so_far.scenario
    if scenario.spec.grid is not None:
        return
    hours = f"{amount(generator_hours(so_far).sum(), 1)} running hours"
    all_known = all(own.fuel or own.technology.renewable for own in scenario.inventory.sources)
    if all_known and (unit := common_fuel_unit(scenario.inventory)) is not None:
        yield Tile("Fuel so far", amount(total_fuel(so_far).sum(), 1, unit), hours)
    elif not scenario.inventory.renewable.all():  # their fuel is not known, or does not add up
        made_kwh = so_far.energy_kwh("p_kw")[so_far.rows.sources][~scenario.inventory.renewable]
        yield Tile("From generators so far", amount(made_kwh.sum(), 1, "kWh"), hours)
    if scenario.inventory.renewable.any():
        share = renewable_share(*(own.sum() for own in EnergyTracer(scenario).follow(so_far)))
        if math.isnan(share):
            yield Tile("Renewable share", "unknown", "no load was met from a source", muted=True)
        else:
            yield Tile("Renewable share", amount(100 * share, 0, "%"), "of demand so far")
    lost_kwh = so_far.energy_kwh("unserved_kw").sum()
    served_kwh = so_far.served_kw().sum() * scenario.clock.hours
    demand_kwh = served_kwh + so_far.energy_kwh("shed_kw").sum() + lost_kwh
    note = f"{amount(100 * lost_kwh / demand_kwh, 1, '%')} of demand" if lost_kwh else "none lost"
    yield Tile("Lost load so far", amount(lost_kwh, 1, "kWh"), note, bool(lost_kwh))
