from dataclasses import replace

import pytest

from mgcc.runs import InputError, MicrogridModel, load_scenario, run
from mgcc.runs.ui.settings import Settings
from mgcc.runs.ui.typed import parse_number, parse_numbers
from support.scenarios import load, of, source, tables


@pytest.fixture(scope="module")
def usual():
    return Settings.of(load_scenario("lv-market"))


def test_scales_act_on_loads_renewables_and_storage_alone(usual):
    base = usual.base.inventory
    inventory = (
        replace(usual, load_scale="2", renewable_scale="3", battery_kwh="40").scenario().inventory
    )
    assert inventory.demand_kw.at(50) == pytest.approx(2 * base.demand_kw.at(50))
    assert {s.name: s.p_max_kw for s in inventory.sources if s not in base.sources} == {
        "wind": 45,
        "pv-homes": 39,
        "pv-shops": 90,
    }
    assert [(s.capacity_kwh, s.charge_kw, s.discharge_kw) for s in inventory.stores] == [
        (40, 15, 20)
    ]


def test_a_size_of_zero_removes(usual):
    inventory = replace(usual, renewable_scale="0", battery_kwh="0").scenario().inventory
    assert not {"pv", "wind", "storage"} & set(inventory.kinds)


@pytest.mark.parametrize(("typed", "number"), [(" 1.5", 1.5), ("1,5", 1.5), ("0,975", 0.975)])
def test_numbers_as_people_type_them(typed, number):
    assert parse_number("Size", typed) == number


@pytest.mark.parametrize("typed", ["", "nan", "inf", "1,000", "1,2,3", "5 kW"])
def test_what_is_not_clearly_a_number_is_refused(typed):
    with pytest.raises(InputError, match=r"Size: .* is not a number"):
        parse_number("Size", typed)


@pytest.mark.parametrize("typed", ["0, 0.5, 1", "0 0,5 1", "[0; 0,5; 1]", " 0,  0,5, 1, "])
def test_lists_as_people_type_them(typed):
    assert parse_numbers("margins", typed) == [0, 0.5, 1]


def test_a_scaled_load_keeps_its_power_factor():
    base = load_scenario(tables(load=[load(8, q_kvar=[2])]))
    inventory = replace(Settings.of(base), load_scale="3").scenario().inventory
    assert (*inventory.demand_kw.at(0), *inventory.demand_kvar.at(0)) == (24, 6)


def test_households_can_lose_their_batteries_and_their_pv():
    village = Settings.of(load_scenario("village"))
    inventory = replace(village, renewable_scale="0", battery_kwh="0").scenario().inventory
    assert (inventory.stores, sum(source.p_max_kw for source in inventory.sources)) == ((), 0)


@pytest.mark.parametrize("key", ["clearing", "mode", "pricing", "action"])
def test_only_what_is_on_offer_can_be_chosen(usual, key):
    with pytest.raises(InputError, match=r"'mine\.py:rule' is not on offer"):
        usual.with_value(key, "mine.py:rule").scenario()


SMALL = tables(
    steps=2,
    source=[source("unit", 10, 0.1)],
    load=[load(8, shed=[{"share": 0.5, "price": 0.05}])],
)


def test_a_hand_bid_holds_for_one_interval_and_is_kept_with_the_results(tmp_path):
    model = MicrogridModel(SMALL)
    model.bid_by_hand("load", shed=[])
    model.bid_by_hand("unit", b=0.3, reactive={"b": 1})
    model.step()
    model.step()
    model.results().save(tmp_path)
    repeated = run(tmp_path / "resolved.toml")
    assert of(repeated, "unit") == [8, 4]
    assert repeated.intervals.price.tolist() == [0.3, 0.1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agent": "unti"}, "did you mean 'unit'"),
        ({"interval": 2}, "after the run's last"),
        ({"bid": {"price": 1}}, "'price' is not among its fields"),
    ],
)
def test_a_bad_hand_bid_is_refused_at_load(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(SMALL | {"hand_bid": [{"agent": "unit", "interval": 0, "bid": {}} | changes]})
