"""Days of the built-in `off-grid`, over which one plan follows another."""

import pandas as pd
import pytest

from mgcc.runs import load_scenario, run
from support import off_grid_year
from support.seeds import in_tiers
from support.verdicts import verdict

PER_KWH, PER_HOUR = 1.3 * 0.25, 1.3 * 2.5 + 1  # what the diesel costs
ROUND_TRIP = 0.95**2


def hamlet(first_day, days):
    """In keys that the oracle knows."""
    year = pd.read_csv(off_grid_year.PATH)
    hours = year[year.time >= first_day].head(24 * days)
    diesel = {
        "name": "diesel",
        "p_min_kw": 15,
        "p_max_kw": 50,
        "cost": {"b": PER_KWH, "c": PER_HOUR},
    }
    battery = {"name": "battery", "capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100}
    return {
        "time": {"start": first_day, "days": days, "step_minutes": 60},
        "source": [
            {"name": "pv", "kind": "pv", "p_max_kw": 120, "available": hours.pv.tolist()},
            diesel,
        ],
        "storage": [battery | {"soc_min": 0.1}],
        "load": [{"name": "hamlet", "p_kw": hours["load [kW]"].tolist()}],
    }


@pytest.mark.parametrize("first_day", in_tiers(["2025-03-10", "2025-08-10", "2025-09-10"], 0))
def test_each_evening_stores_enough_to_spare_a_start_at_dawn(first_day):
    """A plan that counts on a sliver of the diesel at dawn is 3 to 4 % dearer on these days."""
    found = verdict(hamlet(first_day, 4), spinning_reserve=0)
    assert found.failures == {}
    assert found.gap < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first_day", "reserve"), [("2025-07-15", 0.1), ("2025-10-10", 0.1), ("2025-01-10", 0.3)]
)
def test_no_price_tells_of_scarcity_while_the_diesel_has_hours_to_spare(first_day, reserve):
    """The dearest kWh is one from the diesel at its minimum, by way of the battery."""
    overrides = {"time.start": first_day, "time.days": 30, "market.spinning_reserve": reserve}
    results = run(load_scenario("off-grid", overrides))
    assert results.summary["unserved_kwh"] == 0
    assert PER_KWH <= results.intervals.price.max() <= (PER_KWH + PER_HOUR / 15) / ROUND_TRIP
