"""The headline tiles and the table of agents, without a browser."""

import pytest

from mgcc.runs import MicrogridModel
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.stores import FreshRun
from mgcc.runs.ui import agent_table as table_module
from mgcc.runs.ui.agent_table import agent_table
from mgcc.runs.ui.headline import headline_tiles
from support.scenarios import battery, chain, load, source, tables

GRID = {"buy_price": 0.3, "sell_price": 0.1}
HOURLY = {"start": "2025-06-01", "steps": 3, "step_minutes": 60}
HOMES = tables(
    time=HOURLY,
    grid=GRID,
    source=[source("roof", 4, kind="pv")],
    load=[load(6, "oven"), load(1, "lamp"), load(2, "street-light")],
    tariff={"flat": {"fixed_per_month": 72}},
    household=[
        {"name": "west", "devices": ["oven"], "tariff": "flat"},
        {"name": "east", "devices": ["lamp", "roof"]},
    ],
    community={"sharing": "none"},
)


def seen_at(settings, interval):
    """The whole scenario is run, and then that interval is looked back at."""
    model = MicrogridModel(settings)
    while model.running:
        model.step()
    history = model.history()
    return Moment(FreshRun(history), interval), history.between(0, interval + 1)


def tiles_at(settings, interval=0):
    return {tile.label: tile for tile in headline_tiles(*seen_at(settings, interval))}


def rows_at(settings, interval, chosen=""):
    table = agent_table(*seen_at(settings, interval), chosen)
    return {row["name"]: dict(zip(table.header, row["cells"], strict=True)) for row in table.rows}


def test_an_island_leads_with_fuel_renewables_and_lost_load():
    diesel = source("diesel", 5, fuel={"price": 1, "unit": "L", "b": 0.25, "c": 1})
    sun = source("sun", 10, kind="pv", available=[1, 0, 0])
    settings = tables(time=HOURLY, source=[diesel, sun], load=[load([4, 4, 7])])
    leading = [[tile[:4] for tile in tiles_at(settings, at).values()][:3] for at in (1, 2)]
    assert leading[0] == [
        ("Fuel so far", "2.0 L", "1.0 running hours", False),
        ("Renewable share", "50 %", "of demand so far", False),
        ("Lost load so far", "0.0 kWh", "none lost", False),
    ]
    assert leading[1][2] == ("Lost load so far", "2.0 kWh", "13.3 % of demand", True)
    assert tiles_at(settings, 2)["Cost so far"][1:3] == ("24.25 EUR", "20.00 is for lost load")


def test_what_is_not_known_gets_no_tile():
    units = [source("unit", 9, 0.1), source("diesel", 5, fuel={"price": 1, "b": 0.3})]
    tiles = tiles_at(tables(source=units, load=[load(4)]))
    assert list(tiles) == [
        *("From generators so far", "Lost load so far", "Cost so far", "Load served", "Price")
    ]


def test_a_community_leads_with_its_bills():
    first, second, *_ = tiles_at(HOMES, 1).values()
    assert second.label == "Grid connection", "nothing is saved without local trade"
    assert first[:2] == ("Households' bills so far", f"{2 * (6 * 0.3 + 0.1 - 3 * 0.1):.2f} EUR")


def test_a_community_that_trades_shows_what_that_saves():
    tiles = tiles_at(HOMES | {"community": {"sharing": "mid-market"}, "load": HOMES["load"][:2]}, 1)
    assert tiles["Saved by local trade"][1:3] == (f"{2 * 3 * 0.2:.2f} EUR", "2 gain, 0 lose")


@pytest.mark.parametrize(("lines", "first"), [(2, "Price"), (45, "Voltage, pu")])
def test_a_large_grid_leads_with_voltage_and_loading(lines, first):
    feeder = chain(*[1e-5] * lines, max_i_a=100)
    feeder["line"][1]["max_i_a"] = 20
    tiles = tiles_at(tables(grid=GRID, feeder=feeder, load=[load(6.93, bus="2")]))
    assert next(iter(tiles)) == first
    assert tiles["Highest loading"][1:3] == ("50 %", "line 1-2")


def test_a_blackout_is_an_alarm_and_no_risk_of_zero():
    outage = {"start": "2025-06-02 00:00", "duration_h": 1}
    tiles = tiles_at(tables(grid=GRID, load=[load(4)], outage=[outage]))
    assert tiles["Islanding risk"].value == "blackout"
    assert all(tiles[label].alarm for label in ("Islanding risk", "Load served", "Grid connection"))


def test_households_are_grouped_with_their_bills_so_far():
    """The lamp is billed the tariff, and the roof is credited with saving that."""
    rows = rows_at(HOMES, 1)
    assert [(name, row["kW"], row["Bill so far"]) for name, row in rows.items()] == [
        ("west", "-6.0", "pays 3.80"),
        ("oven", "-6.0", "pays 3.60"),
        ("east", "3.0", "earns 0.60"),
        ("lamp", "-1.0", "pays 0.60"),
        ("roof", "4.0", "earns 1.20"),
        ("street-light", "-2.0", "pays 1.20"),
    ]
    assert rows["west"]["Bid"] == "flat tariff; fees and charges 0.20"
    assert not {"Bus", "kvar", "Heat, kW", "Charge"} & set(rows["west"])


def test_a_store_shows_its_bus_and_its_charge():
    store = battery(bus="1", soc=1, discharge_efficiency=1, policy="markup")
    settings = tables(time=HOURLY, feeder=chain(1e-6), storage=[store], load=[load(2, bus="0")])
    rows = rows_at(settings, 1)
    assert [(row["Bus"], row["Charge"]) for row in rows.values()] == [("1", "60 %"), ("0", "")]
    assert rows["battery"]["Bid"].startswith("markup: discharge")


def test_a_long_table_keeps_households_whole_and_lists_the_chosen_agent(monkeypatch):
    monkeypatch.setattr(table_module, "MOST_ROWS", 1)
    assert list(rows_at(HOMES, 0, chosen="street-light")) == ["west", "oven", "street-light"]
    assert "4 more agents" in agent_table(*seen_at(HOMES, 0), "").note
