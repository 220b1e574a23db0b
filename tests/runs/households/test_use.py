"""Households as people work with them: scenarios, policies, long runs and the answers."""

import copy
import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from mgcc.agents import HouseholdAgent, PolicyError, run_agent
from mgcc.runs import InputError, MicrogridModel, load_results, load_scenario, resume, run
from mgcc.runs.results import recorded
from mgcc.runs.results.files.folder import TABLE_NAMES
from mgcc.runs.simulation.streaming import stream
from support.communities import random_community
from support.scenarios import battery, load, of, source, tables
from support.terminal import mgcc, refusal

A_DAY = {"time.days": 1, "security.enabled": False}


def pair(**overrides):
    """A buyer that lacks 6 kW and has a battery, and a seller with 4 kW over."""
    settings = tables(
        steps=2,
        grid={"buy_price": 0.12},
        tariff={"retail": {"buy_price": 0.3, "sell_price": 0.1}},
        load=[load(6)],
        source=[source("pv", 4, kind="pv")],
        storage=[battery(soc=0)],
        household=[
            {"name": "buyer", "devices": ["load", "battery"], "tariff": "retail"},
            {"name": "seller", "devices": ["pv"], "tariff": "retail"},
        ],
    )
    return load_scenario(settings, overrides)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"household.seller.devices": ["pv", "load"]}, "'load' is already in household 'buyer'"),
        ({"household.seller.devices": ["pv", "pv"]}, "'pv' is listed twice"),
        ({"household.seller.devices": ["pvv"]}, "seller.devices: no device is named 'pvv'.*'pv'"),
        ({"household.seller.tariff": "retial"}, "seller.tariff: there is no 'retial'.*'retail'"),
        ({"household.buyer.key": 0.5, "household.seller.key": 0.4}, "add up to 0.9.*buyer 0.5"),
        ({"household.seller.name": "pv"}, "household 'pv': duplicate name"),
        ({"household.seller.name": "retailer"}, "already that of the retailer"),
        ({"community.sharing": "midmarket"}, "no sharing rule 'midmarket'.*mid-market"),
        ({"household.buyer.import_limit_kw": -1}, "buyer.import_limit_kw"),
        ({"grid": None, "household.buyer.import_limit_kw": 5}, "import_limit_kw: needs a .grid."),
    ],
)
def test_a_mistake_is_refused_by_name(overrides, cause):
    with pytest.raises(InputError, match=cause):
        pair(**overrides)


def test_a_tariff_that_nobody_is_on_is_warned_of(caplog):
    pair(**{"tariff.retial.peak_price": 5})
    assert "tariff.retial has no effect, as no household is on it" in caplog.text


def test_a_household_is_a_mesa_agent_with_its_devices():
    model = MicrogridModel(pair())
    model.step()
    seller = model.households["seller"]
    assert seller in model.agents_by_type[HouseholdAgent]
    assert seller.devices == [model.devices["pv"]]
    assert (seller.p_kw, seller.payment, seller.award.price) == pytest.approx((4, 0.3, 0.3))


def test_a_policy_sees_the_net_bid_and_the_tariff():
    model = MicrogridModel(pair())
    view = model.view("buyer")
    assert (view.truthful.charge_kw, view.truthful.charge_price) == pytest.approx((6, 0.3))
    assert (view.room.charge_kw, view.room.needed_kw) == pytest.approx((11, 6))
    assert view.buy_prices == model.view("battery").buy_prices == (0.3, 0.3)
    truthful = run(pair(), {"buyer": lambda view: view.truthful})
    assert truthful.households.equals(run(pair()).households)


def test_a_lower_bid_sets_the_local_price_and_the_retailer_covers_the_rest():
    results = run(pair(), {"buyer": lambda view: view.truthful.replace(charge_price=0.15)})
    assert results.households.bill.tolist() == pytest.approx([2 * 0.15 + 0.3, -2 * 0.15])


@pytest.mark.parametrize("sharing", ["market", "none"])
def test_a_bid_for_more_moves_the_households_devices(sharing):
    def more(view):
        return view.truthful.replace(charge_kw=9)

    results = run(pair(**{"community.sharing": sharing}), {"buyer": more})
    assert of(results, "battery") == pytest.approx([-3, -3])
    with pytest.raises(PolicyError, match=r"'buyer' failed.*charge_kw is 12"):
        run(pair(), {"buyer": lambda view: view.truthful.replace(charge_kw=12)})


def test_a_devices_own_policy_bids_to_its_household():
    eager = {"storage.battery.policy": "threshold"}
    eager |= {"storage.battery.policy_params": {"charge_below": 0.35, "discharge_above": 0.4}}
    results = run(pair(**eager))
    assert of(results, "battery") == pytest.approx([-5, -5])
    assert results.households.bill_alone[0] == pytest.approx(0.5 * 11 * 0.3)


def test_a_script_for_a_device_is_not_run_twice_and_the_run_says_so(caplog):
    seen = []
    run(pair(), {"battery": lambda view: seen.append(view.interval) or view.truthful})
    assert seen == [0, 1]
    assert "bill_alone takes 'battery' as truthful" in caplog.text


def test_a_remote_policy_bids_for_a_household_as_a_local_one_does():
    remote = {"household.buyer.policy": "remote", "remote.endpoint": "tcp://127.0.0.1:*"}
    model = MicrogridModel(pair(**remote, **{"remote.deadline_s": 30}))
    with ThreadPoolExecutor(1) as pool:
        client = pool.submit(run_agent, model.endpoint, "buyer", "markup")
        while model.running:
            model.step()
    assert client.result() == 2
    local = run(pair(**{"household.buyer.policy": "markup"})).households
    assert local.saving[0] > 0
    assert model.results().households.equals(local)


@pytest.mark.slow
@pytest.mark.parametrize("sharing", ["market", "mid-market"])
def test_chunks_a_resume_and_a_copy_keep_the_months_peak(sharing, tmp_path, monkeypatch, caplog):
    settings = random_community(3, size=3, peak=True, start="2025-04-30", chances=(0.7, 1, 0.5, 0))
    settings["household"][0]["policy"] = "q-learning"
    settings["market"] = {"recover_deficit": True}
    scenario = load_scenario(settings, {"community.sharing": sharing})
    expected = run(scenario)

    model = MicrogridModel(scenario)
    for _ in range(70):
        model.step()
    model = pickle.loads(pickle.dumps(copy.deepcopy(model)))
    while model.running:
        model.step()
    assert model.results().meters.equals(expected.meters)

    monkeypatch.setattr(recorded, "CHUNK_STEPS", 25)
    monkeypatch.setattr(stream, "_REPORT_EVERY_S", 0)

    def stop(done, _):
        if done == 70:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=tmp_path, progress=stop, report=False)
    resumed = resume(tmp_path)
    for name in TABLE_NAMES:
        own, theirs = getattr(resumed, name), getattr(expected, name)
        pd.testing.assert_frame_equal(own, theirs, check_dtype=len(own) > 0)
    assert "no longer bids" not in caplog.text


@pytest.mark.slow
def test_the_village_says_what_its_market_saves_and_its_limit_matters(tmp_path):
    options = [f"--set={key}={str(value).lower()}" for key, value in A_DAY.items()]
    said = mgcc("run", "village", *options, "--out", tmp_path).stdout
    results = load_results(tmp_path)
    saving = results.households.saving.sum()
    assert f"the market saved them {saving:.2f}" in said
    assert "grid-only" not in said
    assert len(results.households) >= 12
    assert results.summary["redispatch_intervals"] > results.summary["violation_intervals"] == 0
    assert "What each household saves" in (tmp_path / "report.html").read_text("utf-8")
    (bars,) = results.plot.savings().data
    assert sum(bars.y) == pytest.approx(saving, rel=1e-4)


def test_compare_takes_sharing_rules_on_the_command_line():
    said = mgcc("compare", "village", "--set=time.steps=40", "--sharing=none,mid-market").stdout
    assert [line.split()[0] for line in said.splitlines()[2:5]] == ["Sharing", "none", "mid-market"]
    assert "no [[household]]" in refusal("compare", "occam-example", "--sharing=none")


def test_a_run_without_households_has_empty_tables_and_no_files_of_them(tmp_path):
    results = run("occam-example", out=tmp_path, report=False)
    assert results.households.empty
    assert results.meters.empty
    assert results.summary["community"] is None
    assert not list(tmp_path.glob("households*"))


def test_a_users_own_folder_named_village_is_not_hidden_by_the_built_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_scenario("village").ownership
    mgcc("init", "occam-example", "village")
    assert load_scenario("village").ownership is None
