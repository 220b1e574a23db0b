"""Errors in forecasts must not strand cars that a rule with no forecast at all would charge."""

import pytest

from support.forecast_studies import (
    METHODS,
    cars_need_kwh,
    chargeable_by_deadline,
    run_on_forecasts,
)
from support.mixed_studies import without_households
from support.seeds import in_tiers


@pytest.mark.parametrize("seed", in_tiers([2, 0, 1, *range(3, 16)], 1, in_ci=1))
@pytest.mark.parametrize("method", in_tiers(METHODS, 1))
@pytest.mark.parametrize("setting", in_tiers(["no households", "none", "market"], 1))
def test_cars_miss_under_half_a_per_cent_where_charging_by_deadline_misses_none(
    setting, method, seed
):
    study = chargeable_by_deadline(seed, homes=4)
    if setting == "no households":
        study = without_households(study)
    else:
        study["community"] = {"sharing": setting}
    missed_kwh = run_on_forecasts(study, method).summary["missed_kwh"]
    assert missed_kwh < 0.005 * cars_need_kwh(study)
