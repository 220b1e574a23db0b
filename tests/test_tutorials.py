"""The tutorials work in an empty folder, and their figures are those that a reader gets."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import load_results
from support.manual import commands, shortened
from support.terminal import mgcc
from support.tutorials import TUTORIALS, check_output, is_shown, quoted


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_tutorial_has_a_test():
    names = {f"test_{page.stem.replace('-', '_')}" for page in TUTORIALS.glob("*.md")}
    assert names <= set(globals())


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("no-1   paid 1,200.5 EUR", True),
        ("no-1 paid 1,201 EUR for -3 kWh", True),
        ("no-1 paid 1,300.5 EUR", False),
        ("no-1 paid 1,200.5 EUR for 3 kWh", False),
        ("no-2 paid 1,200.5 EUR", False),
        ("no-1 saved 1,200.5 EUR", False),
    ],
)
def test_a_shown_line_has_to_match_the_output(line, shown):
    assert is_shown(line, "Bills\nno-1 paid 1,200.50 EUR for -3.0 kWh", rel=0.01) == shown


def write_a_readers_meter_files():
    """Two homes take 1 and 0.5 kW. For six hours a day, the second has 4 kW of PV."""
    hours = pd.date_range("2025-06-02", periods=7 * 24, freq="h", tz="Europe/Berlin", name="Time")
    pd.DataFrame({"No 1 (kW)": 1.0, "No 2 (kW)": 0.5}, hours).to_csv("meters.csv")
    pd.DataFrame({"Output": 0.5 * np.isin(hours.hour, range(10, 16))}, hours).to_csv("pv.csv")


@pytest.mark.slow
def test_household_savings():
    says = partial(quoted, "household-savings")
    write_a_readers_meter_files()
    # A plan can have several optima, which share the saving a little differently.
    check_output("household-savings", rel=0.03, abs=0.5)

    week = load_results("week")
    households = week.households.set_index("household")
    with_pv = households[households.generation_kwh > 0]
    assert len(with_pv) == len(households) / 2
    assert households.saving.min() > 0
    assert households.saving["shop"] == pytest.approx(says("saves about # EUR"), abs=2)
    assert with_pv.saving.max() < says("saves more than # EUR")
    midday = week.meters[(week.meters.time.dt.hour == 12) & (week.meters.local_sold_kw > 0)]
    assert midday.local_price.median() == pytest.approx(0.08, abs=0.01)

    rules = pd.read_csv("rules/compare.csv", index_col="sharing")
    assert rules.saving.idxmax() == "market"
    assert rules.saving_std.idxmin() == "mid-market"

    # The first home buys 1 kW for 42 hours at its neighbour's 0.08 and the fee, and not at 0.32.
    street = load_results("street").households
    assert street.saving.tolist() == pytest.approx([42 * (0.32 - 0.08 - 0.05), 0], abs=0.01)


def write_a_readers_demand_file():
    hours = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Athens", name="Time")
    pd.DataFrame({"Load [kW]": 20.0}, hours).to_csv("demand.csv")


@pytest.mark.slow
@pytest.mark.usefixtures("forked_workers")
def test_the_off_grid_commands_work_for_two_days():
    pytest.importorskip("distributed")
    write_a_readers_demand_file()
    for arguments in commands(TUTORIALS / "off-grid-battery.md"):
        assert mgcc(*shortened(arguments)).exit_code == 0, arguments
    assert load_results("mine").summary["load_kwh"] == pytest.approx(20 * 48)


@pytest.mark.slow
@pytest.mark.thorough  # it simulates 18 years
def test_off_grid_battery():
    pytest.importorskip("distributed")
    says = partial(quoted, "off-grid-battery")
    write_a_readers_demand_file()
    check_output("off-grid-battery", rel=0.02)

    def costs(folder, *keys):
        table = pd.read_csv(f"{folder}/sweep.csv").query("metric == 'cost_per_kwh'")
        return table.set_index(list(keys))["mean"]

    by_size = costs("batteries", "storage.battery.size_kwh")
    assert by_size.idxmin() == says("Of these sizes, # kWh")
    assert by_size.min() == pytest.approx(says("is the best, at # EUR"), abs=0.006)
    assert by_size[0] == pytest.approx(says("a kWh would cost # EUR"), abs=0.006)
    by_both = costs("map", "storage.battery.size_kwh", "source.pv.size_kw").unstack()
    assert set(by_both.idxmin()) == {says("The battery of # kWh is the best with each")}

    winner = load_results("winner")
    assert 100 * winner.summary["renewable_share"] == pytest.approx(says("meets # %"), abs=0.6)
    assert winner.monthly.set_index("month").fuel.idxmax() == "2025-12"
    assert load_results("mine").summary["load_kwh"] == pytest.approx(20 * 8760)


@pytest.mark.slow
@pytest.mark.usefixtures("forked_workers")
def test_strategic_bidding():
    pytest.importorskip("distributed")
    says = partial(quoted, "strategic-bidding")
    check_output("strategic-bidding", abs=0.002)

    def mean_prices(folder):
        return pd.read_csv(f"{folder}/sweep.csv").query("metric == 'mean_price'")

    def weighted(*prices):
        """The mean of the prices in the six parts of the day, by the town's load in each."""
        return np.average(prices, weights=[30, 35, 65, 60, 90, 48])

    by_limit = mean_prices("margins").groupby("grid.limit_kw")["mean"]
    truthful, highest = by_limit.min()[100], by_limit.max()
    assert truthful == pytest.approx(weighted(0.05, 0.05, 0.1, 0.1, 0.1, 0.1))
    assert highest[100] == pytest.approx(weighted(0.05, 0.05, 0.2, 0.2, 0.2, 0.2))
    assert highest[10] == pytest.approx(weighted(0.05, 0.05, 0.4, 0.4, 0.4, 0.2))
    learnt = mean_prices("learner").set_index("grid.limit_kw")["mean"]
    for phrase, price in {
        "stops rising at # EUR": highest[100],
        "goes on to # EUR": highest[10],
        "mean price from # EUR": truthful,
        "to # EUR when the grid can compete": learnt[100],
        "to # EUR when it cannot": learnt[10],
    }.items():
        assert says(phrase) == round(price, 2), phrase
