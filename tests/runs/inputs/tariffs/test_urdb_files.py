"""Rates of the US Utility Rate Database, in the forms in which they are downloaded."""

import json
import os

import numpy as np
import pytest

from mgcc.market.billing.meters import Meters
from mgcc.runs import InputError, load_scenario, run
from mgcc.runs.inputs.tariffs import urdb_file
from support.seeds import in_tiers
from support.tariffs import charges_of, scenario_with
from support.urdb import urdb_scenario

AFTERNOONS, NEVER = [[0] * 12 + [1] * 4 + [0] * 8] * 12, [[0] * 24] * 12
ENERGY = [
    [{"rate": 0.1, "adj": 0.02, "max": 10, "unit": "kWh daily", "sell": 0.03}, {"rate": 0.2}],
    [{"rate": 0.4, "unit": "kWh"}],
]
FLAT_DEMAND = [[{"rate": 0, "max": 0.5}, {"rate": 30, "adj": 1}]]
RATE = {
    "label": "5f00",
    "name": "Homes",
    "dgrules": "Net Billing Instantaneous",
    "energyratestructure": ENERGY,
    "energyweekdayschedule": AFTERNOONS,
    "energyweekendschedule": NEVER,
    "flatdemandstructure": FLAT_DEMAND,
    "flatdemandmonths": [0] * 12,
    "demandratestructure": [[{"rate": 0}], [{"rate": 62}]],
    "demandweekdayschedule": AFTERNOONS,
    "demandweekendschedule": NEVER,
    "fixedchargefirstmeter": 0.25,
    "fixedchargeunits": "$/day",
    "demandratchetpercentage": [0] * 12,
    "lookbackpercent": None,
}
WHOLE_DATABASE = {
    "_id": {"$oid": "5f00"},
    "rateName": "Homes",
    "dgRules": "Net Billing Instantaneous",
    "energyRateStrux": [{"energyRateTiers": tiers} for tiers in ENERGY],
    "energyWeekdaySched": AFTERNOONS,
    "energyWeekendSched": NEVER,
    "flatDemandStrux": [{"flatDemandTiers": FLAT_DEMAND[0]}],
    "flatDemandMonths": [0.0] * 12,
    "demandRateStrux": [{"demandRateTiers": [{"rate": price}]} for price in (0, "62")],
    "demandWeekdaySched": AFTERNOONS,
    "demandWeekendSched": NEVER,
    "fixedChargeFirstMeter": 0.25,
    "fixedChargeUnits": "$/day",
}
OTHER = RATE | {"label": "6a11", "name": "Shops", "fixedchargefirstmeter": 9}
MONDAY_KW = [1] * 23 + [-2]
# A 31st of each monthly charge. The first 10 kWh are in the first tier.
MONDAY_CHARGES = [10 * 0.12 + 9 * 0.2 + 4 * 0.4, -2 * 0.03, 0.5 * 31 / 31 + 62 / 31, 0.25]


@pytest.fixture
def tariff_from(tmp_path):
    def load(document, terms=None, **time):
        return urdb_scenario(tmp_path / "rate.json", document, terms, **time).tariffs["retail"]

    return load


def monday(tariff):
    return [part.sum() for part in charges_of(tariff, MONDAY_KW)]


@pytest.mark.parametrize(
    ("document", "terms"),
    [
        (RATE, {}),
        ({"items": [RATE]}, {}),
        (json.dumps({"items": [RATE]}), {}),
        ([WHOLE_DATABASE], {"rate": "5f00"}),
        ({"items": [OTHER, RATE]}, {"rate": "homes"}),
        ({"items": [RATE, OTHER | {"name": "Homes", "lookbackpercent": 1}]}, {"rate": "5f00"}),
        (WHOLE_DATABASE | {"demandReactPwrCharge": 1}, {"leave_out": "demandReactPwrCharge"}),
        (RATE | {"dgrules": "Buy All Sell All"}, {"net_metering": False}),
    ],
)
def test_every_form_gives_the_bill_worked_by_hand(document, terms, tariff_from, caplog):
    assert monday(tariff_from(document, terms)) == pytest.approx(MONDAY_CHARGES)
    assert [text for text in caplog.messages if "no household is on it" not in text] == []


def test_a_free_first_tier_of_demand_counts_as_paid(tariff_from):
    tariff = tariff_from(RATE)
    assert tariff.peak_prices[:, [0, 12]] == pytest.approx(np.array([[1, 1], [0, 2]]))
    assert Meters([tariff], 1.0).paid_peak_kw()[0].tolist() == [0.5, 0]


def test_the_tariffs_own_keys_replace_the_files(tariff_from):
    terms = {"sell_price": 0.07, "peak_price": 93, "fixed_per_month": 31}
    assert monday(tariff_from(RATE, terms))[1:] == pytest.approx([-0.14, 3 + 2, 1])


def test_the_demand_window_sets_the_metering_period(tariff_from):
    tariff = tariff_from(RATE | {"demandwindow": 30}, step_minutes=15)
    assert set(tariff.metering_hours) == {0.5}


def test_the_hours_are_those_of_the_local_clock_when_it_changes(tariff_from):
    tariff = tariff_from(RATE, start="2018-03-09", days=4, zone="America/Denver")
    assert np.flatnonzero(tariff.buy_price > 0.3).tolist() == [12, 13, 14, 15, 83, 84, 85, 86]


@pytest.mark.parametrize(
    ("fields", "bill"),
    [
        ({"fixedmonthlycharge": 62}, 2),
        ({"minmonthlycharge": 93, "annualmincharge": 100}, 3),
        ({"annualmincharge": 12 * 31}, 1),
        ({"mincharge": 0.7, "minchargeunits": "$/day"}, 0.7),
    ],
)
def test_fixed_and_minimum_charges_in_old_and_new_fields(fields, bill, tariff_from):
    tariff = tariff_from({"energyratestructure": [[{"rate": 0.1}]], **fields})
    assert charges_of(tariff, np.zeros(24)).total.sum() == pytest.approx(bill)


def test_a_yearly_minimum_counts_all_months_until_december(tariff_from):
    rate = {"energyratestructure": [[{"rate": 0.1}]], "annualmincharge": 120}
    tariff = tariff_from(rate, start="2018-11-01", days=92, step_minutes=1440)
    net_kw = np.zeros(92)
    net_kw[0] = 10
    assert charges_of(tariff, net_kw, hours=24).total.sum() == pytest.approx(24 + 10)


def test_net_metering_is_assumed_and_said_and_pays_nothing_for_unused_energy(tmp_path, caplog):
    rate = {"name": "Flat", "energyratestructure": [[{"rate": 0.1, "sell": 0.05}]]}
    scenario = urdb_scenario(tmp_path / "rate.json", rate)
    total = charges_of(scenario.tariffs["retail"], [3, -1, -5]).total
    assert total.cumsum() == pytest.approx([0.3, 0.2, 0])
    assert scenario.files_read == (
        "rate.json: 'Flat', with hours in UTC and net metering, which is assumed",
    )
    assert "its sell rates do not apply under net metering" in caplog.text


@pytest.mark.parametrize("february", [1, 2])
def test_unused_energy_of_a_short_afternoon_period_is_carried_too(february, tariff_from):
    rate = {
        "energyratestructure": [[{"rate": price}] for price in (0.1, 0.4, 0.5)],
        "energyweekdayschedule": AFTERNOONS[:1] + (np.array(AFTERNOONS[1:]) * february).tolist(),
        "energyweekendschedule": NEVER,
    }
    net_kw = np.zeros(48)
    net_kw[[13, 37]] = -2, 3
    bill = charges_of(tariff_from(rate, start="2018-01-31", days=2), net_kw).total.sum()
    assert bill == pytest.approx(0.4 if february == 1 else 0.5)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"servicetype": "Delivery"}, "it is for delivery alone"),
        ({"energyattrs": [{"Rider": "0.01"}]}, "its notes in energyattrs"),
        ({"dgrules": "Net Billing Hourly"}, "netted by the step"),
    ],
)
def test_what_may_differ_from_a_real_bill_is_said(fields, warning, tariff_from, caplog):
    tariff_from(RATE | fields, step_minutes=30)
    assert warning in caplog.text


def test_dollars_in_a_scenario_in_euros_are_said(tmp_path, caplog):
    (tmp_path / "rate.json").write_text(json.dumps(RATE))
    load_scenario(scenario_with({"file": str(tmp_path / "rate.json")}))
    assert 'its dollars are taken as EUR; set currency = "USD"' in caplog.text


def energy(*tiers):
    return RATE | {"energyratestructure": [list(tiers), ENERGY[1]]}


@pytest.mark.parametrize(
    ("document", "message"),
    in_tiers(
        [
            (RATE | {"coincidentratestructure": [[{"rate": 2}]]}, "not modelled: coincidentrate"),
            (RATE | {"demandratchetpercentage": [0] * 11 + [0.8]}, "demandratchetpercentage"),
            (RATE | {"lookbackPercent": 0.8}, r"lookbackpercent \(a demand ratchet\)"),
            (RATE | {"demandreactivepowercharge": 0.4}, 'add "demandreactivepowercharge" to'),
            (RATE | {"fueladjustmentsmonthly": [0.01] * 12}, "fueladjustmentsmonthly"),
            (RATE | {"standbycharge": 3}, r"standbycharge \(a field that is not known\)"),
            (RATE | {"dgrules": "Buy All Sell All"}, "dgrules: 'Buy All Sell All' is not modelled"),
            (RATE | {"flatdemandunit": "kVA"}, "flatdemandunit: demand in kVA is not modelled"),
            (WHOLE_DATABASE | {"demandRateUnits": "kW daily"}, "demand in kW daily is not"),
            (RATE | {"flatdemandstructure": [[{"rate": 1, "unit": "hp"}]]}, "demand in hp is not"),
            (RATE | {"flatdemandstructure": [[{"rate": -1}]]}, "a credit for demand"),
            (RATE | {"minmonthlycharge": 1, "annualmincharge": 99}, "minmonthlycharge together"),
            (
                energy({"rate": 1, "max": 9, "unit": "kWh/kW"}, {"rate": 2}),
                "tiers in kWh/kW are not",
            ),
            (energy({"rate": 1}, {"rate": 2}), "period 0: each tier but the last needs a max"),
            (energy({"rate": "cheap"}), "period 0: rate: should be a number .*'cheap'"),
            (energy({"rate": float("nan")}), "rate: should be a number"),
            (energy({"rate": 1, "adj": "Infinity"}), "adj: should be a number"),
            (energy({"rate": 1, "max": float("nan")}, {"rate": 2}), "max: should be a number"),
            (energy({"rate": 1, "max": None}, {"rate": 2}), "each tier but the last needs a max"),
            (energy({"rate": None}), "a tier has no rate"),
            (RATE | {"fixedchargefirstmeter": float("inf")}, "fixedchargefirstmeter: should be a"),
            (RATE | {"flatdemandmonths": [None] * 12}, "flatdemandmonths: names period nan"),
            (energy({"rates": 1}), "a tier's 'rates' is not modelled; did you mean 'rate'"),
            (energy({"unit": "kWh"}), "period 0: a tier has no rate"),
            (energy(), "period 0: should be a list of tiers"),
            (RATE | {"energyratestructure": 0.1}, "should be a list of periods"),
            (RATE | {"energyweekendschedule": None}, "energyweekendschedule: is missing"),
            (RATE | {"energyweekendschedule": NEVER[1:]}, "should have 12 months, each with 24"),
            (RATE | {"flatdemandmonths": [1] * 12}, "names period 1, but those of .* are 0 to 0"),
            (RATE | {"fixedchargeunits": "$/week"}, r"fixedchargeunits: is '\$/week'"),
            (RATE | {"mincharge": 5}, "minchargeunits: is missing"),
            ({"items": [RATE, OTHER]}, r"2 rates; set rate to .*'Shops' \(label 6a11\)"),
            ({"items": [{"label": "5f00"}]}, "detail=full"),
            ({"items": []}, "holds no rate"),
            ([1, 2], "holds no rate"),
            ({"error": {"code": "API_KEY_MISSING"}}, "error from the database: .*API_KEY_MISSING"),
            ("time,price", "not valid JSON"),
        ],
        1,
    ),
)
def test_what_is_not_modelled_or_is_wrong_is_refused_by_name(document, message, tariff_from):
    with pytest.raises(InputError, match=rf"tariff\.retail: .*rate\.json: .*{message}"):
        tariff_from(document)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"rate": "Hones"}, "no rate 'Hones'; did you mean 'Homes'"),
        ({"leave_out": ["flatdemand"]}, "leave_out: the rate has no 'flatdemand'"),
        ({"buy_price": 0}, "buy_price cannot be combined with file"),
        ({"file": "nowhere.json"}, "nowhere.json: cannot be read"),
    ],
)
def test_wrong_keys_beside_a_file_are_refused(terms, message, tariff_from):
    with pytest.raises(InputError, match=message):
        tariff_from(RATE, terms)


@pytest.mark.parametrize(
    ("document", "warning"),
    [
        (energy({"rate": None, "adj": 0.01}), "null or missing in tier 1 of period 0 of energy"),
        (energy({"rate": 1, "max": 5}, {"rate": "", "sell": 0.1}), "missing in tier 2 of period 0"),
        (energy({"sell": 0.1}), "null or missing in tier 1 of period 0"),
        (energy({"rate": 1, "adj": None}), "null for adj in tier 1 of period 0"),
        (energy({"rate": 1, "sell": None}), "null for sell in tier 1 of period 0"),
        (RATE | {"flatdemandstructure": [[{"rate": None}]]}, "period 0 of flatdemandstructure"),
        (RATE | {"demandratestructure": [None, None]}, "period 1 of demandratestructure"),
        (RATE | {"demandratestructure": None}, "null for demandratestructure"),
        (WHOLE_DATABASE | {"fixedChargeFirstMeter": None}, "null for fixedchargefirstmeter"),
        (RATE | {"mincharge": ""}, "null for mincharge"),
    ],
)
def test_a_figure_with_no_value_is_named_in_a_warning(document, warning, tariff_from, caplog):
    tariff_from(document)
    assert warning in caplog.text


def test_a_null_that_cannot_change_the_bill_is_no_cause_for_a_warning(tariff_from, caplog):
    nulls = {"fixedmonthlycharge": None, "mincharge": None, "flatdemandstructure": [[{}]]}
    terms = {"sell_price": 0.1, "peak_price": 1, "minimum_per_month": 0}
    tariff_from(energy({"rate": 1, "max": None, "sell": None}) | nulls, terms)
    assert "null" not in caplog.text


@pytest.mark.parametrize("limit", [float("inf"), "Infinity", 1e38])
def test_tiers_above_one_with_no_limit_are_left_out(limit, tariff_from, caplog):
    rate = energy({"rate": 0.1, "max": limit}, {"rate": 9, "max": limit}, {"rate": 9})
    tariff = tariff_from(rate | {"flatdemandstructure": [[{"rate": 0, "max": limit}, {"rate": 2}]]})
    assert (tariff.tiers, tariff.peak_tiers) == (None, None)
    assert monday(tariff) == pytest.approx([19 * 0.1 + 4 * 0.4, 0, 62 / 31, 0.25])
    assert "tier 1 of period 0 of flatdemandstructure has no limit" in caplog.text


def test_a_file_is_parsed_once_until_it_is_edited(tmp_path, monkeypatch):
    parsed, parse = [], urdb_file._parsed
    monkeypatch.setattr(urdb_file, "_parsed", lambda text: parsed.append(text) or parse(text))
    (path := tmp_path / "all.json").write_text(json.dumps([RATE, OTHER]))
    tariffs = {name: {"file": str(path), "rate": name} for name in ("Homes", "Shops")}
    scenario = load_scenario(scenario_with({}) | {"tariff": tariffs})
    swapped = scenario.with_overrides({"tariff.Homes.rate": "Shops"})
    assert swapped.tariffs["Homes"].fixed.sum() == pytest.approx(9)
    assert len(parsed) == 1

    before = path.stat()
    path.write_text(path.read_text().replace("0.25", "0.75"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert scenario.with_overrides({}).tariffs["Homes"].fixed.sum() == pytest.approx(0.75)


def test_stored_results_keep_a_copy_of_the_file(tmp_path):
    scenario = urdb_scenario(tmp_path / "rate.json", [OTHER, RATE], {"rate": "Homes"})
    run(scenario).save(tmp_path / "out")
    (tmp_path / "rate.json").unlink()
    stored = load_scenario(next((tmp_path / "out").glob("*.toml")))
    assert monday(stored.tariffs["retail"]) == pytest.approx(MONDAY_CHARGES)
