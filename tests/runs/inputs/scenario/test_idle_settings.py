import pytest

from mgcc.runs import load_scenario
from mgcc.runs.inputs.scenario import builtin
from support.scenarios import load, simulate, tables


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("market.horizon.window_h", 6, "market.clearing is priority-list"),
        ("market.pivot.soc_low", 0.1, "market.clearing is priority-list"),
        ("market.salhe.evaluations", 99, "market.clearing is priority-list"),
        ("market.time_limit_s", 1, "market.clearing is priority-list"),
        ("market.lost_heat_price", 2, "there is no heat load"),
        ("island.restart_minutes", 30, "there is no outage"),
        ("security.verify", True, "security is off"),
        ("security.f_min_hz", 48, "security is off"),
        ("forecast.coverage", 0.5, "every forecast is perfect"),
        ("forecast.weather", {"sun": 1}, "no forecaster takes weather"),
        ("forecast.wind", "linear", "there is no such series"),
        ("demand.objective", "price", "no appliance is shifted"),
        ("demand.crowding_per_kw", 0.1, "no vehicle or heat pump is scheduled"),
        ("demand.flexible", False, "there is no flexible demand"),
        ("load.load.bus", "7", "there is no feeder"),
        ("load.load.phase", "a", "feeder.phases is not 3"),
    ],
)
def test_a_setting_without_effect_is_named(key, value, reason, caplog):
    settings = tables(load=[load(1)], grid={"buy_price": 0.1})
    load_scenario(settings, {key: value})
    load_scenario(settings).with_overrides({key: value})
    assert caplog.messages == [f"{key.removeprefix('load.load.')} has no effect, as {reason}"] * 2


def test_one_in_the_file_is_named_unless_an_override_switched_it_off(caplog):
    market = {"pivot": {"soc_low": 0.1}}
    load_scenario(tables("pivot", market=market), {"market.clearing": "occam"})
    assert caplog.messages == []
    load_scenario(tables("occam", market=market))
    assert caplog.messages == ["market.pivot.soc_low has no effect, as market.clearing is occam"]


def test_remote_settings_need_a_remote_agent(caplog):
    simulate(remote={"deadline_s": 9})
    assert caplog.messages == ["the table remote has no effect, as no agent has that policy"]


@pytest.mark.parametrize("name", builtin.NAMES)
def test_no_built_in_scenario_has_one(name, caplog):
    load_scenario(name)
    assert caplog.messages == []
