"""The pages of `compare` and `tradeoff` draw only what has something to show."""

import pytest

from mgcc.runs import compare, load_scenario, tradeoff
from support.scenarios import load, source, tables
from support.seeds import in_tiers


def two_units(**dear_unit):
    units = [source("cheap", 10, 0.1, a=0.005), source("dear", 10, 0.16, a=0.005, **dear_unit)]
    return tables(steps=2, source=units, load=[load(10)])


def village(**others):
    return load_scenario("village", {"time.days": 0.25, "security.enabled": False, **others})


def titles(study):
    return [figure.layout.title.text for figure in study.plots()]


@pytest.mark.parametrize(
    "make",
    in_tiers(
        [
            lambda: compare(two_units(), ["occam", "sqp"]),
            lambda: compare(two_units(), ["sqp"]),
            lambda: compare(village(), ["priority-list", "occam"]),
            lambda: compare(village(), sharing=["none"]),
            lambda: compare(village(), sharing=["none", "mid-market"]),
            lambda: compare(two_units(), forecast=["persistence"]),
        ],
        1,
    ),
)
def test_no_chart_and_no_column_is_empty(make):
    study = make()
    for figure in study.plots():
        bars = [t.x if t.orientation == "h" else t.y for t in figure.data]
        assert any(value for own in bars for value in own), figure.layout.title.text
    assert all(any(cells) for _, *cells in zip(*study._cells(), strict=True))


def test_a_comparison_leads_with_the_cheapest_and_draws_what_differs():
    study = compare(two_units(), ["occam", "sqp"])
    # For half an hour: 10 kW from one unit cost 1.5 an hour, and 8 and 2 kW cost 1.46.
    assert (
        study.notes[0] == "The lowest cost is 0.73 EUR, by sqp. The highest is 0.02 more, by occam."
    )
    assert titles(study)[:2] == ["Cost, EUR", "Cost above the cheapest run, %"]
    assert "Unserved, kWh" not in titles(study)
    assert study.plots()[0].data[0].x == (0.75, 0.73)


def test_emissions_without_a_factor_are_not_shown_as_zero_or_as_a_whole():
    unknown = str(compare(two_units(), ["sqp"]))
    assert "CO2, kg" not in unknown
    assert "CO2 is not known: there is no factor for cheap, dear." in unknown
    partly = two_units(emissions_g_per_kwh={"co2": 500})
    assert "only a part of the whole: there is no factor for cheap." in str(
        compare(partly, ["sqp"])
    )
    assert "no factor for cheap" in str(tradeoff(partly, method="weighted-sum", points=2))
