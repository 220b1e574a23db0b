"""Tariffs as a scenario writes them, on the local clock."""

import numpy as np
import pytest

from mgcc.agents.specs.tariff import BandSpec
from mgcc.runs import InputError, load_scenario, run
from mgcc.runs.inputs.scenario.tariffs import grid_tariff
from support.tariffs import scenario_with, tariff_of

REST = {"name": "rest", "otherwise": True, "buy_price": 0.1}


def band(name="high", buy_price=0.4, **times):
    return {"name": name, "buy_price": buy_price, **times}


def test_prices_are_the_grids_unless_given():
    scenario = load_scenario(scenario_with({"buy_price": {"values": [0.1] * 24, "add": 0.2}}))
    own, plain = scenario.tariffs["retail"], grid_tariff(scenario.clock, scenario.prices)
    assert own.buy_price == pytest.approx([0.3] * 24)
    assert plain.buy_price.tolist() == [0.2] * 24
    assert own.sell_price.tolist() == plain.sell_price.tolist() == [0.05] * 24
    assert own.peak_prices.shape == plain.peak_prices.shape == (0, 24)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_bands_and_months_keep_to_the_local_clock_all_year(zone):
    bands = [
        band(hours=["02:30-07:00", "22-1"], days="mon-fri, sun", months="oct-apr"),
        band("summer", 0.7, days="weekends", months=[6, "July"]),
        REST,
    ]
    tables = scenario_with({"band": bands}, "2024-01-01", zone=zone, days=366, step_minutes=30)
    scenario = load_scenario(tables)
    times = [scenario.clock.local_time(interval) for interval in range(scenario.clock.steps)]

    def price(time):
        hour = time.hour + time.minute / 60
        if not 5 <= time.month <= 9 and time.weekday() != 5:
            return 0.4 if 2.5 <= hour < 7 or hour >= 22 or hour < 1 else 0.1
        return 0.7 if time.month in (6, 7) and time.weekday() >= 5 else 0.1

    assert scenario.tariffs["retail"].buy_price.tolist() == [price(time) for time in times]
    assert scenario.tariffs["retail"].month.tolist() == [time.month - 1 for time in times]


@pytest.mark.parametrize(
    ("day", "hours", "hours_in_month"), [("2025-03-30", 23, 743), ("2025-10-26", 25, 745)]
)
def test_a_day_on_which_the_clocks_change_pays_by_its_real_hours(day, hours, hours_in_month):
    terms = {"peak_price": 9, "fixed_per_month": 10, "peak_minutes": 60}
    tariff = tariff_of(terms, day, zone="Europe/Berlin", step_minutes=15)
    assert tariff.fixed.sum() == pytest.approx(10 * hours / hours_in_month)
    assert tariff.peak_prices == pytest.approx(np.full((1, 4 * hours), 9 * hours / hours_in_month))
    assert np.bincount(tariff.metering_period).tolist() == [4] * hours


def test_metering_periods_begin_on_the_local_hour():
    terms = {"peak_price": 9, "peak_minutes": 60}
    tariff = tariff_of(terms, "2025-06-01 00:30", zone="Asia/Kolkata", steps=7, step_minutes=15)
    assert tariff.metering_period.tolist() == [0, 0, 1, 1, 1, 1, 2]
    assert tariff.metering_hours.tolist() == [0.5, 0.5, 1, 1, 1, 1, 0.25]


def test_an_interval_in_two_bands_has_their_mean_price():
    tariff = tariff_of({"band": [band(hours="01:20-03:00"), REST]}, steps=4)
    assert tariff.buy_price == pytest.approx([0.1, 0.3, 0.4, 0.1])


def test_a_metering_period_shorter_than_a_step_is_a_step_with_a_warning(caplog):
    tariff = tariff_of({"peak_price": 9, "peak_minutes": 15})
    assert tariff.metering_period.tolist() == list(range(24))
    assert "averages peaks over 15 minutes, but a step lasts 60" in caplog.text


VARYING = {"values": [0.1, 0.2], "repeat": True}


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (
            {"band": [band(hours="7-22"), band("low", hours="21:30-7")]},
            "tariff.retail: the bands 'high' and 'low' overlap from 21:30 to 22:00$",
        ),
        (
            {"band": [band(days="mon-sat"), band("low", days="sun", months="feb-dec")]},
            r"\('high', 'low'\) leave a gap from 00:00 to 24:00 on Sundays in January",
        ),
        ({"tier": [{"above_kwh": float("inf"), "add": 1}]}, "above_kwh: should be a finite number"),
        ({"band": [REST, REST | {"name": "more"}]}, "'rest' and 'more' overlap"),
        ({"band": [band(hours="0-9"), band(hours="9-24")]}, "two bands are named 'high'"),
        ({"band": [band(hours="7-25"), REST]}, "band.high.hours: '7-25' is not a span"),
        ({"band": [band(hours=[7, 22]), REST]}, "'7' is not a span"),
        ({"band": [band(hours="7-7"), REST]}, "ends when it begins"),
        ({"band": [band(days=[1]), REST]}, "band.high.days: '1' is not a day"),
        ({"band": [band(months=0), REST]}, "'0' is not a month"),
        ({"band": [REST | {"days": "sun"}]}, "takes no hours"),
        ({"band": [band(hour="1-2")]}, "did you mean 'hours'"),
        ({"band": [band(hours="1:30-3", peak_price=1), REST]}, "changes within Sun .* 01:00"),
        ({"band": [band(hours="1:30-3"), REST], "net_metering": True}, "changes within"),
        ({"buy_price": VARYING, "net_metering": True}, "retail: net metering cancels kWh"),
        ({"buy_price": VARYING, "tier": [{"above_kwh": 1, "buy_price": 1}]}, "with add"),
        ({"tier": [{"above_kwh": 5, "add": 1}, {"above_kwh": 2, "add": 2}]}, "rising order"),
        ({"tier": [{"above_kwh": 5}]}, "either buy_price or add"),
        ({"peak_price": 1, "peak_minutes": 90}, "retail: .* 90 minutes, which is not a whole"),
        ({"peak_price": -1}, "retail.peak_price: should be greater than or equal to 0"),
        ({"buy_price": {"profile": "spot"}}, "^scenario: tariff.retail.buy_price: there is no pro"),
    ],
)
def test_a_wrong_tariff_is_refused_by_name(terms, message):
    with pytest.raises(InputError, match=message):
        tariff_of(terms)


def test_an_island_must_give_its_buying_price():
    with pytest.raises(InputError, match=r"tariff\.retail\.buy_price: is required"):
        tariff_of({}, grid=False)


def test_overrides_and_presets_reach_tariffs_and_their_bands():
    tables = scenario_with({"band": [band(hours="0-12"), REST]}, days=30)
    tables["presets"] = {"dear": {"tariff": {"retail": {"band": {"high": {"buy_price": 0.9}}}}}}
    scenario = load_scenario(tables, {"preset": "dear"})
    tariff = scenario.with_overrides({"tariff.retail.peak_price": 5}).tariffs["retail"]
    assert tariff.buy_price[[0, 12]].tolist() == [0.9, 0.1]
    assert tariff.peak_prices.tolist() == [[5] * 720]


def test_lost_load_stays_dearer_than_the_highest_tier():
    scenario = load_scenario(scenario_with({"tier": [{"above_kwh": 100, "add": 500}]}))
    assert scenario.spec.market.lost_load_price > 500.2


def test_stored_results_keep_their_tariffs_whole(tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text("time,price\n" + "".join(f"2025-06-01 0{h}:00,0.{h + 3}\n" for h in range(4)))
    terms = {
        "band": [band(buy_price={"file": str(prices)}, hours="0-2", peak_price=2), REST],
        "tier": [{"above_kwh": 100, "add": 0.1}],
        "sell_price": 0,
        "fixed_per_month": 4,
    }
    tables = scenario_with(terms, steps=4)
    tables["tariff"]["plain"] = {}
    scenario = load_scenario(tables)
    run(scenario).save(tmp_path / "out")
    prices.unlink()
    stored = load_scenario(next((tmp_path / "out").glob("*.toml")))
    assert list(stored.tariffs) == ["retail", "plain"]
    for name, tariff in scenario.tariffs.items():
        np.testing.assert_equal(vars(stored.tariffs[name]), vars(tariff))


def test_the_work_of_loading_grows_in_line_with_the_bands(monkeypatch):
    calls, moments = [], BandSpec.moments
    monkeypatch.setattr(BandSpec, "moments", lambda band: calls.append(1) or moments(band))
    bands = [{"name": hour, "hours": f"{hour}-{hour + 1}", "buy_price": hour} for hour in range(24)]
    assert tariff_of({"band": bands}).buy_price.tolist() == list(range(24))
    assert len(calls) <= 2 * len(bands)


def test_unused_energy_earns_the_mean_price_of_its_band_or_else_of_the_month():
    bands = [{"name": "mornings", "months": "may", "hours": "0-12"}, REST]
    terms = {"band": bands, "net_metering": True, "sell_price": [0.01, 0.03, 0.05, 0.09]}
    tariff = tariff_of(terms, "2025-05-31", days=2, step_minutes=720)
    assert tariff.net_metering.surplus_price.ravel() == pytest.approx([0.01, 0.03, 0.07, 0.07])
