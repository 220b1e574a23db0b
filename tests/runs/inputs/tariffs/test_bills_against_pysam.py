"""A year's bills, against those of NREL's PySAM."""

import numpy as np
import pytest

from support.seeds import in_tiers
from support.tariffs import charges_of
from support.urdb import pysam_bills, random_rate, random_year_kw, urdb_scenario

pytest.importorskip("PySAM.Utilityrate5")
CENT = 0.005
SEEDS = in_tiers([3, 0, 1, 2, *range(4, 20)], 1, in_ci=4)


def compare(path, rate, net_kw, terms=None, by_month=True, **settings):
    hours = 8760 / len(net_kw)
    tariff = urdb_scenario(path, rate, terms, days=365, step_minutes=60 * hours).tariffs["retail"]
    for own_kw, charges in zip(net_kw.T, charges_of(tariff, net_kw, hours).total.T, strict=True):
        expected = pysam_bills(rate, own_kw, **settings)
        assert charges.sum() == pytest.approx(expected.sum(), abs=CENT)
        if by_month:
            assert np.bincount(tariff.month, charges) == pytest.approx(expected, abs=CENT)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rule", in_tiers(["Net Metering", "Net Billing Instantaneous"], 1))
def test_a_random_rate(rule, seed, tmp_path):
    rng = np.random.default_rng([seed, len(rule)])
    net_kw = random_year_kw(rng, steps_per_hour=4 if seed % 10 == 9 else 1)
    rate = random_rate(rng, rule)
    # PySAM bills a yearly minimum in December, and we as the year goes on.
    compare(tmp_path / "rate.json", rate, net_kw, by_month=rate.get("minchargeunits") != "$/year")


@pytest.mark.slow
def test_a_true_up_that_pays_for_unused_energy_beside_a_minimum_charge(tmp_path):
    rate = {
        "energyratestructure": [[{"rate": 0.2, "max": 200}, {"rate": 0.3}]],
        "energyweekdayschedule": [[0] * 24 for _ in range(12)],
        "energyweekendschedule": [[0] * 24 for _ in range(12)],
        "fixedchargefirstmeter": 9,
        "fixedchargeunits": "$/month",
        "mincharge": 25,
        "minchargeunits": "$/month",
    }
    net_kw = random_year_kw(np.random.default_rng(0))[:, 1:]
    terms, settings = {"sell_price": 0.04}, {"ur_nm_yearend_sell_rate": 0.04}
    compare(tmp_path / "rate.json", rate, net_kw, terms, by_month=False, **settings)


@pytest.mark.slow
def test_hourly_net_billing_and_a_daily_charge_agree_over_a_year(tmp_path):
    """PySAM credits such export a month later, and gives each month a twelfth of a year's days."""
    rng = np.random.default_rng(0)
    rate = random_rate(rng, "Net Billing Hourly") | {"mincharge": 0, "minchargeunits": "$/month"}
    rate |= {"fixedchargefirstmeter": 0.4, "fixedchargeunits": "$/day"}
    compare(tmp_path / "rate.json", rate, random_year_kw(rng), by_month=False)
